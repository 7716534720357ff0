package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// cte is a WITH query.
type cte struct {
	columns         []*column
	start           func() // analyses it; nil once that has begun
	added           int    // how many of the last columns are those of SEARCH and CYCLE
	hazard, guarded bool
	holds           bool
	// inlined is set while the planner would make a subquery of it, and so leave its unused columns alone.
	inlined *inlining
}

type inlining struct {
	out        *effects // where the query counts
	computing  int      // how many expressions it is inside
	referenced bool
}

// noteReference counts the columns that can fail, once the server has to compute them all. The row filter may
// repeat an expression, so a reference from within one counts as two.
func (a *analysis) noteReference(c *cte) {
	switch in := c.inlined; {
	case in == nil:
	case !in.referenced && in.computing == a.computing:
		in.referenced = true
		a.noteWholeRow(c.columns)
	default:
		c.inlined = nil
		a.into(in.out, func() { a.forceFragile(c.columns) })
	}
}

// newLevel returns the scope of a query, after analysing its WITH clause.
func (a *analysis) newLevel(with *pg.WithClause, outer *scope, outermost bool) *scope {
	s := &scope{parent: a.with(with, outer), level: &level{outermost: outermost}}
	if with != nil {
		s.level.with = s.parent
	}
	return s
}

// columnsFor returns its columns as a query sees them. Only the query that the WITH belongs to gets those of
// SEARCH and CYCLE from a *.
func (c *cte) columnsFor(s *scope, name string) []*column {
	if c.added == 0 || s.level.with != nil && s.level.with.ctes[name] == c {
		return c.columns
	}
	columns := slices.Clone(c.columns)
	for i := len(columns) - c.added; i < len(columns); i++ {
		twin := *columns[i]
		twin.starless, columns[i] = true, &twin
	}
	return columns
}

// with analyses a WITH clause, and returns the scope in which its names are known.
func (a *analysis) with(n *pg.WithClause, outer *scope) *scope {
	if n == nil {
		return outer
	}
	s := &scope{parent: outer, level: &level{}, ctes: map[string]*cte{}}
	all := make([]*cte, len(n.GetCtes()))
	for i, node := range n.GetCtes() {
		definition, c, out := node.GetCommonTableExpr(), &cte{}, a.out
		c.start = func() {
			c.start = nil
			a.into(out, func() { a.commonTable(definition, c, s, n.GetRecursive()) })
		}
		// Without RECURSIVE a query sees only the earlier ones, so its own name means a table.
		if !n.GetRecursive() {
			c.start()
		}
		s.ctes[definition.GetCtename()], all[i] = c, c
	}
	for _, c := range all {
		if c.start != nil {
			c.start()
		}
	}
	return s
}

func (a *analysis) commonTable(n *pg.CommonTableExpr, c *cte, s *scope, recursive bool) {
	before, links, effectful := a.marks, len(a.links), a.effectful
	c.columns = []*column{wildcardOf(value{})}
	var r role
	var previous []*column // the rows of the last round, as the recursive term reads them
	if recursive {
		r.recursive = func(first []*column) {
			for _, c := range first {
				v := settled(c.loaded().value)
				previous = append(previous, &column{
					cell: &cell{value: value{typ: v.typ, flow: &flow{}}, needs: &effects{}}, name: c.name, wildcard: c.wildcard, unsure: c.unsure,
				})
			}
			c.columns, c.added = a.searchAndCycle(n, a.renamed(previous, n.GetAliascolnames()), s)
		}
	}
	placed := len(a.placements)
	columns := a.query(n.GetCtequery(), s, r)
	a.inWith = append(a.inWith, a.placements[placed:]...)
	for i, earlier := range previous {
		source := a.at(columns, i)
		if hasWildcard(previous) || source == nil {
			source = a.blur(columns)
		}
		earlier.flow.add(source.loaded().flow)
		earlier.needs.include(source.needs)
	}
	if a.unit.lazy && !a.unit.temporary && !recursive && n.GetCtematerialized() != pg.CTEMaterialize_CTEMaterializeAlways && a.failsSince(before) &&
		a.volatile == before.volatile && a.typesWithCode == before.typesWithCode && a.effectful == effectful {
		c.inlined = &inlining{out: a.out, computing: a.computing}
	} else {
		a.forceFragile(columns) // a materialized query computes every column
	}
	c.columns, c.added = a.searchAndCycle(n, a.renamed(detached(columns), n.GetAliascolnames()), s)
	c.hazard, c.guarded, c.holds = a.failsSince(before), a.precautions > before.precautions, a.held > before.held || a.linksToHeld(links)
}

// searchAndCycle appends the columns that SEARCH and CYCLE add.
func (a *analysis) searchAndCycle(n *pg.CommonTableExpr, columns []*column, s *scope) (all []*column, added int) {
	path := func(name string, of []*pg.Node) *column {
		var m matches
		for _, name := range texts(of) {
			m.among(columns, name)
		}
		a.hazard() // the rows on a path are compared
		return newColumn(name, value{flow: a.readAll(m.columns).flow})
	}
	out := columns[:len(columns):len(columns)]
	if search := n.GetSearchClause(); search != nil {
		out = append(out, path(search.GetSearchSeqColumn(), search.GetSearchColList()))
	}
	if cycle := n.GetCycleClause(); cycle != nil {
		a.operands(s, cycle.GetCycleMarkValue(), cycle.GetCycleMarkDefault())
		out = append(out, newColumn(cycle.GetCycleMarkColumn(), value{scalar: true}), path(cycle.GetCyclePathColumn(), cycle.GetCycleColList()))
	}
	return out, len(out) - len(columns)
}
