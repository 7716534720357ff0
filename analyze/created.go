package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/schema"
)

// createdTable is a table that a function's body creates and then uses, which no catalog knows yet.
type createdTable struct {
	name        catalog.Name
	columns     []*column
	partitionOf []*schema.Relation // whose triggers it gets
	written     bool
}

func (a *analysis) create(name catalog.Name, columns []*column) {
	if a.unit.frame == nil {
		return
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
		table.columns, table.partitionOf, table.written = []*column{blurred}, earlier.partitionOf, earlier.written
	}
	put(&a.created, name.Name, table)
}

// createdParent returns the relations whose triggers a new partition gets.
func (a *analysis) createdParent(parent *schema.Relation, named *pg.RangeVar) []*schema.Relation {
	if parent.OID != 0 {
		return []*schema.Relation{parent}
	}
	return a.created[named.GetRelname()].partitionOf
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
