// Package compat runs real drivers, ORMs and tools against the built proxy. `make compat` installs and runs them.
//
// It is a module of its own so that the clients stay out of the product's dependencies.
package compat
