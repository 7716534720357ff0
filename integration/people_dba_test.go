package integration

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// Customers 1 to 12 and employees 1 to 3, with a table for each kind of route. Every table has the protected column body.
const everyRouteFixture = `
CREATE TABLE customers (id int PRIMARY KEY, email varchar(80), kind text, tenant int, no int, address_id int, opt_in bool, body text, UNIQUE (tenant, no));
INSERT INTO customers SELECT i, 'c' || i || '@example.com', CASE i WHEN 12 THEN 'group' ELSE 'person' END, i % 2, (i + 1) / 2, (i + 1) / 2, i % 3 = 0, '' FROM generate_series(1, 12) i;
CREATE TABLE staff AS SELECT i AS id, '' AS body FROM generate_series(1, 3) i;
CREATE TABLE addresses AS SELECT i AS id, '' AS body FROM generate_series(1, 7) i;
CREATE TABLE orders AS SELECT i AS id, i / 2 AS customer_id, '' AS body FROM generate_series(1, 25) i;
CREATE TABLE newsletter AS SELECT ' C' || i || '@Example.com' AS email, '' AS body FROM generate_series(2, 14) i;
CREATE TABLE unsubscribed AS SELECT 'c' || i || '@example.com' AS email, '' AS body FROM generate_series(4, 14) i;
CREATE TABLE notes AS SELECT tenant, no AS member_no, body FROM customers WHERE id > 1;
CREATE TABLE comments AS SELECT t AS owner_type, i AS owner_id, '' AS body FROM unnest('{Order,Customer,Other}'::text[]) t, generate_series(1, 9) i;
GRANT SELECT ON ALL TABLES IN SCHEMA public TO ` + proxyRole

const everyRouteTables = `
tables:
  customers: {not_personal: "kind <> 'person'", columns: &body {body: pii}}
  staff: {columns: *body}
  addresses: {subject: {via: id, referenced_by: customers.address_id}, columns: *body}
  orders: {subject: {via: customer_id, references: customers.id}, columns: *body}
  newsletter: {subject: {via: email, references: customers.email}, columns: *body}
  unsubscribed: {subject: email, suppression: true, columns: *body}
  notes: {subject: {via: [tenant, member_no], references: [customers.tenant, customers.no]}, columns: *body}
  comments:
    columns: *body
    subject:
      - {when: "owner_type = 'Order'", via: owner_id, references: orders.id}
      - {when: "owner_type = 'Customer'", via: owner_id, references: customers.id}
people:
  customer: {id: customers.id, aliases: [customers.email]}
  employee: {id: staff.id}
`

func TestCoverageCountsWhatAClientSees(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, everyRouteFixture)
	p := db.configure(t, everyRouteTables+"purposes: {research: {consent_from: {table: customers, where: opt_in}}}")
	for _, subject := range []string{"customer:1", "customer:2", "customer:4", "customer:5", "employee:2"} {
		p.grant(t, subject, "marketing")
	}
	db.exec(t, "DELETE FROM customers WHERE id = 5; UPDATE customers SET email = 'C8@example.com' WHERE id = 7")
	db.asSuperuser(t, `INSERT INTO consent.consents (consent_id, subject_id, purpose, scope, granted_at)
		SELECT gen_random_uuid(), s, 'marketing', 'all_data', now() FROM unnest('{C9@example.com,10,gone@example.com,gone@example.com}'::text[]) s`)

	type report struct {
		Tables []struct {
			Table          string
			Visible, Total int
		}
		Consents map[string]int
	}
	reports := map[string]report{}
	for _, purpose := range []string{"marketing", "research"} { // before any proxy has run
		var r report
		check(t, json.Unmarshal([]byte(p.cli(t, "consent", "coverage", purpose, "--json").ok(t)), &r))
		reports[purpose] = r
	}
	if got, want := fmt.Sprint(reports["marketing"].Consents), "map[await_rekey:2 fit_nobody:3 valid:9]"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	wantContains(t, p.cli(t, "check").ok(t), "warning: stored consents", "`consentproxy consent rekey`",
		"note: values of customers.email that fit several people, without regard to case and spaces: 1;")

	p.start(t)
	direct := db.connect(t, login{})
	for purpose, r := range reports {
		c, partly := p.connect(t, login{purpose: purpose}), 0
		for _, table := range r.Tables {
			c.wantRows("SELECT count(body) FROM "+table.Table, strconv.Itoa(table.Visible))
			direct.wantRows("SELECT count(body) FROM "+table.Table, strconv.Itoa(table.Total))
			if 0 < table.Visible && table.Visible < table.Total {
				partly++
			}
		}
		if partly < 7 {
			t.Errorf("%s: too few tables have both visible and hidden rows: %+v", purpose, r)
		}
	}
}

