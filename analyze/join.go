package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
)

func (a *analysis) join(n *pg.JoinExpr, s *scope) (*item, []entry) {
	nullable := len(a.placements)
	left, entries := a.fromItem(n.GetLarg(), s)
	if n.GetJointype() == pg.JoinType_JOIN_LEFT {
		nullable = len(a.placements)
	}
	right, rightEntries := a.fromItem(n.GetRarg(), s.with(slices.Concat(s.entries, entries)...))
	entries = append(entries, rightEntries...)
	joined := &item{level: s.level, rowType: schema.Record, members: slices.Concat(left.members, right.members)}
	if a.exhausted((len(left.columns) + len(right.columns) + len(entries)) / 16) {
		return joined, nil
	}

	kind := layout.OuterOn
	if n.GetJointype() == pg.JoinType_JOIN_INNER {
		kind = layout.InnerOn
	} else if n.GetJointype() == pg.JoinType_JOIN_FULL {
		kind = layout.FullOn
	}
	preserved := map[pg.JoinType][]*item{
		pg.JoinType_JOIN_LEFT: left.members, pg.JoinType_JOIN_RIGHT: right.members, pg.JoinType_JOIN_FULL: joined.members,
	}[n.GetJointype()]
	if a.clause(kind, n.GetQuals(), s.with(entries...), preserved...); kind != layout.InnerOn {
		a.nullableSince(nullable)
	}

	leftColumns, rightColumns := left.columns, right.columns
	if n.GetJointype() == pg.JoinType_JOIN_RIGHT || n.GetJointype() == pg.JoinType_JOIN_FULL {
		leftColumns = a.nullExtended(left)
	}
	if n.GetJointype() == pg.JoinType_JOIN_LEFT || n.GetJointype() == pg.JoinType_JOIN_FULL {
		rightColumns = a.nullExtended(right)
	}
	names := texts(n.GetUsingClause())
	if n.GetIsNatural() {
		names = a.commonNames(leftColumns, rightColumns)
	}
	merged := a.using(names, leftColumns, rightColumns, n.GetJointype())
	for _, c := range merged {
		if a.unit.text != nil && len(c.owners) == 2 {
			a.pair(c.owners[0], c.owners[1], s, preserved)
		}
	}
	unmerged := func(columns []*column) []*column {
		if len(names) == 0 {
			return columns
		}
		return slices.DeleteFunc(slices.Clone(columns), func(c *column) bool { return !c.wildcard && slices.Contains(names, c.name) })
	}
	joined.columns = slices.Concat(merged, unmerged(leftColumns), unmerged(rightColumns))
	if n.GetIsNatural() && hasWildcard(joined.columns) { // the common columns come first, whichever they are
		joined.columns = slices.Insert(joined.columns, 0, a.blur(joined.columns))
	}

	if alias := n.GetAlias(); alias != nil {
		joined.name, joined.aliased = alias.GetAliasname(), true
		joined.columns = a.renamed(joined.columns, alias.GetColnames())
		return joined, []entry{visible(joined)}
	}
	entries = slices.DeleteFunc(entries, func(e entry) bool { return !e.named })
	for i := range entries {
		entries[i].bare = false
	}
	if alias := n.GetJoinUsingAlias(); alias != nil {
		usingRow := &item{name: alias.GetAliasname(), aliased: true, level: s.level, rowType: schema.Record, columns: merged}
		entries = append(entries, entry{item: usingRow, named: true})
	}
	return joined, append(entries, visible(joined))
}

// nullExtended marks a side of an outer join, and returns its columns as they are after the join.
func (a *analysis) nullExtended(side *item) []*column {
	for _, member := range side.members {
		member.nullable = true
		member.columns = detached(member.columns)
	}
	side.columns = detached(side.columns)
	return side.columns
}

// commonNames returns the names that NATURAL joins on. Against unknown names, every column may be compared.
func (a *analysis) commonNames(left, right []*column) []string {
	if slices.ContainsFunc(slices.Concat(left, right), func(c *column) bool { return c.wildcard || c.unsure }) || a.mode.shifting {
		for _, c := range slices.Concat(left, right) {
			a.joinKey(c)
		}
	}
	var names []string
	for _, c := range left {
		if !c.wildcard && slices.ContainsFunc(right, func(other *column) bool { return other.name == c.name }) {
			names = append(names, c.name)
		}
	}
	return names
}

// using compares the named columns, and returns the merged ones.
func (a *analysis) using(names []string, left, right []*column, kind pg.JoinType) []*column {
	merged := make([]*column, len(names))
	for i, name := range names {
		var l, r matches
		l.among(left, name)
		r.among(right, name)
		if l.columns == nil || r.columns == nil {
			a.missing("42703", 0, `column "%s" specified in USING clause does not exist`, name)
			merged[i] = newColumn(name, value{})
			continue
		}
		both := slices.Concat(l.columns, r.columns)
		if slices.ContainsFunc(both, func(c *column) bool { return c.starless }) { // the join's * then has it or not, by many rules
			a.opaque("a subquery joins by a SEARCH or CYCLE column's name; use ON")
		}
		before := a.hazards
		a.operator([]string{"="}, 0, a.joinKey(a.either(name, l.columns...)), a.joinKey(a.either(name, r.columns...)))
		if a.hazards > before {
			a.fenceOwners(both, true)
		}
		merged[i] = a.either(name, both...)
		merged[i].unsure = !l.sure || !r.sure
		a.out.include(merged[i].needs)
		if kind == pg.JoinType_JOIN_LEFT || kind == pg.JoinType_JOIN_INNER {
			if first := both[0]; len(l.columns) == 1 && first.typ == merged[i].typ {
				merged[i].origin = first.origin
			}
		}
	}
	return merged
}

// joinKey reads a column that a join compares with no text of its own that could be guarded.
func (a *analysis) joinKey(c *column) value {
	if c.loaded().fragile || c.guarded {
		a.fenceOwners([]*column{c}, false)
	}
	before := a.marks
	v := a.read(c)
	a.hazards, a.precautions = before.hazards, before.precautions
	return v
}
