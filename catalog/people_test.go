package catalog

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/consentproxy/consentproxy/internal/database/namehistory"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

const peopleSQL = `
	CREATE TABLE customers (id int PRIMARY KEY, email text, robot bool, opt_in bool, opt_in_at timestamptz, tenant int, no int);
	CREATE TABLE letters (email text, day date);
	CREATE TABLE notes (tenant int, no int, shared bool, author int)`

func peopleShop() *Classification {
	customers, notes := table("customers", "@id email:pii"), table("notes", "*:pii")
	customers.NotPersonal, customers.NotPersonalLine = "robot", 2
	notes.Subject, notes.Routes = Subject{Kind: SubjectRoutes}, []SubjectRoute{
		{Kind: SubjectReferences, Columns: []string{"tenant", "no"}, Other: customers.Name, OtherColumns: []string{"tenant", "no"}, Line: 3},
		{Kind: SubjectReferences, When: "shared", Columns: []string{"author"}, Other: customers.Name, OtherColumns: []string{"id"}, Line: 4},
	}
	return &Classification{
		Tables: []Table{customers, table("letters", "@email:customers.email email:pii"), notes},
		People: []People{{Name: "customer", ID: ColumnName{customers.Name, "id"}, Aliases: []ColumnName{{customers.Name, "email"}}, Line: 1}},
		ConsentSources: []ConsentSource{
			{Purpose: "marketing", Table: customers.Name, Where: "opt_in", Since: "opt_in_at", Withdraw: "opt_in = false", Line: 5},
		},
	}
}

// describePeople says what each table's routes, the people and the source are, in the current names. What has none is left out.
func describePeople(s *Snapshot) answers {
	names := func(columns ...*schema.Column) (text string) {
		for _, column := range columns {
			text += "." + column.Name
		}
		return text
	}
	got := answers{}
	for r := range s.Schema().Relations() {
		owner := s.Owner(r.OID)
		for i := 0; owner != nil && i < len(owner.Routes); i++ {
			way := owner.Routes[i]
			got[r.Name] += way.When.String() + names(way.Columns...)
			for _, link := range way.Links {
				got[r.Name] += map[route.Match]string{route.Equal: "=", route.AsAlias: "~"}[link.Match] + link.Table.Name + names(link.Columns...)
			}
			got[r.Name] += ";" + owner.NotPersonal.String()
		}
	}
	if all, isWhole := s.People(); isWhole {
		got["people"] = all[0].Table.Name + names(all[0].ID, all[0].Aliases[0].Columns[0])
	}
	if source, _ := s.ConsentSource("marketing"); source != nil {
		got["source"] = fmt.Sprint(source.Table.Name, " ", source.Where, " ", source.Since.Name, " ", source.Withdraw[0].Column)
	}
	return got
}

