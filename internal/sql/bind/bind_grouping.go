package bind

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// Grouping is the columns of a table that a GROUP BY of its primary key covers without listing them.
type Grouping struct {
	Location   int32 // in the clause's first item
	Columns    []string
	Unlistable bool // one of them has no name there, or no equality
}

// grouping is the columns of a query's own range entries that take part in its GROUP BY.
type grouping struct {
	afterGrouping bool    // the clause at hand is evaluated after it
	ungrouped     []Owner // read there, outside an aggregate
	listed        []Owner // in any grouping set
}

func (g *grouping) noteRead(column Owner) {
	if g.afterGrouping {
		g.ungrouped = append(g.ungrouped, column)
	}
}

func (s *Scope) ungroupedReads() int {
	if s == nil {
		return 0
	}
	return len(s.level.ungrouped)
}

// forgetUngroupedReads drops those that have turned out to be in an aggregate's arguments.
func (s *Scope) forgetUngroupedReads(from int) {
	if s != nil {
		s.level.ungrouped = s.level.ungrouped[:from]
	}
}

// sortClauses binds GROUP BY, ORDER BY and DISTINCT.
func (b *Binder) sortClauses(n *pg.SelectStmt, s *Scope) (groupsBySets, distinctOn bool) {
	q := s.level
	groupKeys, groupsBySets := b.groupBy(n.GetGroupClause(), s)
	for _, node := range n.GetSortClause() {
		key := b.sortBy(b.outputOrExpr(node.GetSortBy().GetNode(), s), node.GetSortBy())
		if q.Grouped { // only the grouping can choose a scan's order
			key.Kind = Computed
		}
		q.Keys = append(q.Keys, key)
	}
	if items := n.GetDistinctClause(); len(items) == 1 && items[0].GetNode() == nil {
		for _, output := range q.Outputs {
			q.Keys = append(q.Keys, b.typer.sortKey(read(output)))
		}
	} else {
		for _, node := range items {
			q.Keys, distinctOn = append(q.Keys, b.typer.sortKey(b.outputOrExpr(node, s))), true
		}
	}
	for i := 0; groupKeys != nil && i < len(q.entries); i++ {
		b.typer.noteGroupingByKey(q.entries[i], n.GetGroupClause()[0], groupKeys, s)
	}
	return groupsBySets, distinctOn
}

// outputOrExpr binds an item of ORDER BY or DISTINCT ON: an output's name or number, or an expression.
func (b *Binder) outputOrExpr(node *pg.Node, s *Scope) *Expr {
	if number, known := b.constants.integer(node); known {
		if output := b.typer.at(s.level.Outputs, int(number)-1); output != nil {
			return read(output)
		}
		return &Expr{}
	}
	var m matches
	name := syntax.BareName(node)
	if name != "" {
		m.search(s.level.Outputs, name)
	}
	meanings := m.read()
	if m.sure || m.exact && !s.knows(name) && b.text.Variables.Named(name) == nil {
		return anyOf(meanings)
	}
	tolerant := b.text.Tolerant
	b.text.Tolerant = tolerant || len(meanings) > 0 // the name may be one that a wildcard stands for
	meanings = append(meanings, b.Expr(node, s))
	b.text.Tolerant = tolerant
	return anyOf(meanings)
}

// groupBy binds GROUP BY, in which an input column's name wins over an output's. It returns the columns that every
// grouping set has, and whether there are such sets.
func (b *Binder) groupBy(items []*pg.Node, s *Scope) (keys []Owner, sets bool) {
	q := s.level
	for _, node := range items {
		var inputs matches
		if name := syntax.BareName(node); name != "" {
			inputs.searchLevel(s, name)
		}
		var key *Expr
		switch {
		case node.GetGroupingSet() != nil:
			keys, sets = append(keys, b.groupingSets(node.GetGroupingSet(), s)...), true
			continue
		case node.GetRowExpr().GetRowFormat() == pg.CoercionForm_COERCE_IMPLICIT_CAST: // (a, b)
			inner, nested := b.groupBy(node.GetRowExpr().GetArgs(), s)
			keys, sets = append(keys, inner...), sets || nested
			continue
		case inputs.sure:
			key = b.Expr(node, s)
		default:
			q.Keys = append(q.Keys, inputs.read()...)
			key = b.outputOrExpr(node, s)
		}
		q.GroupKeys = append(q.GroupKeys, key)
		owners := slices.DeleteFunc(slices.Clone(key.owners), func(o Owner) bool { return len(key.owners) > 1 && o.Entry.nullable != 0 })
		q.Keys, q.listed, keys = append(q.Keys, b.typer.sortKey(key)), append(q.listed, owners...), append(keys, owners...)
	}
	return keys, sets
}

func (b *Binder) groupingSets(n *pg.GroupingSet, s *Scope) (common []Owner) {
	for i, set := range n.GetContent() {
		keys, _ := b.groupBy([]*pg.Node{set}, s)
		if i == 0 && n.GetKind() == pg.GroupingSetKind_GROUPING_SET_SETS { // ROLLUP and CUBE include the empty set
			common = keys
		}
		common = slices.DeleteFunc(common, func(o Owner) bool { return !slices.Contains(keys, o) })
	}
	return common
}

// noteGroupingByKey records what a grouping by an entry's primary key stands for. It mirrors check_functional_grouping.
func (t typer) noteGroupingByKey(e *RangeEntry, first *pg.Node, keys []Owner, s *Scope) {
	ungrouped := func(name string) bool {
		i := e.Relation.ColumnIndex(name)
		return i < 0 || i >= len(e.Columns) || !slices.Contains(keys, Owner{e, e.Columns[i].Name})
	}
	isKey := func(key schema.Key) bool { return key.Primary && !slices.ContainsFunc(key.Columns, ungrouped) }
	if e.Relation == nil || !slices.ContainsFunc(e.Relation.Keys, isKey) {
		return
	}
	named := slices.ContainsFunc(s.entries, func(v visibleEntry) bool { return v.byName && v.RangeEntry == e })
	e.NeedsIdentity, e.Grouping = true, &Grouping{Location: syntax.Location(first)}
	for _, c := range e.Columns {
		if column := (Owner{e, c.Name}); slices.Contains(s.level.ungrouped, column) && !slices.Contains(s.level.listed, column) {
			e.Grouping.Columns = append(e.Grouping.Columns, c.Name)
			e.Grouping.Unlistable = e.Grouping.Unlistable || !named || !t.types.CanGroup(c.Type)
		}
	}
}
