package analyze

import (
	"cmp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
)

func keysOf(target *item) []layout.Key {
	if target.source == nil {
		return nil
	}
	return target.source.Keys
}

func (a *analysis) drawTarget(kind layout.TargetKind, target *item, condition *pg.Node, after int32) {
	a.drawn.Needs = append(a.drawn.Needs, target.keyNeeds...)
	if target.changed = true; keysOf(target) != nil {
		a.unit.text.Targets = append(a.unit.text.Targets, layout.Target{Kind: kind, Source: target.source, Condition: anchor(condition), After: after})
	}
}

func (a *analysis) unknownOwner(key layout.Key, why string) {
	a.refuseFilter("the proxy cannot tell whose row it stores, because "+nameOf(key.Relation).String()+"'s subject key "+key.Column+" "+why,
		"Give "+key.Column+" a plain value in the statement, or write under a purpose that needs no consent.")
}

// generatedKeys returns the expressions by which a table or its heirs generate a key.
func (a *analysis) generatedKeys(key layout.Key) (generations []string) {
	for _, member := range a.family(key.Relation) {
		if definition := member.Column(a.catalog.Route(key.Relation.OID).Column); definition != nil && definition.Generated {
			generations = append(generations, definition.Default)
		}
	}
	return generations
}

// newKeys finds the keys among the columns that an INSERT fills.
func (a *analysis) newKeys(target *item, sets []assignment) []layout.NewKey {
	var keys []layout.NewKey
	for _, key := range keysOf(target) {
		position := slices.IndexFunc(sets, func(set assignment) bool { return set.column == key.Column })
		switch {
		case position < 0 || sets[position].defaulted:
			a.unknownOwner(key, "is left to its default")
		case key.Relation.Kind == schema.PartitionedTable && a.generatedKeys(key) != nil:
			a.unknownOwner(key, "is generated in a partition")
		case len(sets[position].node.GetIndirection()) > 0:
			a.unknownOwner(key, "is set in parts")
		default:
			keys = append(keys, layout.NewKey{Relation: key.Relation, Position: position})
		}
	}
	return keys
}

// drawValues records the keys in rows of VALUES. The check puts each into a subquery, which runs only
// once. That matters where the row is repeated, as in MERGE.
func (a *analysis) drawValues(target *item, sets []assignment, rows [][]*pg.Node, s *scope, repeated bool) {
	keys := a.newKeys(target, sets)
	if keys == nil {
		return
	}
	for _, row := range rows {
		if len(row) != len(sets) || slices.ContainsFunc(row, isStar) {
			if len(row) == len(sets) || slices.ContainsFunc(row, isStar) {
				a.unknownOwner(keysOf(target)[0], "comes out of a row's expansion")
			}
			return // otherwise the server refuses the statement
		}
		for i, key := range keys {
			if !a.fitsSubquery(row[key.Position], s, repeated) {
				a.unknownOwner(keysOf(target)[i], "is computed anew each time")
			}
		}
	}
	a.unit.text.Writes = append(a.unit.text.Writes, layout.Write{Kind: layout.InValues, Anchor: anchor(rows[0][0]), Keys: keys})
}

// fitsSubquery reports whether an expression that has been analysed means the same in a scalar subquery.
func (a *analysis) fitsSubquery(node *pg.Node, s *scope, repeated bool) bool {
	if node.GetAConst() != nil || node.GetParamRef() != nil {
		return true
	}
	before, text := a.marks, a.unit.text
	a.unit.text = nil
	a.collect(func() { a.expr(node, s) })
	same := (a.volatile == before.volatile || !repeated) && a.sets == before.sets
	a.marks, a.unit.text = before, text
	return same
}

// drawQuery records the keys among the outputs of INSERT's query.
func (a *analysis) drawQuery(target *item, sets []assignment, query *pg.SelectStmt, row []*column) {
	keys := a.newKeys(target, sets)
	if keys == nil {
		return
	}
	if hasWildcard(row) && len(sets) > 0 && sets[0].node == nil {
		a.unknownOwner(keysOf(target)[0], "is at a place that is not known")
		return
	}
	write := layout.Write{Kind: layout.InQuery, Anchor: target.source.Anchor, Keys: keys, Width: len(row)}
	if hasWildcard(row) {
		write.Width = len(sets)
	}
	// Inside a subquery, a bare literal or parameter would become text.
	for i, c := range row {
		definition := target.relation.Column(sets[min(i, len(sets)-1)].column)
		if c.untyped > 0 && query.GetLarg() == nil && definition != nil && !hasWildcard(row[:i]) {
			like, steps := *definition, sets[min(i, len(sets)-1)].node.GetIndirection()
			if len(steps) > 0 && steps[0].GetAIndices() != nil && !steps[0].GetAIndices().GetIsSlice() {
				like.Type, like.TypeName = cmp.Or(a.elementOf(like.Type), like.Type), strings.TrimSuffix(like.TypeName, "[]")
			}
			write.Untyped = append(write.Untyped, layout.Untyped{Anchor: c.untyped, Like: like})
		}
	}
	a.unit.text.Writes = append(a.unit.text.Writes, write)
}

// drawSets records the keys that a SET list changes.
func (a *analysis) drawSets(target *item, sets []assignment) {
	for _, key := range keysOf(target) {
		for _, generation := range a.generatedKeys(key) {
			if slices.ContainsFunc(sets, func(set assignment) bool { return target.relation != key.Relation || mentions(generation, set.column) }) {
				a.unknownOwner(key, "is generated from a column that it sets")
			}
		}
		for _, set := range sets {
			if set.column != key.Column {
				continue
			}
			write := layout.Write{Kind: layout.InSet, Anchor: set.node.GetLocation(), Keys: []layout.NewKey{{Relation: key.Relation}}}
			several := set.node.GetVal().GetMultiAssignRef()
			if several != nil {
				write.Kind, write.Keys[0].Position = layout.InSetRow, int(several.GetColno())-1
			}
			items := several.GetSource().GetRowExpr().GetArgs()
			switch {
			case set.defaulted:
				a.unknownOwner(key, "is left to its default")
			case set.volatile:
				a.unknownOwner(key, "is computed anew each time")
			case len(set.node.GetIndirection()) > 0, several != nil && (len(items) != int(several.GetNcolumns()) || slices.ContainsFunc(items, isStar)):
				a.unknownOwner(key, "is set together with other values")
			}
			a.unit.text.Writes = append(a.unit.text.Writes, write)
		}
	}
}
