package effects

import "github.com/consentproxy/consentproxy/internal/sql/bind"

// These answer the questions of package mask about parts of a client's statement.

// ColumnFacts returns what reading one column of a table or view does, besides reading its rows.
func ColumnFacts(c Context, e *bind.RangeEntry, index int) *Facts {
	return c.Inspect(relationScan{c: c, relation: e.Relation, only: e.Only}.column(index))
}

// ExprFacts returns what an expression does that refers to no subquery in FROM.
func ExprFacts(c Context, e *bind.Expr) *Facts { return c.Inspect(c.walker().Expr(e)) }

// Guard says what a check around an assignment makes of it.
type Guard uint8

// The kinds of guard.
const (
	Unguarded Guard = iota
	// Guarded: the check decides whether the column may be written, so that writing it is no touch.
	Guarded
	// Kept: it is also sure to keep its value, though it counts as assigned for a trigger's UPDATE OF.
	Kept
)

// WriteFacts returns what an action does to its target, apart from computing the values and storing the guarded ones.
// removesFreely leaves out the columns of the rows that it deletes.
func WriteFacts(c Context, target *bind.RangeEntry, action *bind.Action, guard func(column string) Guard, removesFreely bool) *Facts {
	change := Change{Relation: target.Relation, Only: target.Only, Event: action.Event}
	for _, set := range action.Sets {
		assigned := assignmentOf(set)
		assigned.guard = guard(set.Column)
		change.Sets = append(change.Sets, assigned)
	}
	if c.removesFreely = removesFreely; action.OnConflict {
		c = c.Idle()
	}
	return c.Inspect(c.Write(change))
}
