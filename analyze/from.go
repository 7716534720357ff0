package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
)

// from adds the items of a FROM clause to a scope.
func (a *analysis) from(nodes []*pg.Node, s *scope) {
	for _, node := range nodes {
		_, entries := a.fromItem(node, s)
		s.entries = append(s.entries, entries...)
	}
}

// fromItem analyses one item. What is already in the scope is visible only to a lateral one.
func (a *analysis) fromItem(node *pg.Node, s *scope) (*item, []entry) {
	var it *item
	if node.GetJoinExpr() == nil && node.GetRangeVar() == nil && (node.GetRangeSubselect() == nil || node.GetRangeSubselect().GetLateral()) {
		a.lateral++
		defer func() { a.lateral-- }()
	}
	switch n := node.GetNode().(type) {
	case *pg.Node_JoinExpr:
		return a.join(n.JoinExpr, s)
	case *pg.Node_RangeVar:
		it = a.named(n.RangeVar, s)
	case *pg.Node_RangeTableSample:
		it = a.sample(n.RangeTableSample, s)
	case *pg.Node_RangeSubselect:
		it = a.subselect(n.RangeSubselect, s)
	case *pg.Node_RangeFunction:
		it = a.rangeFunction(n.RangeFunction, s)
	case *pg.Node_RangeTableFunc:
		it = a.xmlTable(n.RangeTableFunc, s)
	case *pg.Node_JsonTable:
		it = a.jsonTable(n.JsonTable, s)
	default:
		a.unknown(node)
		it = a.newItem("", nil, []*column{wildcardOf(value{})}, s)
	}
	if it.source == nil {
		a.draw(it, layout.Computed, 0, false)
	}
	return it, []entry{visible(it)}
}

func (a *analysis) newItem(name string, alias *pg.Alias, columns []*column, s *scope) *item {
	it := &item{name: name, level: s.level, rowType: schema.Record}
	if alias != nil {
		it.name, it.aliased = alias.GetAliasname(), true
	}
	a.work += len(columns)
	it.own(a.renamed(settledColumns(columns), alias.GetColnames()))
	it.members = []*item{it}
	return it
}

// named resolves a name in FROM: a WITH query, a relation, or one of the store's audit views.
func (a *analysis) named(r *pg.RangeVar, s *scope) *item {
	if c := s.cte(r.GetRelname()); c != nil && r.GetSchemaname() == "" {
		if c.start != nil {
			c.start()
		}
		a.noteReference(c)
		it := a.newItem(r.GetRelname(), r.GetAlias(), c.columnsFor(s, r.GetRelname()), s)
		if c.hazard {
			a.hazard()
		} else if c.guarded {
			a.precaution()
		}
		if a.draw(it, layout.Named, r.GetLocation(), c.holds); it.source != nil && c.added > 0 {
			for _, c := range it.columns {
				if !c.starless {
					it.source.Starred = append(it.source.Starred, c.name)
				}
			}
		}
		return it
	}
	return a.relationNamed(r, s, false)
}

// relationNamed resolves a name that is no WITH query's, as that of a write's target never is.
func (a *analysis) relationNamed(r *pg.RangeVar, s *scope, isTarget bool) *item {
	if it := a.createdItem(r, s); it != nil {
		return it
	}
	if it := a.auditView(r, s); it != nil {
		return it
	}
	relation := a.relation(r)
	if relation == nil {
		return a.newItem(r.GetRelname(), r.GetAlias(), []*column{wildcardOf(value{})}, s)
	}
	return a.scanItem(relation, r, s, isTarget)
}

func (a *analysis) sample(n *pg.RangeTableSample, s *scope) *item {
	it := a.named(n.GetRelation().GetRangeVar(), s)
	if n.GetRepeatable() == nil {
		a.volatile++
	}
	a.operands(s.with(), append(slices.Clone(n.GetArgs()), n.GetRepeatable())...)
	if seed := n.GetRepeatable(); !a.isPercentage(n.GetArgs()[0]) || seed != nil && seed.GetAConst().GetIval() == nil || !s.level.outermost {
		a.hazard()
	}
	for _, handler := range a.functionsNamed(qualify(texts(n.GetMethod()))) {
		if !builtin(handler.OID) {
			a.invoke(handler.Function, nil)
		}
	}
	return it
}

// isPercentage recognises a size that no sample refuses. The server checks it only when the scan starts.
func (a *analysis) isPercentage(node *pg.Node) bool {
	number := node.GetAConst()
	if number.GetIval() == nil {
		return false
	}
	a.consult(number)
	return number.GetIval().GetIval() >= 0 && number.GetIval().GetIval() <= 100
}

func (a *analysis) subselect(n *pg.RangeSubselect, s *scope) *item {
	outer := s
	if !n.GetLateral() {
		outer = s.with()
	}
	before, links := a.marks, len(a.links)
	columns := a.query(n.GetSubquery(), outer, role{})
	if a.unit.lazy && (n.GetLateral() && a.aggregates > before.aggregates || !mergeable(n.GetSubquery().GetSelectStmt(), before, a.marks)) {
		a.noteWholeRow(columns)
	}
	it := a.newItem("", n.GetAlias(), columns, s)
	if a.unit.text != nil {
		a.draw(it, layout.Subquery, queryAnchor(n.GetSubquery().GetSelectStmt()), a.held > before.held || a.linksToHeld(links))
		// Its conditions and outputs would otherwise merge into the scans that it refers to.
		it.source.Fence = a.hazards > before.hazards && len(a.links) > links && n.GetLateral() && a.linksOutward(links, s)
	}
	return it
}

// settledColumns gives the untyped outputs of a subquery the type text, as the server does.
func settledColumns(columns []*column) []*column {
	for _, c := range columns {
		if c.typ == schema.Unknown {
			c.value = settled(c.value)
		}
	}
	return columns
}
