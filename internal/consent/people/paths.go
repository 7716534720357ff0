package people

import (
	"slices"
	"strconv"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// path is one join that leads from a table's rows to the rows that hold their people's ids.
type path struct {
	tables     []*schema.Relation // each is known by alias(its index)
	conditions []string
	end        *route.Route
}

func alias(i int) string { return "t" + strconv.Itoa(i) }

// firstRow is the row that every path starts from.
var firstRow = route.RowOf(alias(0))

func (p path) lastRow() route.Row { return route.RowOf(alias(len(p.tables) - 1)) }

// id returns the SQL for the person's id, in its own type.
func (p path) id() string { return p.lastRow()(p.end.Columns[0].Name) }

func (p path) subjectID() string { return p.end.SubjectID(p.lastRow()) }

// from returns the items of a FROM list.
func (p path) from() []string {
	items := make([]string, len(p.tables))
	for i, table := range p.tables {
		items[i] = route.Qualified(table.Namespace, table.Name) + " " + alias(i)
	}
	return items
}

func (p path) where(more ...string) string {
	return " WHERE " + strings.Join(slices.Concat(p.conditions, more), " AND ")
}

// query returns a SELECT over the path, joined with a FROM item unless that is "".
func (p path) query(list, joined string, conditions ...string) string {
	from := p.from()
	if joined != "" {
		from = append(from, joined)
	}
	return "SELECT " + list + " FROM " + strings.Join(from, ", ") + p.where(conditions...)
}

// endsAt returns the condition that the path ends at the person with a subject id, in a form that the id's index serves.
func (p path) endsAt(live *schema.Schema, subjectID string) string {
	column, prefixed := p.end.Columns[0], subjectID
	if p.end.People == "" { // HasID takes off the kind and a colon
		prefixed = "(':' OPERATOR(pg_catalog.||) " + subjectID + ")"
	}
	return route.HasID(live, p.end.People, p.id(), column, route.Collated(prefixed, column), func(id string) string { return id }) +
		" AND (" + p.subjectID() + route.Equals + subjectID + ") IS TRUE"
}

// pathsFrom follows every route of a table to its end. A `not_personal` row leads nowhere.
func pathsFrom(snapshot *catalog.Snapshot, table *schema.Relation) []path {
	return extend(snapshot, path{tables: []*schema.Relation{table}})
}

func extend(snapshot *catalog.Snapshot, start path) (paths []path) {
	owner, row := snapshot.Owner(start.tables[len(start.tables)-1].OID), start.lastRow()
	if owner == nil {
		return nil
	}
	for i := range owner.Routes {
		way, next := &owner.Routes[i], start
		next.conditions = slices.Clone(start.conditions)
		if owner.NotPersonal != nil {
			next.conditions = append(next.conditions, "NOT "+owner.NotPersonal.Holds(row))
		}
		if way.When != nil {
			next.conditions = append(next.conditions, way.When.Holds(row))
		}
		if way.Links == nil {
			next.end = way
			next.conditions = append(next.conditions, next.id()+" IS NOT NULL")
			paths = append(paths, next)
		}
		for _, link := range way.Links {
			if !slices.Contains(start.tables, link.Table) {
				joins := way.Joins(snapshot.Schema(), link, row, route.RowOf(alias(len(start.tables))))
				paths = append(paths, extend(snapshot, path{
					tables: append(slices.Clip(start.tables), link.Table), conditions: append(slices.Clip(next.conditions), joins),
				})...)
			}
		}
	}
	return paths
}
