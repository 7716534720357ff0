// Package sqltext works on SQL as text: tokens, quoting, redaction, and a parser that no input can crash.
package sqltext