func TestCheckPrintsTheGrantsOfPeople(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, everyRouteFixture+"; REVOKE ALL ON ALL TABLES IN SCHEMA public FROM "+proxyRole+
		"; GRANT SELECT (body) ON customers, addresses, orders, newsletter, unsubscribed, notes, comments TO "+auditorRole)
	file := func(source string) string {
		return everyRouteTables + "purposes: {marketing: {consent_from: {table: customers, " + source + "}}}\nclients: [{user: " + auditorRole + ", purpose: marketing}]"
	}
	p := db.configure(t, file("where: opt_in, withdraw: opt_in = false"))
	for _, grant := range regexp.MustCompile(`GRANT (SELECT|UPDATE) [^;\n]+`).FindAllString(p.cli(t, "check").stdout, -1) {
		db.exec(t, grant)
	}
	wantAbsent(t, p.cli(t, "check").ok(t), "GRANT SELECT", "GRANT UPDATE")
	p.start(t)
	c := p.connect(t, login{user: auditorRole, purpose: "marketing"})
	for _, table := range []string{"customers", "addresses", "orders", "newsletter", "unsubscribed", "notes", "comments"} {
		if c.value("SELECT count(body) FROM "+table) == "0" && table != "addresses" {
			t.Errorf("no row of %s is visible", table)
		}
	}

	for _, source := range []string{"where: tenant", "where: kind = 1", "where: opt_in, withdraw: opt_in = now()"} {
		p.writeConfig(t, file(source))
		db.exec(t, "GRANT SELECT ON customers TO "+proxyRole)
		wantContains(t, p.cli(t, "check").stdout, ":18: error: PostgreSQL rejects")
	}
}

func TestConditionsThatTheServerRejects(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, everyRouteFixture)
	p := db.serve(t, everyRouteTables)
	p.grant(t, "customer:1", "marketing")
	c := p.connect(t, login{purpose: "marketing"})
	const comments = "SELECT count(body) FROM comments"
	for i, fault := range []struct{ old, replacement, message string }{
		{"kind <> 'person'", "kind", ":3: PostgreSQL rejects the `not_personal` of customers: it must be type boolean"},
		{"owner_type = 'Order'", "owner_id = 'Order'", ":13: PostgreSQL rejects the `when` of comments: a constant"},
		{"[customers.email]", "[customers.mail]", ":16: column customers.mail does not exist"},
		{"[tenant, member_no]", "member_no", ":9: tables.notes.subject.references: via has 1 column(s)"},
	} {
		p.reload(t, strings.Replace(everyRouteTables, fault.old, fault.replacement, 1))
		eventually(t, "the failed reload", func() bool { return strings.Count(p.log(t), "reload failed") == i+1 })
		wantContains(t, p.log(t), p.configPath+fault.message)
		c.wantRows(comments, "3")
	}
	p.writeConfig(t, everyRouteTables)

	c.exec("SET consent.purpose = 'contractual'")
	c.exec("ALTER TABLE comments RENAME owner_type TO kind")
	c.exec("SET consent.purpose = 'marketing'")
	c.wantRows(comments, "3")

	db.exec(t, "ALTER TABLE comments RENAME kind TO owner_type; ALTER TABLE comments ALTER owner_type TYPE int USING 0")
	eventually(t, "the warning", func() bool { return strings.Contains(p.log(t), "the schema has changed, and PostgreSQL rejects") })
	eventually(t, "the denial", func() bool {
		_, err := c.run(comments)
		return outcomeOf(err) == "unfilterable"
	})
	c.close()
	p.restart(t)
	c = p.connect(t, login{purpose: "marketing"})
	c.wantDenied(comments, "unfilterable")

	db.exec(t, "ALTER TABLE comments ALTER owner_type TYPE text USING 'Customer'")
	eventually(t, "the rows", func() bool {
		_, err := c.run(comments)
		return err == nil
	})
}

