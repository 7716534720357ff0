package console

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

type catalogView struct {
	Tables           []table
	Unclassified     int64
	Denied           bool // unclassified columns are refused
	OnlyUnclassified bool
	Next             string // the table that the next page comes after
	Problems         []catalog.Problem
}

type table struct {
	Name, Subject string
	Protected     bool
	Columns       []column
	Unclassified  int64
}

type column struct {
	Name, Type string
	Classes    []catalog.Class
	Scopes     []catalog.Scope
}

func (c console) catalog(r *http.Request) (catalogView, error) {
	snapshot, query := c.Snapshot(), r.URL.Query()
	tables, err := c.listTables(r.Context(), snapshot)
	if err != nil {
		return catalogView{}, err
	}
	v := catalogView{
		Unclassified: countUnclassified(tables), Denied: c.Config().Policy.DenyUnclassified, OnlyUnclassified: query.Has("unclassified"),
	}
	v.Problems, _ = snapshot.Problems()
	v.Tables = slices.DeleteFunc(tables, func(t table) bool {
		return t.Name <= query.Get("after") || v.OnlyUnclassified && t.Unclassified == 0
	})
	if len(v.Tables) > pageSize {
		v.Tables, v.Next = v.Tables[:pageSize], v.Tables[pageSize-1].Name
	}
	return v, nil
}

// listTables returns the application's tables by name. A view that no entry names is left out: it is
// analysed down to its tables.
func (c console) listTables(ctx context.Context, snapshot *catalog.Snapshot) (tables []table, err error) {
	conn, err := c.Store().Pool().Acquire(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Release()
	stored, err := snapshot.Schema().OutlineTables(ctx, schema.Over(conn.Conn().PgConn()))
	if err != nil {
		return nil, err
	}
	for _, relation := range stored {
		if relation.Namespace != "consent" && relation.Extension == "" && snapshot.History().Record(relation.OID) == nil {
			tables = append(tables, describeTable(snapshot, relation))
		}
	}
	for _, oid := range snapshot.History().Tracked() {
		relation := snapshot.Schema().Relation(oid)
		if relation != nil && (snapshot.Classified(oid) || relation.Kind != schema.View && relation.Kind != schema.MaterializedView) {
			tables = append(tables, describeTable(snapshot, relation))
		}
	}
	slices.SortFunc(tables, func(a, b table) int { return cmp.Compare(a.Name, b.Name) })
	return tables, nil
}

func describeTable(snapshot *catalog.Snapshot, relation *schema.Relation) table {
	t := table{Name: nameOf(relation).String(), Subject: describeSubject(snapshot.Owner(relation.OID))}
	for _, stored := range relation.Columns {
		shown := column{Name: stored.Name, Type: stored.TypeName}
		for _, label := range snapshot.Labels(relation.OID, stored.Name) {
			shown.Classes, shown.Scopes = append(shown.Classes, label.Class), append(shown.Scopes, label.Scopes...)
			t.Protected = t.Protected || label.Class.Protected()
		}
		shown.Classes, shown.Scopes = distinct(shown.Classes), distinct(shown.Scopes)
		if t.Columns = append(t.Columns, shown); len(shown.Classes) == 0 {
			t.Unclassified++
		}
	}
	return t
}

func distinct[T ~string](names []T) []T { return slices.Compact(slices.Sorted(slices.Values(names))) }

func nameOf(relation *schema.Relation) catalog.Name {
	return catalog.Name{Schema: relation.Namespace, Name: relation.Name}
}

func describeSubject(owner *route.Owner) string {
	switch {
	case owner == nil:
		return ""
	case owner.Session:
		return "The application says whose rows it reads."
	}
	ways := make([]string, len(owner.Routes))
	for i := range owner.Routes {
		ways[i] = describeRoute(&owner.Routes[i])
	}
	text := "Each row belongs to " + strings.Join(ways, "; and to ") + "."
	if owner.NotPersonal != nil {
		text += " Some rows are about no person, and are never hidden; that depends on " + listColumns(owner.NotPersonal.Columns()) + "."
	}
	if owner.Suppression {
		text += " It is a suppression list: a statement that leaves its people out tests all its rows."
	}
	return text
}

// describeRoute names a condition's columns, and not its constants.
func describeRoute(way *route.Route) (text string) {
	switch own := listColumns(way.Columns); {
	case way.People != "":
		text = "the " + way.People + " whose id is in its column " + own
	case way.Links == nil:
		text = "the person named in its column " + own
	case way.IsName:
		text = "the people whose id or alias is in its column " + own
	default:
		text = "a person in " + nameOf(way.Links[0].Table).String() + ", through " + own
		if way.Links[0].Match == route.AsAlias {
			text += " in any letter case"
		}
	}
	if way.When != nil {
		text += ", depending on " + listColumns(way.When.Columns())
	}
	return text
}

func listColumns(columns []*schema.Column) string {
	names := make([]string, len(columns))
	for i, column := range columns {
		names[i] = sqltext.QuoteIfNeeded(column.Name)
	}
	return cmp.Or(strings.Join(names, " and "), "no column")
}

func countUnclassified(tables []table) (columns int64) {
	for _, t := range tables {
		columns += t.Unclassified
	}
	return columns
}
