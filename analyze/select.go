package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// role is what a query is for.
type role struct {
	outermost bool // its rows are the statement's
	exists    bool // only whether it has a row matters
	// recursive is told the columns of a recursive query's first term, before the second is analysed.
	recursive func([]*column)
}

// query analyses anything that can stand where a query does, and returns its output columns.
func (a *analysis) query(node *pg.Node, outer *scope, r role) []*column {
	late := a.late
	a.late = false
	defer func() { a.late = late }()
	switch n := node.GetNode().(type) {
	case *pg.Node_SelectStmt:
		return a.selectStmt(n.SelectStmt, outer, r)
	case *pg.Node_InsertStmt:
		return a.insert(n.InsertStmt, outer)
	case *pg.Node_UpdateStmt:
		return a.update(n.UpdateStmt, outer)
	case *pg.Node_DeleteStmt:
		return a.delete(n.DeleteStmt, outer)
	case *pg.Node_MergeStmt:
		return a.merge(n.MergeStmt, outer)
	case *pg.Node_ExecuteStmt:
		return a.execute(n.ExecuteStmt, outer)
	}
	a.unknown(node)
	return []*column{wildcardOf(value{})}
}

func (a *analysis) selectStmt(n *pg.SelectStmt, outer *scope, r role) []*column {
	s := a.newLevel(n.GetWithClause(), outer, r.outermost)
	s.level.grouped = slices.ContainsFunc(n.GetGroupClause(), func(item *pg.Node) bool { return item.GetGroupingSet() == nil })
	before := a.marks
	var outputs []*column
	switch {
	case n.GetLarg() != nil:
		outputs = a.setOperation(n, s, r)
	case len(n.GetValuesLists()) > 0:
		outputs = a.values(n.GetValuesLists(), s, r.outermost)
		s.entries = []entry{visible(&item{name: "*VALUES*", columns: outputs})}
	default:
		a.from(n.GetFromClause(), s)
		before = a.marks
		s.level.afterwards = n.GetGroupClause() != nil
		outputs = a.targetList(n.GetTargetList(), s, r)
		s.level.afterwards = false
		a.clause(layout.Where, n.GetWhereClause(), s)
		s.level.afterwards = n.GetGroupClause() != nil
		a.clause(layout.Having, n.GetHavingClause(), s)
		for _, window := range n.GetWindowClause() {
			a.window(window.GetWindowDef(), s)
		}
	}
	groupKeys, groupsBySets := a.groupBy(n.GetGroupClause(), s, outputs)
	for _, sort := range n.GetSortClause() {
		key := a.outputOrExpr(sort.GetSortBy().GetNode(), s, outputs)
		keys := a.sortKeys
		if a.sortOperator(sort.GetSortBy(), key); s.level.grouped { // only the grouping can choose a scan's order
			a.sortKeys = keys
		}
	}
	distinctOn := a.distinct(n.GetDistinctClause(), s, outputs)
	if groupKeys != nil {
		a.drawGrouping(n.GetGroupClause(), groupKeys, s)
	}
	limited := a.limitClauses(n, s)
	locks := len(n.GetLockingClause()) > 0
	a.marksRows, a.locksRows = a.marksRows || locks, a.locksRows || locks
	if locks && !r.outermost {
		a.effectful++
		a.hazard()
	}
	// The server drops the output list of an EXISTS only from a plain query, and too late for a lateral reference.
	windowed := a.windows > before.windows
	folded := windowed || a.aggregates > before.aggregates || a.sets > before.sets
	if r.exists && (a.lateral > 0 || folded || groupsBySets || limited && !a.onlyLimits(n) || locks || n.GetHavingClause() != nil || n.GetWithClause() != nil) {
		a.forceFragile(outputs)
	}
	if groupsBySets || distinctOn || limited || windowed {
		return detached(outputs)
	}
	if len(n.GetGroupClause())+len(n.GetDistinctClause()) > 0 {
		return withOrigins(outputs, a.ifExact)
	}
	return outputs
}

// onlyLimits reports whether a query has no OFFSET, and a positive number as its LIMIT.
func (a *analysis) onlyLimits(n *pg.SelectStmt) bool {
	number := n.GetLimitCount().GetAConst()
	if n.GetLimitOffset() != nil || number.GetIval() == nil {
		return false
	}
	a.consult(number)
	return number.GetIval().GetIval() > 0
}

// hasOneRow recognises a policy's subquery that cannot return several rows.
func (a *analysis) hasOneRow(n *pg.SelectStmt) bool {
	if n.GetLimitOption() == pg.LimitOption_LIMIT_OPTION_COUNT && n.GetLimitCount().GetAConst().GetIval().GetIval() == 1 {
		return true
	}
	if len(n.GetTargetList()) != 1 || n.GetGroupClause() != nil {
		return false
	}
	call := n.GetTargetList()[0].GetResTarget().GetVal().GetFuncCall()
	plain := func(f *schema.Function) bool { return f.Kind != schema.Aggregate }
	return n.GetFromClause() == nil || call.GetOver() == nil && a.resolved[call] != nil && !slices.ContainsFunc(a.resolved[call], plain)
}

// ifExact keeps the origin of a grouped column if its equal values have the same text, and so the same subject.
func (a *analysis) ifExact(o origin) origin {
	exact := []schema.OID{schema.Text, schema.Varchar, schema.Int2, schema.Int4, schema.Int8, schema.UUID}
	if c := o.scan.relation.Column(o.column); c == nil || c.Loose || !slices.Contains(exact, a.baseOf(c.Type)) {
		return origin{}
	}
	return o
}