func TestTheIndexesThatCheckPrintsAreUsed(t *testing.T) {
	t.Parallel()
	const people = 3000
	db := newDatabase(t, everyRouteFixture+fmt.Sprintf(`;
		INSERT INTO customers SELECT i, 'c' || i || '@example.com', 'person', 1, i, i, true, '' FROM generate_series(100, %d) i;
		INSERT INTO newsletter SELECT upper(email), '' FROM customers WHERE id >= 100;
		INSERT INTO unsubscribed SELECT upper(email), '' FROM customers WHERE id >= 100;
		INSERT INTO notes SELECT tenant, no, '' FROM customers WHERE id >= 100`, people))
	// The rows that are not personal would have to be found by a scan.
	p := db.serve(t, strings.Replace(everyRouteTables, `not_personal: "kind <> 'person'", `, "", 1))
	found := p.cli(t, "check").ok(t)
	wantContains(t, found, "CREATE INDEX CONCURRENTLY ON customers (lower(btrim(email)))", "CREATE INDEX CONCURRENTLY ON newsletter (lower(btrim(email)))")
	for _, create := range regexp.MustCompile(`CREATE INDEX .*`).FindAllString(found, -1) {
		db.exec(t, create)
	}
	wantAbsent(t, p.cli(t, "check").ok(t), "CREATE INDEX")
	db.asSuperuser(t, `INSERT INTO consent.consents (consent_id, subject_id, purpose, scope, granted_at)
		SELECT gen_random_uuid(), 'customer:' || id, 'marketing', 'all_data', now() FROM customers WHERE id % 2 = 0`, "VACUUM ANALYZE")

	const few, linear = 100, 20 * people
	for _, test := range []struct {
		subject, sql string
		most         int
	}{
		{"C500@example.com", "SELECT body FROM customers", few},
		{"C500@example.com", "SELECT body FROM newsletter", few},
		{"C500@example.com", "SELECT body FROM notes", few},
		{"C500@example.com", "SELECT body FROM unsubscribed", linear},
		{"", "SELECT body FROM newsletter WHERE lower(btrim(email)) = 'c500@example.com'", few},
		{"", "SELECT body FROM newsletter", linear},
		{"", "SELECT body FROM newsletter WHERE 1 / length(body || 'x') > 0", linear},
		{"", "SELECT body FROM unsubscribed", linear},
		{"", "SELECT body FROM unsubscribed WHERE 1 / length(body || 'x') > 0", linear},
	} {
		c := p.connect(t, login{purpose: "marketing", subject: test.subject})
		c.exec("BEGIN; SET LOCAL work_mem = '64kB'; SET LOCAL hash_mem_multiplier = 1") // no hash of all the aliases fits, as in a large table
		before, _ := strconv.Atoi(c.value(rowsReadSoFar))
		rows := c.exec(test.sql).Rows
		after, _ := strconv.Atoi(c.value(rowsReadSoFar))
		if len(rows) == 0 || after == before || after-before > test.most {
			t.Errorf("%s for %q: got %d rows by reading %d, want some by reading at most %d", test.sql, test.subject, len(rows), after-before, test.most)
		}
		c.close()
	}
}

func TestRenamingAKindLosesNoWithdrawal(t *testing.T) {
	t.Parallel()
	w, mailer := serveOptIn(t, optInPeople+optInPurpose)
	w.withdrawByName("ann@example.com").want(200)
	w.db.exec(t, "UPDATE customers SET opt_in = true WHERE id = 1")
	w.reload(t, adminSection+strings.Replace(optInPeople, "customer:", "client:", 1)+optInPurpose)
	const cause = "withdrawals of the people named customer"
	eventually(t, "the reload to fail", func() bool { return strings.Contains(w.log(t), cause) })
	mailer.wantRows(mailed, "7")
	wantContains(t, w.cli(t, "check").stdout, cause)
}

func TestCheckFindsKeysThatLeadToOthers(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, `
		CREATE TABLE members (id int PRIMARY KEY, club int, no int, UNIQUE (club, no));
		CREATE TABLE notes (club int, member_no int, body text, FOREIGN KEY (club, member_no) REFERENCES members (club, no));
		GRANT SELECT ON members TO `+proxyRole).configure(t, "")
	const whole = "via: [club, member_no], references: [members.club, members.no]"
	for _, test := range []struct{ id, route, finding, says string }{
		{"id", "via: [club, member_no], references: [members.no, members.club]", "wrong_key", whole},
		{"id", "via: member_no, references: members.id", "wrong_key", whole},
		{"id", "via: member_no, references: members.no", "half_key", whole},
		{"no", whole, "half_key", "the id of member is only part of the key (club, no)"},
		{"id", whole, "", ""},
	} {
		p.writeConfig(t, "people: {member: {id: members."+test.id+"}}\ntables: {notes: {subject: {"+test.route+"}, columns: {body: pii}}}\n")
		if found := p.cli(t, "check", "--json").ok(t); test.finding == "" {
			wantAbsent(t, found, "wrong_key", "half_key")
		} else {
			wantContains(t, found, test.finding, test.says)
		}
	}
}

func TestMaskedAliasAddsNoPerson(t *testing.T) {
	t.Parallel()
	_, mailer := serveOptIn(t, strings.Replace(optInPeople, "people:", "without_consent: mask\npeople:", 1)+optInPurpose)
	wantUnfilterable(t, mailer, "SELECT c.id FROM customers c WHERE NOT EXISTS (SELECT FROM customers twin WHERE lower(twin.email) = lower(c.email) AND twin.id < c.id)")
}
