// Package effects works out what evaluating a bound statement does: which classified columns it touches, where their
// values flow, and what it does to its session.
//
// Each expression returns a [Result]. Whatever the statement only names (a view, a function's body, a trigger, a policy)
// is summarised once for a catalog snapshot, in terms of its parameters, and recursion among those is a fixed point.
// The package knows classes, but no purposes.
package effects
