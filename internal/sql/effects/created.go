package effects

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// createdFlow returns what a column of a table that the statement creates may hold, or any column for "".
func createdFlow(table *bind.CreatedTable, name string) *Flow {
	if name == "" {
		return createdHolder(createdTable, table.Name, "").flow()
	}
	return Merge(createdHolder(createdColumn, table.Name, name).flow(), createdHolder(createdColumn, table.Name, "").flow())
}

// createdHolder leaves out the schema, as the binder finds a created table by its name alone.
func createdHolder(kind holderKind, table catalog.Name, column string) holder {
	return holder{kind, catalog.ColumnName{Table: catalog.Name{Name: table.Name}, Column: column}}
}

// FillCreated records a value in a column of a table that the statement creates, or in any for a name that the table
// is not known to have.
func (c Context) FillCreated(table *bind.CreatedTable, name string, carried *Flow) {
	if !slices.Contains(table.Columns, name) {
		name = ""
	}
	c.Notes.store(createdHolder(createdColumn, table.Name, name), carried)
	c.Notes.store(createdHolder(createdTable, table.Name, ""), carried)
}

func (c Context) writeCreated(table *bind.CreatedTable, change Change) (r Result) {
	for _, set := range change.Sets {
		c.FillCreated(table, set.Column, set.Flow)
		column := catalog.ColumnName{Table: table.Name, Column: set.Column}
		labels := c.a.Env.Catalog.Planned(column)
		r.touch(labels, false)
		c.Move(&r, set.Flow, column, labels)
	}
	for _, change.Relation = range table.PartitionOf {
		writer{c, &r}.write(change)
	}
	return r
}
