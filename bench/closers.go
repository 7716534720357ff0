package main

import "slices"

// closers stop what a run has started, the newest first.
type closers struct{ stack []func() }

func (c *closers) add(closer func()) { c.stack = append(c.stack, closer) }

// mark returns a function that stops whatever is started from now on.
func (c *closers) mark() (closeNewer func()) {
	kept := len(c.stack)
	return func() {
		for _, closer := range slices.Backward(c.stack[kept:]) {
			closer()
		}
		c.stack = c.stack[:kept]
	}
}
