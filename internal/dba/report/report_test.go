package report_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/dba/report"
)

const (
	database = "database: postgres://consentproxy@127.0.0.1:5432/shop\n"
	tables   = `tables:
  customers: {subject: email, columns: {email: {class: pii, scopes: [contact_info]}}}
  orders: {default: financial}
  care.visits: {subject: session, default: phi}
`
	clients = `unclassified: deny
audit: {readers: [dpo]}
clients:
  - {user: crm, allow: [marketing], require_subject: true}
  - {user: "legacy_*", mode: observe}
  - {user: shop, purpose: analytics}
`
)

func load(t *testing.T, text string) *config.Config {
	t.Helper()
	path := filepath.Join(t.TempDir(), "c.yaml")
	if err := os.WriteFile(path, []byte(database+text), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := config.Load(path)
	if err != nil {
		t.Fatalf("%v\n%s", err, text)
	}
	return cfg
}

func groupsOf(cfg *config.Config, stored []store.Group) []report.Group {
	return report.Build(cfg, stored, nil).Groups
}

func group(user, purpose, reason string, columns ...string) store.Group {
	return store.Group{DBUser: user, Purpose: purpose, Reason: reason, Columns: columns, Statement: "SELECT ?", Observed: 1}
}

func TestStatementsOfOneShapeAreOneGroup(t *testing.T) {
	var stored []store.Group
	for i, statement := range []string{
		"SELECT a$1 FROM t",
		"SELECT a FROM t WHERE id IN (?)",
		"select a from t where id in (?,?, -?);",
		"SELECT a FROM t WHERE id IN ($1, $2)",
		"INSERT INTO t VALUES (?, ?)",
		"INSERT INTO t VALUES (?, ?), (?, ?)",
	} {
		stored = append(stored, store.Group{Statement: statement, Hint: statement, Observed: 2, Rejected: 1, Last: time.Unix(int64(i), 0)})
	}
	groups := groupsOf(load(t, tables), stored)
	var shapes []string
	for _, g := range groups {
		shapes = append(shapes, g.Statement)
	}
	if want := []string{"SELECT a FROM t WHERE id IN (?)", "INSERT INTO t VALUES (?)", "SELECT a$1 FROM t"}; !slices.Equal(shapes, want) {
		t.Fatalf("got %q, want %q", shapes, want)
	}
	if g := groups[0]; g.Observed != 6 || g.Rejected != 3 || g.Last.Unix() != 3 || g.Hint != stored[3].Hint {
		t.Errorf("merged into %+v", g)
	}
}

func TestFixes(t *testing.T) {
	cfg := load(t, tables+clients)
	auditQuery := group("crm", "marketing", "purpose_forbidden")
	auditQuery.Statement = "SELECT * FROM __consent_events"
	tooDeep := group("shop", "", "limit_exceeded")
	tooDeep.Hint = "raise limits.depth"
	for _, c := range []struct {
		group store.Group
		want  string
	}{
		{group("new", "", "purpose_missing", "customers.email"), "at the end of the list.\nclients:\n  - {user: new, purpose: analytics}\n"},
		{group("legacy_bi", "", "purpose_missing", "care.visits.note"), "before the rule on line 10.\nclients:\n  - {user: legacy_bi, purpose: public_task, mode: observe}\n"},
		{group("crm", "", "purpose_missing", "customers.email"), "replaces the rule on line 9.\nclients:\n  - {user: crm, purpose: marketing, allow: [marketing], require_subject: true}\n"},
		{group("dpo", "", "purpose_missing", "consent.__consent_audit.subject_id"), "{user: dpo, purpose: analytics}"},
		{group("shop", "", "purpose_missing", "orders.total"), "resolves this already"},
		{group("shop", "", "purpose_missing", "care.visits.note"), "analytics, which is not enough for this statement; public_task is"},
		{group("crm", "research", "purpose_not_allowed"), "{user: crm, allow: [marketing, research], require_subject: true}"},
		{group("crm", "marketing", "purpose_not_allowed"), "resolves this already"},
		{group("crm", "marketing", "purpose_forbidden", "orders.total"), "{user: crm, allow: [marketing, analytics], require_subject: true}"},
		{group("crm", "marketing", "purpose_forbidden", "orders.total"), "purposes:\n  marketing: {classes: [pii, financial]}\n"},
		{auditQuery, "audit:\n  readers: [dpo, crm]\n"},
		{group("crm", "marketing", "subject_required", "customers.email"), "{user: crm, allow: [marketing]}"},
		{group("shop", "research", "subject_required", "care.visits.note"), "tables:\n  care.visits:\n    subject: COLUMN"},
		{group("shop", "research", "unfilterable", "customers.email", "orders.total"), "tables:\n  orders:\n    subject: COLUMN"},
		{group("shop", "research", "unfilterable", "customers.email"), "follow the hint"},
		{group("shop", "", "unclassified", "customers.email", "customers.age", "customers.city"), "  customers:\n    columns:\n      age: pii\n      city: pii\n"},
		{group("shop", "analytics", "unanalyzable"), "{user: shop, purpose: analytics, allow: [contractual]}"},
		{group("shop", "analytics", "unanalyzable"), "functions:\n"},
		{group("crm", "marketing", "scope_exceeded", "customers.email"), "email: {class: pii, scopes: [contact_info]}   # add the scope"},
		{group("crm", "marketting", "purpose_unknown"), "purposes:\n"},
		{group("crm", "marketing", "declassifies"), "follow the hint"},
		{group("crm", "marketing", "masked", "orders.total"), "gets masks"},
		{group("crm", "marketing", "consent_withdrawn"), "consent grant"},
		{group("crm", "marketing", "filtered"), "only the people who consent"},
		{group("shop", "", "limit_exceeded"), "limits:\n  statement_size: 128MiB\n"},
		{tooDeep, "limits:\n  depth: 8000\n"},
	} {
		var got string
		for _, fix := range groupsOf(cfg, []store.Group{c.group})[0].Fixes {
			got += fix.Advice + "\n" + fix.Config
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%+v:\n%s\nlacks\n%s", c.group, got, c.want)
		}
	}
}

func TestFixesForClientCode(t *testing.T) {
	code := group("crm", "marketing", "unanalyzable")
	code.Hint = "The configuration has `client_code: deny`, which ..."
	for _, c := range []struct {
		config string
		group  store.Group
		want   string
	}{
		{"client_code: deny\nclients: [{user: crm, purpose: marketing}]", code, "{user: crm, purpose: marketing, client_code: analyze}"},
		{"clients: [{user: crm, purpose: marketing, client_code: deny}]", code, "{user: crm, purpose: marketing, client_code: analyze}"},
		{"client_code: deny\nclients: [{user: crm, purpose: marketing, client_code: analyze}]", code, "resolves this already"},
		{"clients: [{user: crm, client_code: deny}]", group("crm", "research", "purpose_not_allowed"), "{user: crm, allow: [research], client_code: deny}"},
	} {
		var got string
		for _, fix := range groupsOf(load(t, tables+c.config), []store.Group{c.group})[0].Fixes {
			got += fix.Advice + "\n" + fix.Config
		}
		if !strings.Contains(got, c.want) || strings.Contains(got, "functions:") {
			t.Errorf("%s: got\n%s\nwant %s, and no function to declare", c.config, got, c.want)
		}
	}
}

func TestOneRuleResolvesAllOfAClientsGroups(t *testing.T) {
	for _, user := range []string{"etl", "null", `o'"x`, "a: {b} #c", "${HOME}", "esc\n\x1b[2J", "Zoë"} {
		stored := []store.Group{
			group(user, "", "purpose_missing", "orders.total"),
			group(user, "", "purpose_missing", "care.visits.note"),
			group(user, "research", "purpose_not_allowed"),
		}
		groups := groupsOf(load(t, tables+"clients: []"), stored)
		for _, g := range groups {
			for _, after := range groupsOf(load(t, tables+g.Fixes[0].Config), stored) {
				if !strings.Contains(after.Fixes[0].Advice, "resolves this already") {
					t.Errorf("%s leaves %+v", g.Fixes[0].Config, after)
				}
			}
		}
	}
}

func TestClassificationLinesNameTheColumnExactly(t *testing.T) {
	name := catalog.ColumnName{Table: catalog.Name{Schema: "Sales", Name: "a.b"}, Column: `it's "x": y`}
	groups := groupsOf(load(t, tables+clients), []store.Group{group("shop", "", "unclassified", name.String(), "and 3 more")})
	table := load(t, groups[0].Fixes[0].Config).Classification.Tables[0]
	if table.Name != name.Table || len(table.Columns) != 1 || table.Columns[0].Name != name.Column {
		t.Errorf("%s reads as %+v", groups[0].Fixes[0].Config, table)
	}
}
