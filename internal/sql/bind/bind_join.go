package bind

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

func (f fromBinder) join(n *pg.JoinExpr, s *Scope) (*RangeEntry, []visibleEntry) {
	b, kind := f.b, n.GetJointype()
	left, names := f.item(n.GetLarg(), s)
	right, rightNames := f.item(n.GetRarg(), s.seeing(slices.Concat(s.entries, names)...))
	names = append(names, rightNames...)
	join := &Join{Type: kind, Left: left, Right: right}
	e := &RangeEntry{Kind: JoinEntry, Join: join, Level: s.level, rowType: schema.Record, members: slices.Concat(left.members, right.members)}
	if !b.env.Budget.Spend((len(left.Columns) + len(right.Columns) + len(names)) / 16) {
		return e, nil
	}
	if join.On = b.clause(n.GetQuals(), s.seeing(names...)); join.On != nil {
		for _, conjunct := range join.On.Conjuncts {
			s.level.Has |= conjunct.Has
		}
	}
	if kind == pg.JoinType_JOIN_RIGHT || kind == pg.JoinType_JOIN_FULL {
		f.makeNullable(left)
	}
	if kind == pg.JoinType_JOIN_LEFT || kind == pg.JoinType_JOIN_FULL {
		f.makeNullable(right)
	}
	using := syntax.Strings(n.GetUsingClause())
	if n.GetIsNatural() {
		using = f.commonNames(join)
	}
	merged := make([]*Column, len(using))
	for i, name := range using {
		merged[i] = f.using(join, name, s.level)
	}
	unmerged := slices.DeleteFunc(slices.Concat(left.Columns, right.Columns), func(c *Column) bool { return !c.Wildcard && slices.Contains(using, c.Name) })
	e.Columns = slices.Concat(merged, unmerged)
	if n.GetIsNatural() && HasWildcard(e.Columns) { // the common columns come first, whichever they are
		e.Columns = slices.Insert(e.Columns, 0, b.typer.blur(e.Columns))
	}

	if alias := n.GetAlias(); alias != nil {
		e.Name, e.Aliased, e.Columns = alias.GetAliasname(), true, b.typer.withAliases(e.Columns, alias.GetColnames())
		return e, []visibleEntry{visible(e)}
	}
	names = slices.DeleteFunc(names, func(v visibleEntry) bool { return !v.byName })
	for i := range names {
		names[i].byColumns = false
	}
	if alias := n.GetJoinUsingAlias(); alias != nil {
		row := &RangeEntry{Name: alias.GetAliasname(), Aliased: true, Level: s.level, rowType: schema.Record, Columns: merged}
		names = append(names, visibleEntry{RangeEntry: row, byName: true})
	}
	return e, append(names, visible(e))
}

// makeNullable marks a side of an outer join, whose columns then no longer match a scan's rows.
func (f fromBinder) makeNullable(side *RangeEntry) {
	f.b.record.outerJoins++
	for _, member := range side.members {
		if member.nullable == 0 {
			member.nullable, member.Columns = f.b.record.outerJoins, withoutOrigins(member.Columns)
		}
	}
	if side.Kind == JoinEntry {
		side.Columns = withoutOrigins(side.Columns)
	}
}

// commonNames returns the names that NATURAL joins on. Against unknown names, every column may be compared.
func (f fromBinder) commonNames(join *Join) (names []string) {
	all := slices.Concat(join.Left.Columns, join.Right.Columns)
	if f.b.env.BodyRunsDDL || slices.ContainsFunc(all, func(c *Column) bool { return c.Wildcard || c.unsure }) {
		join.Compared = ReadAll(all).Args
	}
	for _, c := range join.Left.Columns {
		if !c.Wildcard && slices.ContainsFunc(join.Right.Columns, func(other *Column) bool { return other.Name == c.Name }) {
			names = append(names, c.Name)
		}
	}
	return names
}

// using compares the two columns of a name, and returns the merged one.
func (f fromBinder) using(join *Join, name string, level *Query) *Column {
	t := f.b.typer
	var l, r matches
	l.search(join.Left.Columns, name)
	r.search(join.Right.Columns, name)
	if l.columns == nil || r.columns == nil {
		t.names.markMissing("42703", 0, `column "%s" specified in USING clause does not exist`, name)
		return columnOf(name, &Expr{})
	}
	both := slices.Concat(l.columns, r.columns)
	if slices.ContainsFunc(both, func(c *Column) bool { return c.NotInStar }) { // the join's * then has it or not, by many rules
		t.names.MarkOpaque("a subquery joins by a SEARCH or CYCLE column's name; use ON")
	}
	column := UsingColumn{Left: read(t.either(name, l.columns...)), Right: read(t.either(name, r.columns...)), Merged: t.either(name, both...)}
	column.Equality = t.operator([]string{"="}, 0, column.Left, column.Right)
	column.Merged.unsure = !l.sure || !r.sure
	if keepsLeft := join.Type == pg.JoinType_JOIN_LEFT || join.Type == pg.JoinType_JOIN_INNER; keepsLeft && len(l.columns) == 1 && both[0].Type == column.Merged.Type {
		column.Merged.Origin = both[0].Origin
	}
	join.Using, level.Has = append(join.Using, column), level.Has|column.Equality.Has|HasColumnRef
	return column.Merged
}
