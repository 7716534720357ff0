package bind

import (
	"slices"
	"strconv"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// Column is a named value that a query or a range entry offers.
type Column struct {
	Value
	Name string
	Expr *Expr // that computes it
	// Evaluated is set where Expr has run by the time that the column can be read, so that reading it does nothing more.
	Evaluated bool
	// Wildcard stands for any number of columns whose names are not known.
	Wildcard bool
	// NotInStar is set where * leaves it out.
	NotInStar bool
	Owners    []Owner

	// unsure is set where the server may call it something else, so that what the name means without it counts too.
	unsure bool
}

// Owner is a range entry that a column comes from, with the column's name there.
type Owner struct {
	Entry *RangeEntry
	Name  string
}

// columnOf names a value that has been evaluated.
func columnOf(name string, e *Expr) *Column {
	return &Column{Name: name, Value: e.Value, Expr: e, Evaluated: true}
}

// wildcardOf stands for unknown columns that may hold the values of some expressions.
func wildcardOf(sources ...*Expr) *Column {
	return &Column{Expr: &Expr{Label: "unknown columns", Carries: sources}, Evaluated: true, Wildcard: true}
}

// ref refers to a column on the server's own behalf, and not by a name in the text.
func ref(c *Column) *Expr {
	return &Expr{Kind: ColumnRef, Value: c.Value, Column: &Column{Name: c.Name, Expr: c.Expr, Evaluated: c.Evaluated}}
}

// read is a use of a column.
func read(c *Column) *Expr {
	e := &Expr{Kind: ColumnRef, Value: c.Value, Column: c, Has: HasColumnRef}
	if c.Owners != nil {
		e.owners = c.Owners
	}
	for _, owner := range c.Owners {
		owner.Entry.Level.noteRead(owner)
	}
	e.Untyped, e.aliased = 0, false
	return e
}

// ReadAll is a use of every column, which yields them as a row.
func ReadAll(columns []*Column) *Expr {
	row := &Expr{Label: "row"}
	row.Fields = make([]*Column, len(columns))
	for i, c := range columns {
		field := read(c)
		row.passesOn(field)
		row.Fields[i] = columnOf(c.Name, field)
		row.Fields[i].Wildcard, row.Fields[i].unsure, row.Fields[i].Origin = c.Wildcard, c.unsure, Owner{}
	}
	return row
}

// changed returns copies of some columns, each with a change.
func changed(columns []*Column, change func(*Column)) []*Column {
	copies, out := make([]Column, len(columns)), make([]*Column, len(columns))
	for i, c := range columns {
		copies[i], out[i] = *c, &copies[i]
		change(out[i])
	}
	return out
}

func withUnsureNames(columns []*Column) []*Column {
	return changed(columns, func(c *Column) { c.unsure = true })
}

// withoutOrigins is for a result whose rows no longer match those of a scan.
func withoutOrigins(columns []*Column) []*Column {
	return changed(columns, func(c *Column) { c.Origin = Owner{} })
}

// withTextTypes gives the untyped outputs of a subquery the type text, as the server does.
func withTextTypes(columns []*Column) []*Column {
	return changed(columns, func(c *Column) {
		if c.Type == schema.Unknown {
			c.Value = c.asText()
		}
	})
}

// HasWildcard reports whether some of the columns are not known.
func HasWildcard(columns []*Column) bool {
	return slices.ContainsFunc(columns, func(c *Column) bool { return c.Wildcard })
}

// either returns a column that may be any of the given ones, without using them.
func (t typer) either(name string, columns ...*Column) *Column {
	merged := &Column{Name: name}
	values := make([]*Expr, len(columns))
	for i, c := range columns {
		values[i], merged.Owners = ref(c), append(merged.Owners, c.Owners...)
	}
	merged.Expr = t.unify("either", values...).evaluates(values...)
	merged.Value = merged.Expr.Value
	return merged
}

// blur returns one wildcard for columns whose positions are not known.
func (t typer) blur(columns []*Column) *Column {
	blurred := t.either("", columns...)
	blurred.Wildcard, blurred.Value = true, Value{}
	return blurred
}

// at returns the column at a position, or nil.
func (t typer) at(columns []*Column, position int) *Column {
	switch {
	case position < 0:
		return nil
	case HasWildcard(columns[:min(position+1, len(columns))]):
		return t.blur(columns)
	case position < len(columns):
		return columns[position]
	}
	return nil
}

// pairUp merges two lists of columns by position, under the first one's names.
func (t typer) pairUp(first, second []*Column) []*Column {
	if len(first) != len(second) || HasWildcard(first) || HasWildcard(second) {
		return []*Column{t.blur(slices.Concat(first, second))}
	}
	merged := make([]*Column, len(first))
	for i := range first {
		merged[i] = t.either(first[i].Name, first[i], second[i])
		merged[i].unsure = first[i].unsure
	}
	return merged
}

// withAliases applies a column alias list.
func (t typer) withAliases(columns []*Column, aliases []*pg.Node) []*Column {
	if len(aliases) == 0 {
		return columns
	}
	out := slices.Clone(columns)
	if t.env.BodyRunsDDL || HasWildcard(columns[:min(len(aliases), len(columns))]) {
		out = slices.Repeat([]*Column{t.blur(columns)}, len(aliases)+1)
	}
	for i, name := range syntax.Strings(aliases[:min(len(aliases), len(out))]) {
		alias := *out[i]
		alias.Name, alias.Wildcard, alias.unsure, out[i] = name, false, false, &alias
	}
	return out
}

// fieldsOf returns the fields of a row, or one wildcard where they are not known.
func (t typer) fieldsOf(row *Expr) []*Column {
	relation := t.types.RowOf(row.Type)
	switch {
	case row.aliased, row.Fields == nil && relation == nil:
		return []*Column{wildcardOf(row)}
	case row.Fields != nil:
		return row.Fields
	}
	fields := make([]*Column, len(relation.Columns))
	for i, c := range relation.Columns {
		fields[i] = fieldSelect(row, i, c.Name, c.Type)
	}
	return fields
}

func fieldSelect(row *Expr, index int, name string, typ schema.OID) *Column {
	return columnOf(name, &Expr{Kind: FieldSelect, Value: Value{Type: typ}, Name: name, Index: index, Carries: []*Expr{row}})
}

func numbered(prefix string, n int) string { return prefix + strconv.Itoa(n) }
