package catalog

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/consentproxy/consentproxy/internal/database/namehistory"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

func TestMain(m *testing.M) { os.Exit(schematest.Main(m)) }

const shopSQL = `
	CREATE SCHEMA archive;
	CREATE TABLE customers (id int, email text, note text);
	CREATE TABLE orders (id int, customer int, total int);
	CREATE TABLE plain (id int, email text);
	CREATE TABLE events (id int, who text, what text) PARTITION BY LIST (id);
	CREATE TABLE events_1 PARTITION OF events FOR VALUES IN (1) PARTITION BY LIST (what);
	CREATE TABLE events_1a PARTITION OF events_1 DEFAULT;
	CREATE TABLE events_2 PARTITION OF events FOR VALUES IN (2);
	CREATE TABLE base (id int, owner text);
	CREATE TABLE cards (number text) INHERITS (base);
	CREATE TABLE sibling () INHERITS (base);
	CREATE FUNCTION spent() RETURNS int LANGUAGE sql AS 'SELECT 1'`

func public(name string) Name { return Name{"public", name} }

// table makes an entry from words such as "email:pii", "*:financial" for the default, and "@email" for the subject.
func table(name, words string) Table {
	entry := Table{Name: public(name)}
	for word := range strings.FieldsSeq(words) {
		switch column, class, _ := strings.Cut(word, ":"); {
		case column == "*":
			entry.Default = Class(class)
		case column == "@session":
			entry.Subject = Subject{Kind: SubjectSession}
		case column[0] == '@' && class != "":
			other, otherColumn, _ := strings.Cut(class, ".")
			entry.Subject = Subject{Kind: SubjectReferences, Column: column[1:], Other: ColumnName{public(other), otherColumn}}
		case column[0] == '@':
			entry.Subject = Subject{Kind: SubjectColumn, Column: column[1:]}
		default:
			entry.Columns = append(entry.Columns, Column{Name: column, Class: Class(class)})
		}
	}
	return entry
}

// shop returns the usual classification, in which changed entries replace or join the others.
func shop(changed ...Table) *Classification {
	tables := slices.DeleteFunc([]Table{
		table("customers", "@email email:pii note:public"),
		table("orders", "@customer:customers.id *:financial id:public"),
		table("events", "@who *:sensitive id:public"),
		table("cards", "@owner *:pci"),
	}, func(t Table) bool {
		return slices.ContainsFunc(changed, func(c Table) bool { return c.Name == t.Name })
	})
	return &Classification{
		Tables:    append(tables, changed...),
		Functions: []Function{{Name: public("spent"), Touches: []ColumnName{{public("plain"), "email"}}}},
	}
}

// ask answers "t.c" with a column's labels, "@t" with a table's route, and "f()" with a function's declaration.
func ask(s *Snapshot, question string) string {
	oid := func(name string) (found uint32) {
		for r := range s.Schema().Relations() {
			if r.Name == name && r.OID >= schema.FirstUserOID {
				found = r.OID
			}
		}
		return found
	}
	var answer []string
	if name, ok := strings.CutPrefix(question, "@"); ok {
		route := s.Route(oid(name))
		if route.Other != 0 {
			return route.Column + ":" + s.Schema().Relation(route.Other).Name + "." + route.OtherColumn
		}
		return map[SubjectKind]string{NoSubject: "none", SubjectSession: "session", SubjectColumn: route.Column}[route.Kind]
	}
	if name, ok := strings.CutSuffix(question, "()"); ok {
		columns, declared := s.Declared(s.Schema().FunctionsNamed("public", name)[0].OID)
		answer = append(answer, fmt.Sprint(declared))
		for _, c := range columns {
			answer = append(answer, s.Schema().Relation(c.Relation).Name+"."+c.Column)
		}
		return strings.Join(answer, " ")
	}
	name, column, isColumn := strings.Cut(question, ".")
	if !isColumn {
		return fmt.Sprint(s.Classified(oid(name)))
	}
	for _, label := range s.Labels(oid(name), column) {
		answer = append(answer, label.Column.String()+":"+string(label.Class))
	}
	slices.Sort(answer)
	return strings.Join(answer, " ")
}

type answers = map[string]string

