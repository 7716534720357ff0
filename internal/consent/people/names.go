package people

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

const defaultCollation = 100 // its OID

// nameColumn describes the names that a query is given.
var nameColumn = &schema.Column{Name: "name", Type: schema.Text, Collation: defaultCollation, CollationName: `pg_catalog."default"`}

// naming is one column that holds names of one kind of people, with one way from there to them.
type naming struct {
	kind string
	link route.Link
	path
}

func (n naming) isAlias() bool { return n.link.Match == route.AsAlias }

func (d Directory) namings() (all []naming, err error) {
	kinds, err := d.kinds()
	for _, kind := range kinds {
		for _, link := range route.ByName(d.snapshot.Schema(), []route.People{kind}, nameColumn).Links {
			paths := slices.DeleteFunc(pathsFrom(d.snapshot, link.Table), func(p path) bool { return p.end.People != kind.Name })
			if len(paths) == 0 {
				return nil, ErrSchemaChanged
			}
			for _, p := range paths {
				all = append(all, naming{kind.Name, link, p})
			}
		}
	}
	return all, err
}

// given returns the FROM item n, whose column name has the texts of a query.
func given(texts string) string {
	return `(SELECT name::pg_catalog.text COLLATE pg_catalog."default" FROM (` + texts + ") given (name)) n (name)"
}

func hasKind(text, kind string) string {
	return "pg_catalog.starts_with(" + text + route.Exactly + ", " + sqltext.Literal(kind+":") + ")"
}

// IsSubjectIDSQL is IsSubjectID as a condition on a text.
func (d Directory) IsSubjectIDSQL(text string) string {
	conditions := []string{"false"}
	for _, kind := range d.Kinds() {
		conditions = append(conditions, hasKind(text, kind))
	}
	return "(" + strings.Join(conditions, " OR ") + ")"
}

// FitsSQL returns a query of (name, subject_id), with one row for each name and each person whom it fits. Both have the
// collation C. names is a query of one text column, which is evaluated once for each id and alias of `people`. For
// many names it should read an analysed table, so that the server joins by hash where there is no index.
func (d Directory) FitsSQL(names string) (string, error) {
	queries, err := d.fits("n.name"+route.Exactly+" AS name, ", names)
	return distinct(queries), err
}

// fits returns a query for each way in which a name can fit a person. Each selects a list, and then the subject id.
func (d Directory) fits(list, names string) ([]string, error) {
	if !d.HasPeople() {
		return []string{"SELECT " + list + "n.name" + route.Exactly + " AS subject_id FROM " + given(names)}, nil
	}
	all, err := d.namings()
	byName := route.Route{Columns: []*schema.Column{nameColumn}}
	queries := make([]string, len(all))
	for i, n := range all {
		applies := "NOT " + d.IsSubjectIDSQL("n.name")
		if n.isAlias() {
			applies += " AND pg_catalog.btrim(n.name) OPERATOR(pg_catalog.<>) ''"
		} else {
			applies = "(" + hasKind("n.name", n.kind) + " OR " + applies + ")"
		}
		queries[i] = n.query(list+n.subjectID()+" AS subject_id", given(names), applies, byName.Joins(d.snapshot.Schema(), n.link, route.RowOf("n"), firstRow))
	}
	return queries, err
}

// NamesSQL returns a query of (subject_id, name, is_alias), with the bare id and each alias of the people whose subject
// ids another query has. It needs `people`.
func (d Directory) NamesSQL(subjectIDs string) (string, error) {
	all, err := d.namings()
	queries := make([]string, len(all))
	for i, n := range all {
		name, isAlias := firstRow(n.link.Columns[0].Name)+route.Exactly, "false"
		if n.isAlias() {
			isAlias = "true"
		}
		queries[i] = n.query(n.subjectID()+" AS subject_id, "+name+" AS name, "+isAlias+" AS is_alias", given(subjectIDs),
			n.endsAt(d.snapshot.Schema(), "n.name"), "pg_catalog.btrim("+name+") OPERATOR(pg_catalog.<>) ''")
	}
	return distinct(queries), err
}

func distinct(queries []string) string {
	return "SELECT DISTINCT * FROM (" + strings.Join(queries, " UNION ALL ") + ") found"
}
