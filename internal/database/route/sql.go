package route

import (
	"slices"
	"strconv"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// Every name here is qualified, operators included, since the SQL may run under a client's search_path.
const (
	Equals = " OPERATOR(pg_catalog.=) "
	// Exactly follows a value, to compare its text byte for byte.
	Exactly = `::pg_catalog.text COLLATE pg_catalog."C"`
)

// Row returns the SQL for a column of one row.
type Row func(column string) string

// RowOf returns the row of a range entry, given its name as SQL.
func RowOf(qualifier string) Row {
	return func(column string) string { return qualifier + "." + sqltext.Quote(column) }
}

// Qualified returns a table's or type's name as SQL.
func Qualified(namespace, name string) string {
	return sqltext.Quote(namespace) + "." + sqltext.Quote(name)
}

// Operator returns an operator as an index on a type knows it: an extension's type, such as citext, has its own.
func Operator(live *schema.Schema, oid schema.OID, name string) string {
	if t := live.Base(oid); t != nil && t.Extension != "" {
		for _, operator := range live.OperatorsNamed(t.Namespace, name) {
			if operator.Left != t.OID {
				continue
			}
			if function := live.Function(operator.Function); function != nil && (function.Language == "c" || function.Language == "internal") {
				return " OPERATOR(" + sqltext.Quote(t.Namespace) + "." + name + ") "
			}
		}
	}
	return " OPERATOR(pg_catalog." + name + ") "
}

// Collated gives a value a column's collation.
func Collated(value string, like *schema.Column) string {
	if like.Collation == 0 {
		return value
	}
	return "(" + value + " COLLATE " + like.CollationName + ")"
}

// Folded returns a value as aliases are compared. An index on lower(btrim(column)) serves it.
func Folded(value string) string {
	return "pg_catalog.lower(pg_catalog.btrim(" + value + "::pg_catalog.text))"
}

// SubjectID returns the SQL for the store's id of the person whose row it is, on a route without links.
func (r *Route) SubjectID(row Row) string {
	if r.People == "" {
		return row(r.Columns[0].Name) + Exactly
	}
	return "(" + sqltext.Literal(r.People+":") + " OPERATOR(pg_catalog.||) " + row(r.Columns[0].Name) + Exactly + ")"
}

// Fits returns the condition that the route is one of a row's: its `when` holds, and it has a key. It is never NULL.
func (r *Route) Fits(row Row) string {
	values := make([]string, len(r.Columns))
	for i, column := range r.Columns {
		values[i] = row(column.Name)
	}
	condition := "pg_catalog.num_nulls(" + strings.Join(values, ", ") + ")" + Equals + "0"
	if r.When != nil {
		condition = r.When.Holds(row) + " AND " + condition
	}
	return "(" + condition + ")"
}

// Joins returns the condition that one of the route's links leads from a row to another.
func (r *Route) Joins(live *schema.Schema, link Link, own, other Row) string {
	var conditions []string
	for _, c := range r.Comparisons(live, link, own, other) {
		conditions = append(conditions, c.Other+c.Operator+c.Own)
	}
	return strings.Join(conditions, " AND ")
}

// Comparison is an equality in parts. Each side reads one row.
type Comparison struct{ Other, Operator, Own string }

// Comparisons returns the parts of Joins, one for each column.
func (r *Route) Comparisons(live *schema.Schema, link Link, own, other Row) []Comparison {
	conditions := make([]Comparison, len(link.Columns))
	for i, far := range link.Columns {
		near := r.Columns[i]
		key := own(near.Name)
		switch {
		case link.Match == Equal && isLooser(near, far):
			key = Collated(key, near)
		case near.Collation != far.Collation && near.Collation != 0:
			key = Collated(key, far)
		}
		switch link.Match {
		case AsAlias:
			conditions[i] = Comparison{Folded(other(far.Name)), Equals, Folded(key)}
		case AsID:
			conditions[i] = CompareID(live, link.People, other(far.Name), far, key)
		case Equal:
			conditions[i] = Comparison{other(far.Name), Operator(live, far.Type, "="), key}
		}
	}
	return conditions
}

// Of two collations, one that takes more for equal finds more people, all of whom count.
func isLooser(near, far *schema.Column) bool { return near.Loose && near.Collation != far.Collation }

// LeadsToOne reports whether a link leads to at most one row.
func (r *Route) LeadsToOne(live *schema.Schema, link Link) bool {
	for i, far := range link.Columns {
		if link.Match == AsAlias || isLooser(r.Columns[i], far) {
			return false
		}
	}
	names := NamesOf(link.Columns)
	isKey := func(key schema.Key) bool {
		return key.Plain && !slices.ContainsFunc(key.Columns, func(name string) bool { return !slices.Contains(names, name) })
	}
	// A unique index does not cover inheritance children.
	return (link.Table.Kind == schema.PartitionedTable || live.Children(link.Table.OID) == nil) && slices.ContainsFunc(link.Table.Keys, isKey)
}

// HasID returns the condition that an id column has the id which a text spells, bare or after its kind of people. The
// column's index serves it, and no text makes it fail. around may put the converted id into a subquery.
func HasID(live *schema.Schema, people, stored string, column *schema.Column, text string, around func(id string) string) string {
	c := CompareID(live, people, stored, column, text)
	return c.Other + c.Operator + around(c.Own)
}

// CompareID returns the parts of HasID. Own is the converted id, which is NULL if the text spells none.
func CompareID(live *schema.Schema, people, stored string, column *schema.Column, text string) Comparison {
	text += "::pg_catalog.text"
	bare := "CASE WHEN pg_catalog.starts_with(" + text + ` COLLATE pg_catalog."C", ` + sqltext.Literal(people+":") + ") THEN pg_catalog.substr(" +
		text + ", " + strconv.Itoa(len(people)+2) + ") ELSE " + text + " END"
	spelt := func(pattern, conversion string) Comparison {
		return Comparison{stored, Equals, "CASE WHEN " + bare + ` COLLATE pg_catalog."C" OPERATOR(pg_catalog.~) '` + pattern + "' THEN " + conversion + " END"}
	}
	switch base := live.Base(column.Type); {
	case types.IsInteger(base.OID):
		return spelt("^(0|-?[1-9][0-9]{0,18})$", "CASE WHEN pg_catalog.abs(CAST("+bare+" AS pg_catalog.numeric)) OPERATOR(pg_catalog.<=) 9223372036854775807"+
			" THEN CAST("+bare+" AS pg_catalog.int8) END")
	case base.OID == schema.UUID:
		return spelt("^[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}$", "CAST("+bare+" AS pg_catalog.uuid)")
	case base.Category == types.String:
		return Comparison{stored, Operator(live, base.OID, "="), "CAST(" + bare + " AS " + Qualified(base.Namespace, base.Name) + ")"}
	}
	return Comparison{stored + "::pg_catalog.text", Equals, bare}
}

// ByName returns the route of a column that holds a person's name: a subject id, a bare id or an alias. One that is no
// text can only be an id.
func ByName(live *schema.Schema, all []People, column *schema.Column) Route {
	known, route := types.Catalog{Schema: live}, Route{Columns: []*schema.Column{column}, IsName: true}
	for _, people := range all {
		id := Link{Table: people.Table, Columns: []*schema.Column{people.ID}, Match: AsID, People: people.Name}
		switch {
		case known.In(column.Type, types.String):
			route.Links = append(append(route.Links, id), people.Aliases...)
		case known.Base(column.Type) == known.Base(people.ID.Type), known.In(column.Type, types.Numeric) && known.In(people.ID.Type, types.Numeric):
			id.Match = Equal
			route.Links = append(route.Links, id)
		}
	}
	return route
}