var snapshotCases = []struct {
	name    string
	entries []Table  // in place of the usual ones
	steps   []string // each is seen on its own
	then    *Classification
	want    answers
}{
	{name: "as written", want: answers{
		"customers.email": "customers.email:pii", "customers.id": "", "customers.none": "", "orders.total": "orders.total:financial",
		"orders.id": "orders.id:public", "plain.email": "", "plain": "false", "customers": "true", "missing": "false",
		"@customers": "email", "@orders": "customer:customers.id", "@plain": "none", "spent()": "true plain.email",
		"events_1a.what": "events.what:sensitive", "events_1a.id": "events.id:public", "@events_1a": "who", "@events": "who",
		"base.id": "cards.id:pci", "base": "true", "@base": "owner", "sibling.id": "", "sibling": "false",
	}},
	{name: "a listed column overrides only the defaults beyond it", entries: []Table{table("events_1", "what:public *:pii")}, want: answers{
		"events_1.what": "events_1.what:public", "events_1a.what": "events_1.what:public", "events_2.what": "events.what:sensitive",
		"events.what": "events.what:sensitive events_1.what:public", "events.id": "events.id:public",
		"events_1.id": "events.id:public events_1.id:pii", "@events_1": "who",
	}},
	{name: "a second parent", steps: []string{"CREATE TABLE mixed () INHERITS (plain, customers)"}, want: answers{
		"plain.email": "customers.email:pii", "mixed.email": "customers.email:pii", "@plain": "email",
	}},
	{name: "a partition contradicts its parent", entries: []Table{table("events_2", "@what")}, want: answers{
		"@events": "none", "@events_2": "what", "@events_1": "who",
	}},
	{name: "a protected heir has no subject", entries: []Table{table("sibling", "*:pii")}, want: answers{"@base": "none"}},
	{name: "an open heir has no subject", entries: []Table{table("sibling", "*:public")}, want: answers{"@base": "owner"}},
	{name: "the parent lacks its heir's subject", entries: []Table{table("cards", "@number *:pci")}, want: answers{"@base": "none"}},
	{name: "a protected parent has no subject", entries: []Table{table("base", "*:pii")}, want: answers{"@base": "none", "@cards": "owner"}},
	{name: "renames", steps: []string{
		"ALTER TABLE customers RENAME email TO mail; ALTER TABLE customers RENAME id TO key; ALTER TABLE plain RENAME email TO e",
		`ALTER TABLE customers RENAME TO "a"".b"; ALTER TABLE orders SET SCHEMA archive`,
		`ALTER TABLE "a"".b" RENAME TO clients; ALTER SCHEMA archive RENAME TO attic`,
	}, want: answers{
		"clients.mail": "customers.email:pii", "orders.total": "orders.total:financial",
		"@clients": "mail", "@orders": "customer:clients.key", "spent()": "true plain.e",
	}},
	{name: "a renamed function", steps: []string{"ALTER FUNCTION spent RENAME TO paid"}, want: answers{"paid()": "false"}},
	{name: "a listed column keeps only its entry", steps: []string{"ALTER TABLE orders RENAME id TO key"}, want: answers{"orders.key": "orders.id:public"}},
	{name: "swapped columns", steps: []string{
		"ALTER TABLE customers RENAME email TO x; ALTER TABLE customers RENAME note TO email; ALTER TABLE customers RENAME x TO note",
	}, want: answers{
		"customers.note": "customers.email:pii customers.note:public", "customers.email": "customers.email:pii customers.note:public", "@customers": "none",
	}},
	{name: "a column under the default takes an open column's name", steps: []string{
		"ALTER TABLE orders DROP id; ALTER TABLE events RENAME id TO old",
		"ALTER TABLE orders RENAME total TO id; ALTER TABLE events RENAME what TO id",
		"ALTER TABLE events DETACH PARTITION events_2",
	}, want: answers{"orders.id": "orders.id:public orders.total:financial", "events_2.id": "events.id:public events.what:sensitive"}},
	{name: "a newcomer takes the name", steps: []string{
		"ALTER TABLE customers RENAME TO old; ALTER TABLE plain RENAME TO customers",
	}, want: answers{"old.email": "customers.email:pii", "customers.email": "customers.email:pii", "@orders": "customer:old.id"}},
	{name: "the file catches up with a replaced table", steps: []string{
		"ALTER TABLE customers RENAME TO old; CREATE TABLE customers (LIKE old)",
	}, then: shop(table("old", "@email email:pii")), want: answers{"@orders": "customer:customers.id", "@old": "email"}},
	{name: "a table does not gain a subject by a rename", entries: []Table{table("plain", "*:pii"), table("customers", "@session")}, steps: []string{
		"DROP TABLE customers; ALTER TABLE plain RENAME TO customers",
	}, want: answers{"@customers": "none", "customers.id": "plain.id:pii"}},
	{name: "detached", steps: []string{
		"ALTER TABLE events RENAME who TO person; ALTER TABLE events RENAME TO log",
		"CREATE TABLE events_3 PARTITION OF log FOR VALUES IN (3)",
		"ALTER TABLE log DETACH PARTITION events_1; ALTER TABLE log DETACH PARTITION events_3; ALTER TABLE cards NO INHERIT base",
		"DROP TABLE log",
	}, want: answers{
		"events_1a.what": "events.what:sensitive", "events_1.id": "events.id:public", "@events_1": "person", "@events_1a": "person",
		"@events_3": "person", "cards.id": "cards.id:pci", "base.id": "",
	}},
	{name: "the route's column is gone", steps: []string{"ALTER TABLE customers DROP email, DROP id"}, want: answers{"@customers": "none", "@orders": "none"}},
	{name: "the route's table is gone", steps: []string{"DROP TABLE customers"}, want: answers{"@orders": "none"}},
	{name: "the file moves to the new names", steps: []string{
		"ALTER TABLE customers RENAME email TO mail; ALTER TABLE orders RENAME total TO items; ALTER TABLE cards RENAME TO tokens",
	}, then: &Classification{Tables: []Table{
		table("customers", "mail:public"), table("orders", "*:financial items:public"), table("tokens", "*:deidentified"),
	}}, want: answers{"customers.mail": "customers.mail:public", "orders.items": "orders.items:public", "tokens.id": "tokens.id:deidentified"}},
}

