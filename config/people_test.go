package config_test

import (
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/consentproxy/consentproxy/catalog"
)

func peopleFile(t *testing.T) string {
	t.Helper()
	data, err := os.ReadFile("testdata/people.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestEveryPeopleKey(t *testing.T) {
	table := func(name string) catalog.Name { return catalog.Name{Schema: "public", Name: name} }
	column := func(of, name string) catalog.ColumnName { return catalog.ColumnName{Table: table(of), Column: name} }
	refers := func(own, other string, line int) catalog.Subject {
		return catalog.Subject{Kind: catalog.SubjectReferences, Column: own, Other: column("customers", other), Line: line}
	}
	owned := func(when, other string, line int) catalog.SubjectRoute {
		return catalog.SubjectRoute{When: when, Kind: catalog.SubjectReferences, Columns: []string{"owner_id"}, Other: table(other), OtherColumns: []string{"id"}, Line: line}
	}
	want := &catalog.Classification{
		People: []catalog.People{
			{Name: "customer", ID: column("customers", "id"), Aliases: []catalog.ColumnName{column("customers", "email")}, Line: 3},
			{Name: "employee", ID: column("staff", "id"), Line: 4},
		},
		ConsentSources: []catalog.ConsentSource{{Purpose: "marketing", Table: table("customers"), Where: "opt_in", Since: "opt_in_at", Withdraw: "opt_in = false", Line: 7}},
		Tables: []catalog.Table{
			{
				Name: table("customers"), Line: 11, Default: catalog.PII, NotPersonal: "kind <> 'person'", NotPersonalLine: 11,
				Subject: catalog.Subject{Kind: catalog.SubjectColumn, Column: "id", Line: 3},
			},
			{Name: table("orders"), Line: 12, Subject: refers("customer_id", "id", 12)},
			{Name: table("members"), Line: 13, Subject: refers("customer_id", "id", 13)},
			{Name: table("newsletter"), Line: 14, Subject: refers("email", "email", 14)},
			{Name: table("notes"), Line: 15, Subject: catalog.Subject{Kind: catalog.SubjectRoutes, Line: 15}, Routes: []catalog.SubjectRoute{{
				Kind: catalog.SubjectReferences, Columns: []string{"tenant", "member_no"}, Other: table("members"), OtherColumns: []string{"tenant", "no"}, Line: 15,
			}}},
			{Name: table("comments"), Line: 16, Subject: catalog.Subject{Kind: catalog.SubjectRoutes, Line: 17}, Routes: []catalog.SubjectRoute{
				owned("owner_type = 'Order'", "orders", 18), owned("owner_type = 'Customer'", "customers", 19),
			}},
			{Name: table("unsubscribed"), Line: 20, Suppression: true, Subject: catalog.Subject{Kind: catalog.SubjectColumn, Column: "email", Line: 20}},
			{Name: table("staff"), Line: 4, Subject: catalog.Subject{Kind: catalog.SubjectColumn, Column: "id", Line: 4}},
		},
	}
	if diff := cmp.Diff(want, mustLoad(t, peopleFile(t)).Classification); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func TestPeopleFaults(t *testing.T) {
	const known = tables + "  b: {subject: id}\n"
	people := func(text string) string { return tables + "  a: {default: pii}\npeople:\n  " + text }
	subject := func(text string) string { return known + "  a:\n    subject: " + text }
	source := func(text string) string {
		return known + "  c: {default: pii}\n  d: {subject: session}\npurposes:\n  marketing:\n    consent_from: " + text
	}
	const from = "8: purposes.marketing.consent_from"
	for text, want := range map[string]string{
		people("Customer: {id: a.id}"):                  `5: people: "Customer" cannot name a kind of people`,
		people("'a:b': {id: a.id}"):                     `5: people: "a:b" cannot name a kind of people`,
		people("p:"):                                    `5: people.p: id is missing`,
		people("p: a.id"):                               `5: people.p: expected keys with values`,
		people("- {id: a.id}"):                          `4: people: expected keys with values`,
		people("p: {id: id}"):                           `5: people.p.id: "id" is not of the form table.column`,
		people("p: {id: [a.x, a.y]}"):                   `5: people.p.id: expected a single value`,
		people("p: {id: consent.consents.subject_id}"):  `5: people.p.id: "consent.consents.subject_id" is in the schema consent`,
		people("p: {id: a.id, aliasses: [a.email]}"):    `5: people.p: unknown key "aliasses" (did you mean "aliases"?)`,
		people("p: {id: a.id, aliases: [email]}"):       `5: people.p.aliases: "email" is not of the form table.column`,
		people("p: {id: a.id, aliases: [b.email]}"):     `5: people.p: the alias b.email is in a table that does not lead to a`,
		people("p: {id: a.id}\n  p: {id: b.id}"):        `6: people: "p" is already on line 5`,
		people("p: {id: a.id}\n  q: {id: a.number}"):    `6: people.q: a already has the ids of p`,
		known + "people: {p: {id: b.number}}":           `3: tables.b.subject: this table's subject follows from people.p`,
		known + "  a: {not_personal: robot}":            `4: tables.a.not_personal: this table's rows name nobody`,
		known + "  a: {suppression: true}":              `4: tables.a.suppression: this table's rows name nobody`,
		known + "  a: {subject: id, suppression: some}": `4: tables.a.suppression: expected true or false`,

		subject("session\n    not_personal: robot"):       `6: tables.a.not_personal: this table's rows name nobody`,
		subject("id\n    not_personal:"):                  `6: tables.a.not_personal: the value is missing`,
		subject("id\n    not_personal: kind = 'robot"):    `6: tables.a.not_personal: it is not valid SQL`,
		subject("id\n    not_personal: kind <> ‘person’"): `6: tables.a.not_personal: it has typographic quotes`,
		subject("id\n    not_personal: id IN (SELECT 1)"): `6: tables.a.not_personal: it has a subquery`,
		subject("[]"):                                            `5: tables.a.subject: the list has no route`,
		subject("[id, session]"):                                 `5: tables.a.subject: session cannot be one of several routes`,
		subject("{via: [], references: b.id}"):                   `5: tables.a.subject.via: the list is empty`,
		subject("{via: [x, y], references: b.id}"):               `5: tables.a.subject.references: via has 2 column(s), and this has 1`,
		subject("{via: [x, y], references: [b.x, c.y]}"):         `5: tables.a.subject.references: these columns are of several tables`,
		subject("{via: [x, x], references: [b.x, b.y]}"):         `5: tables.a.subject.via: the list has a column twice`,
		subject("{via: 'x, y', references: [b.x, b.y]}"):         `5: tables.a.subject.via: "x, y" is not of the form column`,
		subject("{column: x, via: y}"):                           `5: tables.a.subject: column holds the subject itself`,
		subject("\n      - x\n      - {when: 'x =', column: y}"): `7: tables.a.subject.when: it is not valid SQL`,
		subject("{when: 'x =', via: x, references: b.id}"):       `5: tables.a.subject.when: it is not valid SQL`,
		subject("{when: x, references: b.id}"):                   `5: tables.a.subject: via is missing`,
		subject("[x, {via: y, references: c.id}]"):               "5: tables.a.subject: via leads to c, which is not under `tables`",
		subject("[x, {when: z, via: y, references: a.id}]"):      `5: tables.a.subject: via goes round in a circle (a -> a)`,

		source("b"):                                               from + `: expected keys with values`,
		source("{table: b}"):                                      from + `: where is missing`,
		source("{where: x}"):                                      from + `: table is missing`,
		source("{table: e, where: x}"):                            from + ": e is not under `tables`",
		source("{table: c, where: x}"):                            from + `: the rows of c name nobody`,
		source("{table: d, where: x}"):                            from + `: the rows of d name nobody`,
		source("{table: b, where: WHERE x}"):                      from + `.where: it is not one SQL expression`,
		source("{table: b, where: x, since: now()}"):              from + `.since: "now()" is not of the form column`,
		source("{table: b, where: x, withdraw: SET x = false}"):   from + `.withdraw: it is not valid SQL; write it as after SET`,
		source("{table: b, where: x, withdraw: x = 0 WHERE y}"):   from + `.withdraw: it is more than a list of assignments`,
		source("{table: b, where: x, withdraw: 'x = 0, x = 1'}"):  from + `.withdraw: it sets x twice`,
		source("{table: b, where: x, withdraw: x = pg_sleep(1)}"): from + `.withdraw: it has a call of pg_sleep`,

		known + "purposes: {analytics: {consent_from: {table: b, where: x}}}": `4: purposes.analytics.consent_from: analytics needs no consent`,
	} {
		if got := problems(t, text); len(got) != 1 || !strings.HasPrefix(got[0], want) {
			t.Errorf("%s\n got %q\nwant %q", text, got, want)
		}
	}
}

func TestVersionFollowsPeople(t *testing.T) {
	text := peopleFile(t)
	version := func(old, replacement string) string {
		t.Helper()
		if !strings.Contains(text, old) {
			t.Fatalf("the file lacks %q", old)
		}
		return mustLoad(t, strings.Replace(text, old, replacement, 1)).Version
	}
	base := version("", "")
	seen := map[string]string{base: "the file"}
	for old, replacement := range map[string]string{
		"employee:": "worker:", "staff.id": "staff.number", "[customers.email]": "[customers.email, customers.phone]",
		"table: customers": "table: members", `where: "opt_in"`: `where: "agreed"`, " since: opt_in_at,": "", "opt_in = false": "opt_in = NULL",
		"  marketing:": "  research:", "<> 'person'": "= 'robot'", "[tenant, member_no]": "[member_no, tenant]", "members.no": "members.id",
		"'Order'": "'Sale'", "references: orders.id": "referenced_by: orders.id", ", suppression: true": "",
	} {
		got := version(old, replacement)
		if other, ok := seen[got]; ok {
			t.Errorf("a change of %q has the version of %s", old, other)
		}
		seen[got] = old
	}
	for old, replacement := range map[string]string{
		"people:": "\n# moved down\npeople:", "[customers.email]": "Customers.Email", "via: customer_id": "via: [customer_id]",
		"customers: {default: pii,": "customers: {subject: email, default: pii,", "orders: {": "orders: {suppression: false, ",
	} {
		if version(old, replacement) != base {
			t.Errorf("%q in place of %q changes the version", replacement, old)
		}
	}
	plain := tables + "  a: {default: pii}\n"
	if mustLoad(t, plain).Version != mustLoad(t, tables+"  a: {default: pii, suppression: false}\npeople: {}").Version {
		t.Error("keys that say nothing change the version")
	}
}
