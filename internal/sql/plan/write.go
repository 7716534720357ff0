package plan

import (
	"cmp"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// writes plans the filter and the checks for the target of a write or of COPY.
type writes struct {
	p      *planner
	text   *Text
	target *item // nil where there is nothing to filter
}

func (w writes) keys() []Key {
	if w.target == nil {
		return nil
	}
	return w.target.source.Keys
}

// refuse refuses a form of statement, if its target is filtered.
func (w writes) refuse(reason string) {
	if w.keys() != nil {
		w.p.refuse(reason, "")
	}
}

// limitRows has the filter added to the condition that chooses the rows to change.
func (w writes) limitRows(kind TargetKind, condition, after int32) {
	if w.target == nil {
		return
	}
	w.p.out.Needs, w.target.changed = append(w.p.out.Needs, w.target.keyNeeds...), true
	if w.keys() != nil {
		w.text.Targets = append(w.text.Targets, Target{Kind: kind, Source: w.target.source, Condition: condition, After: after})
	}
}

// action plans the checks of the keys that an action stores.
func (w writes) action(m *bind.Modification, action *bind.Action, isVolatile func(*bind.Expr) bool) {
	switch {
	case action.Event == schema.OnUpdate:
		if w.sets(action.Sets, isVolatile); action.OnConflict {
			w.limitRows(ByConflict, action.ConditionLocation, action.Location)
		}
	case action.Event != schema.OnInsert:
	case action.Rows == nil && m.Source != nil:
		w.query(action.Sets, m.Source)
	default:
		// The check puts each key into a subquery, which runs only once. That matters where MERGE repeats the row.
		w.values(action, func(key *bind.Expr) bool {
			return key.Has.Any(bind.HasSetReturning) || m.Command == bind.Merge && isVolatile(key)
		}, isVolatile)
	}
}

func (w writes) refuseUnknownOwner(key Key, why string) {
	name := strings.Join(key.Columns, " or ")
	w.p.refuse("the proxy cannot tell whose row it stores, because "+bind.NameOf(key.Relation).String()+"'s subject key "+name+" "+why,
		"Give "+name+" a plain value in the statement, or write under a purpose that needs no consent.")
}

// generations returns the expressions by which a table or its children generate a key's columns.
func (w writes) generations(key Key) (found []string) {
	for _, member := range w.p.env.Schema.InheritanceTree(key.Relation) {
		for _, name := range w.p.keyColumns(key.Relation) {
			if definition := member.Column(name); definition != nil && definition.Generated {
				found = append(found, definition.Default)
			}
		}
	}
	return found
}

// hasPlainDefault reports whether one of a key's several columns is NULL or a constant where an INSERT leaves it out.
func (w writes) hasPlainDefault(key Key, name string) bool {
	known, column := types.Catalog{Schema: w.p.env.Schema}, key.Relation.Column(name)
	if len(key.Columns) == 1 || key.Relation != w.target.Relation || column == nil || column.Generated {
		return false
	}
	_, isConstant := known.ConstantDefault(column)
	return isConstant || !known.HasDefault(column)
}

// newKeys finds the keys among the columns that an INSERT fills.
func (w writes) newKeys(sets []bind.Assignment) (keys []NewKey) {
	for _, key := range w.keys() {
		if w.p.isOnlyScanned(key.Relation) || w.p.isSuppression(key.Relation) { // open columns, or a no, may be inserted for anyone
			continue
		}
		stored, isGiven := NewKey{Key: key, Source: w.target.source}, false
		for _, name := range key.Columns {
			position := slices.IndexFunc(sets, func(set bind.Assignment) bool { return set.Column == name })
			switch isGiven = isGiven || position >= 0; {
			case position < 0 && w.hasPlainDefault(key, name):
			case position < 0 || sets[position].Defaulted:
				w.refuseUnknownOwner(Key{[]string{name}, key.Relation}, "is left to its default")
			case key.Relation.Kind == schema.PartitionedTable && w.generations(key) != nil:
				w.refuseUnknownOwner(key, "is generated in a partition")
			case sets[position].InParts:
				w.refuseUnknownOwner(key, "is set in parts")
			}
			stored.Places = append(stored.Places, Place{Position: position})
		}
		if !isGiven {
			w.refuseUnknownOwner(key, "is left to its default")
		}
		if w.p.out.Unfilterable == "" {
			keys = append(keys, stored)
		}
	}
	return keys
}

func (w writes) values(action *bind.Action, differsInSubquery, isVolatile func(*bind.Expr) bool) {
	keys := w.newKeys(action.Sets)
	if keys == nil {
		return
	}
	for _, row := range action.Rows {
		if row.HasStar {
			w.refuseUnknownOwner(w.keys()[0], "comes out of a row's expansion")
		}
		if row.HasStar || len(row.Items) != len(action.Sets) { // the server refuses a row of another length
			return
		}
		for _, key := range keys {
			for _, place := range key.Places { // the check of several columns repeats their values
				if place.Position >= 0 && (differsInSubquery(row.Items[place.Position]) || len(key.Places) > 1 && isVolatile(row.Items[place.Position])) {
					w.refuseUnknownOwner(key.Key, "is computed anew each time")
				}
			}
		}
	}
	if action.Rows != nil {
		w.text.Writes = append(w.text.Writes, Write{Kind: InValues, Anchor: action.Rows[0].Location(), Keys: keys})
	}
}

func (w writes) query(sets []bind.Assignment, source *bind.Query) {
	keys := w.newKeys(sets)
	if keys == nil {
		return
	}
	if bind.HasWildcard(source.Outputs) && sets[0].Location == 0 {
		w.refuseUnknownOwner(w.keys()[0], "is at a place that is not known")
		return
	}
	write := QueryWrite(w.p.env.Schema, w.target.RangeEntry, sets, source)
	write.Keys = keys
	w.text.Writes = append(w.text.Writes, write)
}

// QueryWrite describes the query of an INSERT, for a check of its rows.
func QueryWrite(live *schema.Schema, target *bind.RangeEntry, sets []bind.Assignment, source *bind.Query) Write {
	row := source.Outputs
	write := Write{Kind: InQuery, Anchor: target.Location, Width: len(row)}
	if bind.HasWildcard(row) {
		write.Width = len(sets)
	}
	for i, c := range row { // inside a subquery, a bare literal or parameter would become text
		set := sets[min(i, len(sets)-1)]
		if definition := target.Relation.Column(set.Column); c.Untyped > 0 && source.Left == nil && definition != nil && !bind.HasWildcard(row[:i]) {
			like := *definition
			if set.Element {
				like.Type, like.TypeName = cmp.Or(types.Catalog{Schema: live}.Element(like.Type), like.Type), strings.TrimSuffix(like.TypeName, "[]")
			}
			write.Untyped = append(write.Untyped, Untyped{Anchor: c.Untyped, Like: like})
		}
	}
	return write
}

// sets plans the checks of the keys that a SET list changes.
func (w writes) sets(sets []bind.Assignment, isVolatile func(*bind.Expr) bool) {
	for _, key := range w.keys() {
		for _, generation := range w.generations(key) {
			if slices.ContainsFunc(sets, func(set bind.Assignment) bool {
				return w.target.Relation != key.Relation || slices.Contains(syntax.NamesIn(generation), set.Column)
			}) {
				w.refuseUnknownOwner(key, "is generated from a column that it sets")
			}
		}
		stored := NewKey{Key: key, Source: w.target.source, Places: slices.Repeat([]Place{{Position: -1}}, len(key.Columns))}
		for _, set := range sets {
			i := slices.Index(key.Columns, set.Column)
			if i < 0 {
				continue
			}
			switch {
			case set.Defaulted:
				w.refuseUnknownOwner(key, "is left to its default")
			case isVolatile(set.Source) || set.Source.Has.Any(bind.HasSetReturning):
				w.refuseUnknownOwner(key, "is computed anew each time")
			case set.InParts, set.Position > 0 && !set.Separate:
				w.refuseUnknownOwner(key, "is set together with other values")
			}
			stored.Places[i] = PlaceOf(set)
		}
		if slices.ContainsFunc(stored.Places, func(place Place) bool { return place.Position >= 0 }) {
			w.text.Writes = append(w.text.Writes, Write{Kind: InSet, Keys: []NewKey{stored}})
		}
	}
}

// PlaceOf returns where an item of a SET list has its value.
func PlaceOf(set bind.Assignment) Place {
	return Place{Position: max(set.Position-1, 0), Anchor: set.Location, InRow: set.Position > 0}
}

// copy plans COPY of a relation. Where the server refuses the statement, it is left for the server to say so.
func (w writes) copy(c *bind.Copy) {
	if c.From {
		w.refuse("COPY FROM sends rows that the proxy does not read, so it cannot tell whose they are")
		return
	}
	if w.keys() == nil && (w.target == nil || !w.target.source.Wrapped) {
		return
	}
	const copiesMaterializedViews, newestTested = 18_0000, 18_9999
	relation, version := w.target.Relation, w.p.env.Schema.Version()
	generated := func(name string) bool { column := relation.Column(name); return column != nil && column.Generated }
	unlisted := func(name string) bool { return relation.Column(name) != nil && !slices.Contains(c.Columns, name) }
	repeated := len(slices.Compact(slices.Sorted(slices.Values(c.Columns)))) < len(c.Columns)
	switch {
	case repeated, version <= newestTested && (slices.ContainsFunc(c.Quoted, unlisted) || slices.ContainsFunc(c.Columns, generated)):
		w.target.source.Keys = nil
	case relation.Kind == schema.Table:
		w.p.out.Needs = append(w.p.out.Needs, w.target.keyNeeds...)
		w.text.Copy = &Copy{Source: w.target.source, Columns: c.Columns}
	case version > newestTested || version >= copiesMaterializedViews && relation.Kind == schema.MaterializedView:
		w.refuse("only a table can be filtered in this form of COPY; use COPY (SELECT ...) TO")
	default:
		w.target.source.Keys = nil
	}
}