func TestSnapshot(t *testing.T) {
	db := schematest.New(t, shopSQL)
	start, err := Load(t.Context(), db.Login(), shop())
	schematest.Must(t, err)
	for _, c := range snapshotCases {
		t.Run(c.name, func(t *testing.T) {
			schematest.Exec(t, db.Admin, "BEGIN")
			defer schematest.Exec(t, db.Admin, "ROLLBACK")
			classification := shop(c.entries...)
			running := Bind(classification, start.Schema(), &namehistory.History{})
			restarted := running
			for _, step := range c.steps {
				schematest.Exec(t, db.Admin, step)
				live, err := schema.Load(t.Context(), schema.Over(db.Admin.PgConn()), running.Schema())
				schematest.Must(t, err)
				saved, _ := restarted.History().Unsaved(nil)
				running, restarted = running.With(live), Bind(classification, live, new(namehistory.History).Merge(saved, live))
			}
			for how, s := range map[string]*Snapshot{"running": running, "restarted at each step": restarted} {
				if c.then != nil {
					s = Bind(c.then, s.Schema(), s.History())
				}
				got := answers{}
				for question := range c.want {
					got[question] = ask(s, question)
				}
				if diff := cmp.Diff(c.want, got); diff != "" {
					t.Errorf("%s (-want +got):\n%s", how, diff)
				}
			}
		})
	}
}

func TestLoadReportsEveryProblem(t *testing.T) {
	db := schematest.New(t, shopSQL+`; CREATE TABLE archive.letters (); CREATE INDEX by_id ON plain (id);
		CREATE DOMAIN key AS bigint; CREATE TABLE fine (a key, b varchar(9)); CREATE TABLE good (LIKE fine)`)
	classification := &Classification{
		Tables: []Table{
			table("custmers", "a:pii"), table("letters", ""), table("by_id", ""), table("plain", "@mail emial:pii later:pii"),
			table("orders", "@customer:customers.email"), table("events", "@id:nowhere.id"), table("later", "a:pii"),
			table("fine", "@a:customers.id"), table("good", "@b:customers.email"),
		},
		Functions: []Function{{Name: public("spend"), Line: 20, Touches: []ColumnName{{public("orders"), "totl"}}}},
	}
	for i := range classification.Tables {
		classification.Tables[i].Line = i + 1
	}
	classification.Tables[3].Columns[0].Line = 4
	classification.Tables[3].Columns[1].Optional = true
	classification.Tables[6].Optional = true

	_, err := Load(t.Context(), db.Login(), classification)
	want := []string{
		`line 1: table custmers does not exist (did you mean "customers"?)`,
		`line 2: table letters does not exist (did you mean "archive.letters"?)`,
		`line 3: by_id is not a table or a view`,
		`line 4: column plain.emial does not exist (did you mean "email"?)`,
		`line 4: column plain.mail does not exist (did you mean "email"?)`,
		`line 5: orders.customer (integer) cannot be compared with customers.email (text)`,
		`line 6: table nowhere does not exist`,
		`line 20: function spend does not exist (did you mean "spent"?)`,
		`line 20: column orders.totl does not exist (did you mean "total"?)`,
	}
	if diff := cmp.Diff(want, strings.Split(fmt.Sprint(err), "\n")); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}