func TestPeopleThroughSchemaChanges(t *testing.T) {
	db := schematest.New(t, peopleSQL)
	start, err := Load(t.Context(), db.Login(), peopleShop())
	schematest.Must(t, err)
	rename := func(table string, columns ...string) (sql string) {
		for i := 0; i < len(columns); i += 2 {
			sql += fmt.Sprintf("ALTER TABLE %s RENAME %s TO %s;", table, columns[i], columns[i+1])
		}
		return sql
	}
	// Each change lists what differs afterwards; "" is what has failed closed.
	for change, differs := range map[string]answers{
		"SELECT": {},
		rename("customers", "id", "key", "email", "mail", "robot", "bot", "opt_in", "yes", "opt_in_at", "at", "no", "nr") +
			rename("notes", "shared", "open", "tenant", "org") + "ALTER TABLE customers RENAME TO clients": {
			"customers": "", "clients": `.key;"bot"`, "letters": ".email~clients.mail;", "notes": `.org.no=clients.tenant.nr;"open".author=clients.key;`,
			"people": "clients.key.mail", "source": `clients "yes" at yes`,
		},
		rename("customers", "opt_in", "old") + "ALTER TABLE customers ADD opt_in bool": {"source": `customers "old" opt_in_at old`},
		rename("customers", "opt_in", "x", "robot", "opt_in", "x", "robot"):            {"customers": `.id;"opt_in"`, "source": `customers "robot" opt_in_at robot`},
		"ALTER TABLE customers DROP robot":                                             {"customers": "", "source": ""},
		"ALTER TABLE customers DROP opt_in":                                            {"source": ""},
		"ALTER TABLE customers DROP opt_in_at":                                         {"source": ""},
		"ALTER TABLE customers DROP email":                                             {"letters": "", "people": ""},
		"ALTER TABLE customers DROP no":                                                {"notes": ""},
		"ALTER TABLE notes DROP shared":                                                {"notes": ""},
		"DROP TABLE customers":                                                         {"customers": "", "letters": "", "notes": "", "people": "", "source": ""},
	} {
		want := answers{
			"customers": `.id;"robot"`, "letters": ".email~customers.email;", "notes": `.tenant.no=customers.tenant.no;"shared".author=customers.id;`,
			"people": "customers.id.email", "source": `customers "opt_in" opt_in_at opt_in`,
		}
		for key, value := range differs {
			if want[key] = value; value == "" {
				delete(want, key)
			}
		}
		schematest.Exec(t, db.Admin, "BEGIN; "+change)
		live, err := schema.Load(t.Context(), schema.Over(db.Admin.PgConn()), start.Schema())
		schematest.Must(t, err)
		schematest.Exec(t, db.Admin, "ROLLBACK")
		saved, _ := start.History().Unsaved(nil)
		for how, s := range map[string]*Snapshot{"running": start.With(live), "restarted": Bind(peopleShop(), live, new(namehistory.History).Merge(saved, live))} {
			if diff := cmp.Diff(want, describePeople(s)); diff != "" {
				t.Errorf("%s, after %s (-want +got):\n%s", how, change, diff)
			}
			_, fitted := start.Problems()
			if problems, _ := s.Problems(); slices.ContainsFunc(problems, func(p Problem) bool { return !slices.Contains(fitted, p.Entry) }) {
				t.Errorf("%s, after %s: the proxy would not start: %v", how, change, problems)
			}
		}
	}
}

func TestProblemsOfPeople(t *testing.T) {
	conn := schematest.New(t, peopleSQL).Login()
	for want, spoil := range map[string]func(*Classification){
		`line 1: column customers.mail does not exist (did you mean "email"?)`:  func(c *Classification) { c.People[0].Aliases[0].Column = "mail" },
		`line 2: column customers.robt does not exist (did you mean "robot"?)`:  func(c *Classification) { c.Tables[0].NotPersonal = "robt" },
		"line 2: `not_personal` reads customers.email, which is protected":      func(c *Classification) { c.Tables[0].NotPersonal = "email IS NULL" },
		"line 2: `not_personal` of customers: it is not valid SQL":              func(c *Classification) { c.Tables[0].NotPersonal = "robot =" },
		"line 2: PostgreSQL rejects the `not_personal` of customers: it must":   func(c *Classification) { c.Tables[0].NotPersonal = "tenant" },
		"line 3: notes.no (integer) cannot be compared with customers.email":    func(c *Classification) { c.Tables[2].Routes[0].OtherColumns[1] = "email" },
		"line 4: PostgreSQL rejects the `when` of notes: operator does not":     func(c *Classification) { c.Tables[2].Routes[1].When = "shared = 1" },
		"line 5: column customers.agreed does not exist":                        func(c *Classification) { c.ConsentSources[0].Where = "agreed" },
		"line 5: column customers.refused does not exist":                       func(c *Classification) { c.ConsentSources[0].Withdraw = "refused = true" },
		"line 5: `since` needs a date or a timestamp, and customers.no is":      func(c *Classification) { c.ConsentSources[0].Since = "no" },
		"line 6: letters.day (date) can hold no id of the `people`; give its t": func(c *Classification) { c.Tables[1].Subject = Subject{Kind: SubjectColumn, Column: "day", Line: 6} },
	} {
		classification := peopleShop()
		spoil(classification)
		if _, err := Load(t.Context(), conn, classification); !strings.HasPrefix(fmt.Sprint(err), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("got %v\nwant only %s", err, want)
		}
	}
}
