package analyze

import (
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"
)

func numbered(prefix string, n int) string { return prefix + strconv.Itoa(n) }

func bareName(node *pg.Node) string {
	if fields := node.GetColumnRef().GetFields(); len(fields) == 1 {
		return fields[0].GetString_().GetSval()
	}
	return ""
}

// outputOrExpr analyses an item of ORDER BY or DISTINCT ON: an output's name or number, or an expression.
func (a *analysis) outputOrExpr(node *pg.Node, s *scope, outputs []*column) value {
	if number := node.GetAConst().GetIval(); number != nil {
		a.consult(node.GetAConst())
		if output := a.at(outputs, int(number.GetIval())-1); output != nil {
			return a.read(output)
		}
		return value{}
	}
	var m matches
	if name := bareName(node); name != "" {
		m.among(outputs, name)
	}
	values := a.readMatches(&m)
	if m.sure || m.exact && !s.knows(bareName(node)) && !a.unit.frame.has(bareName(node)) {
		return anyOf(values)
	}
	if len(values) == 0 {
		return a.expr(node, s)
	}
	tolerant := a.unit.tolerant // the name may be one that a wildcard stands for
	a.unit.tolerant = true
	values = append(values, a.expr(node, s))
	a.unit.tolerant = tolerant
	return anyOf(values)
}

// groupBy analyses GROUP BY, in which an input column's name wins over an output's. It returns the columns
// that every grouping set has, and whether there are such sets.
func (a *analysis) groupBy(items []*pg.Node, s *scope, outputs []*column) (keys []owner, sets bool) {
	for _, node := range items {
		var inputs matches
		if name := bareName(node); name != "" {
			s.local(name, &inputs)
		}
		switch {
		case node.GetGroupingSet() != nil:
			keys, sets = append(keys, a.groupingSets(node.GetGroupingSet(), s, outputs)...), true
		case node.GetRowExpr().GetRowFormat() == pg.CoercionForm_COERCE_IMPLICIT_CAST: // (a, b)
			inner, nested := a.groupBy(node.GetRowExpr().GetArgs(), s, outputs)
			keys, sets = append(keys, inner...), sets || nested
		case inputs.sure:
			keys = append(keys, a.groupedBy(a.expr(node, s), s)...)
		default:
			a.readMatches(&inputs)
			keys = append(keys, a.groupedBy(a.outputOrExpr(node, s, outputs), s)...)
		}
	}
	return keys, sets
}

func (a *analysis) groupingSets(n *pg.GroupingSet, s *scope, outputs []*column) (common []owner) {
	for i, set := range n.GetContent() {
		keys, _ := a.groupBy([]*pg.Node{set}, s, outputs)
		if i == 0 && n.GetKind() == pg.GroupingSetKind_GROUPING_SET_SETS { // ROLLUP and CUBE include the empty set
			common = keys
		}
		common = slices.DeleteFunc(common, func(o owner) bool { return !slices.Contains(keys, o) })
	}
	return common
}

// distinct analyses DISTINCT, and reports whether it is DISTINCT ON.
func (a *analysis) distinct(items []*pg.Node, s *scope, outputs []*column) bool {
	if len(items) == 1 && items[0].GetNode() == nil {
		for _, output := range outputs {
			a.sorts(a.read(output))
		}
		return false
	}
	for _, node := range items {
		a.sorts(a.outputOrExpr(node, s, outputs))
	}
	return len(items) > 0
}

// limitClauses analyses LIMIT and OFFSET, and reports whether there is either.
func (a *analysis) limitClauses(n *pg.SelectStmt, s *scope) bool {
	a.late = s.level.outermost
	a.count(n.GetLimitCount(), s)
	a.count(n.GetLimitOffset(), s)
	a.late = false
	return n.GetLimitCount() != nil || n.GetLimitOffset() != nil
}

// count analyses a number of rows, which fails when it is negative.
func (a *analysis) count(node *pg.Node, s *scope) {
	if number := node.GetAConst(); node != nil && (number.GetIval() == nil || a.unit.tree.Negated(number.GetLocation())) {
		a.operands(s, node)
		a.hazard()
	}
}

// sortBy analyses the ORDER BY of an aggregate or a window, where names are never those of outputs.
func (a *analysis) sortBy(items []*pg.Node, s *scope) []value {
	values := make([]value, len(items))
	for i, node := range items {
		values[i] = a.expr(node.GetSortBy().GetNode(), s)
		a.sortOperator(node.GetSortBy(), values[i])
	}
	return values
}

// sorts counts the comparisons of a key that rows are sorted or grouped by.
func (a *analysis) sorts(key value) {
	if a.mode.drawing {
		a.sortKeys = append(a.sortKeys, key)
	}
	if a.meet(key.typ); !a.comparesSafely(key) || a.mayConflict(key) {
		a.hazard()
	}
}

func (a *analysis) sortOperator(sort *pg.SortBy, key value) {
	a.sorts(key)
	if len(sort.GetUseOp()) > 0 {
		a.operator(texts(sort.GetUseOp()), sort.GetLocation(), key, key)
	}
}

func (a *analysis) window(n *pg.WindowDef, s *scope) {
	late := a.late
	a.late = false // a sort key may be computed before the last join
	before := a.marks
	keys := a.collect(func() {
		for _, key := range a.each(s, n.GetPartitionClause()) {
			a.coerce(key.typ)
			a.sorts(key)
		}
		a.sortBy(n.GetOrderClause(), s)
	})
	if a.out.include(keys); a.unit.always != nil && a.failsSince(before) { // the server computes them even for an unused column
		a.unit.always.include(keys)
	}
	a.late = late
	if n.GetStartOffset() != nil || n.GetEndOffset() != nil {
		a.operands(s, n.GetStartOffset(), n.GetEndOffset())
		a.hazard()
	}
}
