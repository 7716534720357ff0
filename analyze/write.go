package analyze

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/namehistory"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// cascade is one step of a write that leads to further ones, and so may lead back to itself.
type cascade struct {
	relation schema.OID
	event    schema.Events
	name     string
	path     string // its code resolves names under this
}

func (a *analysis) stepOf(relation *schema.Relation, event schema.Events, name string) cascade {
	return cascade{relation.OID, event, name, a.running.pathID()}
}

func (a *analysis) cascade(key cascade) func() {
	put(&a.cascading, key, true)
	return func() { delete(a.cascading, key) }
}

// change is a write to one relation.
type change struct {
	relation *schema.Relation
	event    schema.Events
	sets     []assignment
	fires    schema.Events // the commands that its triggers may be called for; zero for any
}

func (c *change) assigns(name string) bool {
	return slices.ContainsFunc(c.sets, func(set assignment) bool { return set.column == name })
}

func (a *analysis) writeItem(target *item, event schema.Events, sets []assignment) {
	if target.created != nil {
		for _, set := range sets {
			a.fillCreated(target.created, set.column, set.flow)
		}
		for _, parent := range target.created.partitionOf {
			a.write(change{relation: parent, event: event, sets: sets})
		}
	}
	if target.relation != nil {
		a.write(change{relation: target.relation, event: event, sets: sets})
	}
}

// write counts a change of rows, and everything that the server does because of it.
func (a *analysis) write(c change) {
	relation := c.relation
	a.out.traits |= traits.Writes
	switch {
	case relation.Namespace == storeSchema:
		a.out.traits |= traits.AltersStore
		return
	case builtin(relation.OID) || relation.Kind == schema.Toast:
		a.opaque("it writes to " + nameOf(relation).String() + ", one of PostgreSQL's own relations")
		return
	}
	a.depth++
	defer func() { a.depth-- }()
	if a.exhausted(len(relation.Columns)) {
		return
	}
	a.admit(relation)
	a.policies(relation, c.event)
	family := a.family(relation)
	if c.event == schema.OnInsert && relation.Kind != schema.PartitionedTable {
		family = family[:1]
	}
	if a.exhausted(len(family)) {
		return
	}
	a.written = append(a.written, family...)
	a.loads(relation, false)
	a.loadsKeys(relation)
	a.touchWritten(c, family)
	if relation.Kind == schema.View {
		a.writeThrough(c)
	}
	c.sets = append(slices.Clip(c.sets), a.defaults(c)...)
	if relation.Kind != schema.View {
		for _, set := range c.sets {
			a.storeIn(family, set)
		}
	}
	a.consequences(c, family)
}

// touchWritten counts the columns that a change writes. Removing a row writes them all.
func (a *analysis) touchWritten(c change, family []*schema.Relation) {
	for _, set := range c.sets {
		a.classify(c.relation, set.column, &flow{})
		if c.relation.Column(set.column) == nil {
			a.touch(a.catalog.Planned(catalog.ColumnName{Table: nameOf(c.relation), Column: set.column}), false, &flow{})
		}
	}
	if c.event&(schema.OnDelete|schema.OnTruncate) == 0 {
		return
	}
	for i, member := range family {
		for _, column := range member.Columns {
			if i == 0 || c.relation.Column(column.Name) == nil {
				a.classify(member, column.Name, &flow{})
			}
		}
	}
}

// defaults analyses the defaults that a change falls back on.
func (a *analysis) defaults(c change) []assignment {
	var filled []assignment
	for _, column := range c.relation.Columns {
		defaulted := slices.ContainsFunc(c.sets, func(set assignment) bool { return set.column == column.Name && set.defaulted })
		if column.Generated || !defaulted && (c.event != schema.OnInsert || c.assigns(column.Name)) {
			continue
		}
		a.coerce(column.Type)
		sql := column.Default
		for t := a.schema.Type(column.Type); sql == "" && t != nil && t.Kind == schema.Domain; t = a.schema.Type(t.Element) {
			sql = t.Default
		}
		if sql == "" {
			continue
		}
		what := "the default of " + nameOf(c.relation).String() + "." + column.Name
		a.out.include(a.aside(what, func() {
			// A view's own default is written to the table under it, as if the statement had named the column.
			if v := a.storedExpr(sql, what, nil); v.flow != nil || c.relation.Kind == schema.View && column.Default != "" {
				filled = append(filled, assignment{value: value{typ: column.Type, flow: v.flow}, column: column.Name})
			}
		}))
	}
	return filled
}

