package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// UPDATE, DELETE, MERGE and FOR UPDATE keep a copy of each row that they join, in case they have to try it
// again. Of a view that the planner cannot merge into the query, that is every column, used or not.

type rowMarks struct {
	marksRows, locksRows bool
	wholeRows            []*effects // what views compute if the statement marks their rows
	secured              []scan     // of the relations with row security
}

// mergeable reports whether the planner replaces a view or subquery by its tables. The marks are from before and after it.
func mergeable(n *pg.SelectStmt, before, after marks) bool {
	// Beside a plain column, and with no GROUP BY, an aggregate must be a subquery's.
	plainColumn := func(target *pg.Node) bool { return target.GetResTarget().GetVal().GetColumnRef() != nil }
	aggregates := after.aggregates > before.aggregates && !slices.ContainsFunc(n.GetTargetList(), plainColumn)
	return !aggregates && after.windows+after.sets+after.volatile == before.windows+before.sets+before.volatile &&
		n.GetLarg() == nil && n.GetWithClause() == nil && n.GetLimitCount() == nil && n.GetLimitOffset() == nil && n.GetHavingClause() == nil &&
		len(n.GetGroupClause())+len(n.GetDistinctClause())+len(n.GetSortClause())+len(n.GetLockingClause()) == 0
}

// noteWholeRows keeps what one use of a view would compute under such a statement.
func (a *analysis) noteWholeRows(v *view, columns []*column) {
	if a.marksRows = a.marksRows || v.marksRows; v.effectful {
		a.effectful++
	}
	for _, inner := range v.wholeRows {
		if !slices.Contains(a.wholeRows, inner) {
			a.wholeRows = append(a.wholeRows, inner)
		}
	}
	if !v.mergeable {
		a.noteWholeRow(columns)
	}
}

func (a *analysis) noteWholeRow(columns []*column) {
	if slices.ContainsFunc(columns, func(c *column) bool { return c.fragile }) {
		saved, lateral := a.marks, a.lateral
		a.lateral = 0 // this is no lateral reference to them
		a.wholeRows = append(a.wholeRows, a.collect(func() { a.forceFragile(columns) }))
		a.marks, a.lateral = saved, lateral
	}
}

// markingRows starts a statement, and returns the function that ends it.
func (a *analysis) markingRows() func() {
	wholeRows, marksRows := a.wholeRows, a.marksRows
	a.wholeRows, a.marksRows = nil, a.unit.frame != nil && a.unit.frame.inlinable
	return func() {
		for i := 0; a.marksRows && i < len(a.wholeRows); i++ {
			a.out.include(a.wholeRows[i])
		}
		a.wholeRows, a.marksRows = wholeRows, marksRows
	}
}
