package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// createdTable is a table that a function's body creates and then uses, which no catalog knows yet.
type createdTable struct {
	name        catalog.Name
	columns     []*column
	partitionOf []*schema.Relation // whose triggers it gets
}

func (a *analysis) create(name catalog.Name, columns []*column) {
	if a.unit.frame == nil {
		return
	}
	if known := a.findRelation(qualified{name: name.Name}); known != nil && nameOf(known) != name {
		a.rewires("creates a table under the name of another")
	} else if known != nil { // it may have been dropped first
		sameName := func(c *column, old schema.Column) bool { return c.name == old.Name }
		a.reshapes(known, !slices.EqualFunc(columns, known.Columns, sameName))
	}
	table := &createdTable{name: name}
	for _, c := range columns {
		held := &flow{}
		held.add(c.flow)
		table.columns = append(table.columns, &column{cell: &cell{value: value{flow: held}}, name: c.name, wildcard: c.wildcard})
	}
	if earlier := a.created[name.Name]; earlier != nil { // created in two ways, on different branches
		blurred := a.blur(slices.Concat(earlier.columns, table.columns))
		blurred.flow = &flow{from: []*flow{merge(blurred.flow, &flow{})}}
		table.columns, table.partitionOf = []*column{blurred}, earlier.partitionOf
	}
	put(&a.created, name.Name, table)
}

// createdParent returns the relations whose triggers a new partition gets.
func (a *analysis) createdParent(parent *schema.Relation, named *pg.RangeVar) []*schema.Relation {
	if parent.OID != 0 {
		return []*schema.Relation{parent}
	}
	if table := a.created[named.GetRelname()]; table != nil {
		return table.partitionOf
	}
	return nil
}

// createdItem resolves a name to a created table, unless the catalog knows one by that name.
func (a *analysis) createdItem(r *pg.RangeVar, s *scope) *item {
	table := a.created[r.GetRelname()]
	if table == nil || a.findRelation(rangeName(r)) != nil {
		return nil
	}
	if r.GetSchemaname() != "" && r.GetSchemaname() != table.name.Schema {
		return nil
	}
	it := a.newItem(r.GetRelname(), r.GetAlias(), table.columns, s)
	it.created = table
	return it
}

// fillCreated records a write to a created table's column, or to any for a name that it is not known to have.
func (a *analysis) fillCreated(table *createdTable, name string, carried *flow) {
	var m matches
	if m.among(table.columns, name); !m.exact {
		m.columns = table.columns
	}
	for _, c := range m.columns {
		c.flow.add(carried)
	}
	column := catalog.ColumnName{Table: table.name, Column: name}
	labels := a.catalog.Planned(column)
	a.touch(labels, false, &flow{})
	a.moveTo(table.name, name, labels, carried)
}

// reshapes notes DDL in a body that changes a table's columns: their types, and perhaps their places.
func (a *analysis) reshapes(relation *schema.Relation, places bool) {
	if a.unit.frame == nil {
		return
	}
	for _, member := range a.family(relation) {
		put(&a.next.reshaped, member.Name, places || a.next.reshaped[member.Name])
	}
}

// anyColumn stands for the columns of a table that the catalog does not know yet.
func anyColumn(relation *schema.Relation) catalog.ColumnName {
	return catalog.ColumnName{Table: nameOf(relation)}
}

// asRelation describes a created table as far as it is known.
func (t *createdTable) asRelation() *schema.Relation {
	relation := &schema.Relation{Namespace: t.name.Schema, Name: t.name.Name}
	for _, c := range t.columns {
		relation.Columns = append(relation.Columns, schema.Column{Name: c.name})
	}
	return relation
}
