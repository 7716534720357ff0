// Package verify holds the checks behind docs/guarantees.md, and runs each also on variants that are broken
// on purpose. It has no API, and its tests need the build tag verify.
package verify