// storeIn records where a value ends up. The row may land in any table of the family, and be read there.
func (a *analysis) storeIn(family []*schema.Relation, set assignment) {
	carried := set.flow
	if column := family[0].Column(set.column); column != nil {
		saved := a.marks
		if set.node == nil || len(set.node.GetIndirection()) == 0 {
			carried = a.cast(set.value, column.Type, false).flow
		} else {
			carried = a.cast(value{flow: carried}, column.Type, false).flow
		}
		a.coerce(column.Type)
		a.marks = saved
	}
	for _, member := range family {
		if a.mode.shifting && member.Column(set.column) == nil {
			a.stage(anyColumn(member)).add(carried)
		}
		if member.Kind != schema.PartitionedTable || len(family) == 1 {
			a.moveTo(nameOf(member), set.column, a.ownLabels(member, set.column), carried)
		}
	}
}

// ownLabels is labelsOf without those that a parent owes to an heir, which can leave while the parent's rows stay.
func (a *analysis) ownLabels(relation *schema.Relation, name string) []catalog.Label {
	labels := a.labelsOf(relation, name)
	if a.schema.Children(relation.OID) == nil || relation.Column(name) == nil {
		return labels
	}
	record := a.catalog.History().Record(relation.OID)
	return slices.DeleteFunc(slices.Clone(labels), func(l catalog.Label) bool {
		entry := namehistory.Name(l.Column.Table)
		return record == nil || !slices.Contains(record.Names, entry) && !slices.Contains(record.Under, entry)
	})
}

// labelsOf returns a column's labels, or those that it will get once it exists.
func (a *analysis) labelsOf(relation *schema.Relation, name string) []catalog.Label {
	if relation.Column(name) == nil {
		return a.catalog.Planned(catalog.ColumnName{Table: nameOf(relation), Column: name})
	}
	return a.catalog.Labels(relation.OID, name)
}

// moveTo records a flow into a column. A column named "" stands for all of the table's.
func (a *analysis) moveTo(table catalog.Name, name string, labels []catalog.Label, carried *flow) {
	if carried == nil {
		return
	}
	to := Move{To: catalog.ColumnName{Table: table, Column: name}, Temporary: table.Schema == tempAlias}
	for _, label := range labels {
		to.Classes = append(to.Classes, label.Class)
	}
	if a.out.moves = append(a.out.moves, move{carried, to}); to.Temporary {
		a.stage(to.To).add(carried)
	}
}

// stage returns what this statement itself puts into a column whose class does not say what it holds,
// for the rest of the statement to read.
func (a *analysis) stage(name catalog.ColumnName) *flow {
	if a.staged[name] == nil {
		put(&a.staged, name, &flow{})
	}
	return a.staged[name]
}

// writeThrough follows a write to a view into the relation under it.
func (a *analysis) writeThrough(c change) {
	v := a.view(c.relation)
	replaced := slices.ContainsFunc(c.relation.Triggers, func(t schema.Trigger) bool { return t.Instead && t.Events&c.event != 0 })
	ruled := slices.ContainsFunc(c.relation.Rules, func(r schema.Rule) bool { return r.Events&c.event != 0 })
	if replaced || ruled { // the server computes the whole old row for them
		a.forceFragile(v.columns)
	}
	instead := func(r schema.Rule) bool { return r.Events&c.event != 0 && replacesAlways(r.Definition) }
	if replaced || v.base == nil || slices.ContainsFunc(c.relation.Rules, instead) {
		return
	}
	below := change{relation: v.base, event: c.event}
	for _, set := range append(slices.Clip(c.sets), a.defaults(c)...) {
		position := slices.IndexFunc(c.relation.Columns, func(column schema.Column) bool { return column.Name == set.column })
		if position >= 0 && position < len(v.passed) && v.passed[position] != "" {
			set.column = v.passed[position]
			below.sets = append(below.sets, set)
		}
	}
	defer a.under(a.securityIn(c.relation))()
	a.write(below)
}

// replacesAlways reports whether a deparsed rule is an unconditional DO INSTEAD. The deparser puts a
// condition on a line of its own, after the relation's name.
func replacesAlways(definition string) bool {
	head, _, found := strings.Cut(definition, " DO INSTEAD ")
	return found && !strings.ContainsAny(head, `"'(`) && !strings.Contains(head, "WHERE")
}