// targetList analyses an output list.
func (a *analysis) targetList(targets []*pg.Node, s *scope, r role) []*column {
	late := a.late
	a.late = r.outermost
	defer func() { a.late = late }()
	outputs := make([]*column, 0, len(targets))
	for _, node := range targets {
		target := node.GetResTarget()
		if !isStar(target.GetVal()) {
			output := a.output(r, func() value { return a.expr(target.GetVal(), s) })
			a.mayTell(output, target.GetVal(), r)
			if output.name = target.GetName(); output.name == "" {
				output.name, output.unsure = a.outputName(target.GetVal()), !namesItself(target.GetVal())
			}
			outputs = append(outputs, output)
			continue
		}
		var columns []*column
		row := a.output(r, func() value { columns = a.expandStar(target.GetVal(), s); return value{} })
		if a.mayTell(row, target.GetVal(), r); a.exhausted(len(columns)) {
			return nil
		}
		for _, c := range columns {
			output := a.output(r, func() value { a.read(row); return a.read(c) })
			output.name, output.wildcard, output.unsure = c.name, c.wildcard, c.unsure
			outputs = append(outputs, output)
		}
	}
	return outputs
}

// mayTell takes a client's own expression over protected data for fragile. It can tell of a value without failing: by
// the memory that it takes, or a subquery that it runs.
func (a *analysis) mayTell(output *column, node *pg.Node, r role) {
	if (r.exists || a.unit.temporary) && node.GetColumnRef() == nil && output.needs != nil && !a.inspect(output.needs).harmless() {
		output.fragile = true
	}
}

// output analyses one output column. Its effects wait for a use of it, where the server's do.
func (a *analysis) output(r role, analyse func() value) *column {
	before := a.marks
	output := newColumn("", value{})
	if !r.exists && !a.unit.lazy {
		output.value = analyse()
	} else {
		output.needs = a.collect(func() { output.value = analyse() })
		// A policy, a default or a cast can make it volatile too.
		volatile := func() bool {
			return a.volatile > before.volatile || a.failsSince(before) && a.inspect(output.needs).Internal.Traits.Has(traits.Volatile)
		}
		if !r.exists && volatile() || a.sets > before.sets {
			a.out.include(output.needs)
		}
	}
	output.fragile, output.guarded, output.constant = a.failsSince(before), a.precautions > before.precautions, false
	return output
}

func isStar(node *pg.Node) bool {
	return endsInStar(node.GetColumnRef().GetFields()) || endsInStar(node.GetAIndirection().GetIndirection())
}

// expandStar returns the columns of *, t.* or (row).*.
func (a *analysis) expandStar(node *pg.Node, s *scope) []*column {
	if ref := node.GetColumnRef(); ref != nil {
		return a.star(ref, s)
	}
	row := node.GetAIndirection()
	steps := row.GetIndirection()
	if it := a.rowNamed(row.GetArg().GetColumnRef(), s); it != nil && len(steps) == 1 {
		return it.starred()
	}
	return doubted(a.fieldsOf(a.indirection(row, steps[:len(steps)-1], s)))
}

// row analyses the items of ROW(...) or of one row of VALUES, where t.* stands for several.
func (a *analysis) row(nodes []*pg.Node, s *scope) []*column {
	columns := make([]*column, 0, len(nodes))
	for _, node := range nodes {
		if isStar(node) {
			columns = append(columns, a.readAll(a.expandStar(node, s)).fields...)
		} else {
			columns = append(columns, newColumn("", a.expr(node, s)))
		}
	}
	return columns
}

func (a *analysis) values(rows []*pg.Node, s *scope, outermost bool) []*column {
	a.late = outermost
	defer func() { a.late = false }()
	before := a.marks
	var outputs []*column
	for i, node := range rows {
		row := a.row(node.GetList().GetItems(), s)
		if i == 0 {
			outputs = row
		} else {
			outputs = a.pairUp(outputs, row)
		}
	}
	for i, c := range outputs {
		outputs[i] = &column{cell: &cell{value: settled(c.value), needs: c.needs}, name: numbered("column", i+1), wildcard: c.wildcard}
		outputs[i].fragile, outputs[i].guarded = a.failsSince(before), a.precautions > before.precautions
		a.out.include(c.needs)
	}
	if hasWildcard(outputs) {
		return []*column{a.blur(outputs)}
	}
	return outputs
}

// pairUp merges two lists of columns by position, under the first one's names.
func (a *analysis) pairUp(first, second []*column) []*column {
	if len(first) != len(second) || hasWildcard(first) || hasWildcard(second) {
		return []*column{a.blur(append(first[:len(first):len(first)], second...))}
	}
	merged := make([]*column, len(first))
	for i := range first {
		merged[i] = a.either(first[i].name, first[i], second[i])
		merged[i].unsure = first[i].unsure
	}
	return merged
}

func (a *analysis) setOperation(n *pg.SelectStmt, s *scope, r role) []*column {
	keepsAll := n.GetOp() == pg.SetOperation_SETOP_UNION && n.GetAll()
	arm := role{exists: r.exists && keepsAll}
	left := a.selectStmt(n.GetLarg(), s, arm)
	if r.recursive != nil {
		r.recursive(left)
	}
	outputs := a.pairUp(left, a.selectStmt(n.GetRarg(), s, arm))
	if keepsAll {
		a.forceFragile(outputs)
	} else {
		for _, output := range outputs {
			a.sorts(a.read(output))
		}
	}
	for _, c := range outputs {
		c.value = settled(c.value)
	}
	return outputs
}
