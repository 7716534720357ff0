package console

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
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
	tables := listTables(snapshot)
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
func listTables(snapshot *catalog.Snapshot) []table {
	var tables []table
	for relation := range snapshot.Schema().Relations() {
		stores := relation.Kind == schema.Table || relation.Kind == schema.PartitionedTable || relation.Kind == schema.ForeignTable
		own := relation.OID >= schema.FirstUserOID && relation.Namespace != "consent" && relation.Extension == "" && !relation.Temporary
		if stores && own || snapshot.Classified(relation.OID) {
			tables = append(tables, describeTable(snapshot, relation))
		}
	}
	slices.SortFunc(tables, func(a, b table) int { return cmp.Compare(a.Name, b.Name) })
	return tables
}

func describeTable(snapshot *catalog.Snapshot, relation *schema.Relation) table {
	t := table{Name: nameOf(relation).String(), Subject: describeSubject(snapshot, snapshot.Route(relation.OID))}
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

func describeSubject(snapshot *catalog.Snapshot, route catalog.Route) string {
	switch route.Kind {
	case catalog.SubjectColumn:
		return "Each row belongs to the person named in its column " + sqltext.QuoteIfNeeded(route.Column) + "."
	case catalog.SubjectSession:
		return "The application says whose rows it reads."
	case catalog.SubjectReferences, catalog.SubjectReferencedBy:
		other := nameOf(snapshot.Schema().Relation(route.Other))
		return "Each row belongs to a person in " + other.String() + ", through " + sqltext.QuoteIfNeeded(route.Column) + "."
	default:
		return ""
	}
}

func countUnclassified(tables []table) (columns int64) {
	for _, t := range tables {
		columns += t.Unclassified
	}
	return columns
}
