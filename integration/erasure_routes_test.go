package integration

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// Each row's label says whose it is: a for Ann, b for Bob, e for an employee, f for a firm, and x for nobody.
const erasureRoutesFixture = `
	CREATE TABLE homes (label text, id int PRIMARY KEY);
	INSERT INTO homes VALUES ('a', 1), ('ab', 2), ('af', 3), ('x', 4);
	CREATE TABLE customers (label text, id int PRIMARY KEY, email text, kind text);
	INSERT INTO customers VALUES ('a', 7, 'ann@example.com', 'person'), ('b', 8, 'bob@example.com', 'person'),
		('f', 9, 'firm@example.com', 'firm');
	CREATE TABLE stays (label text, customer_id int, home int);
	INSERT INTO stays VALUES ('a1', 7, 1), ('a2', 7, 2), ('b', 8, 2), ('a3', 7, 3), ('f', 9, 3);
	CREATE TABLE staff (label text, id int PRIMARY KEY, email text);
	INSERT INTO staff VALUES ('e', 7, 'eve@example.com');
	CREATE TABLE logins (label text, customer_id int REFERENCES customers, login text);
	INSERT INTO logins VALUES ('a1', 7, 'annie'), ('a2', 7, 'family'), ('b', 8, 'Family');
	CREATE TABLE orders (label text, id int PRIMARY KEY, customer_id int REFERENCES customers);
	INSERT INTO orders VALUES ('a', 8, 7), ('b', 7, 8), ('f', 9, 9), ('x', 10, NULL);
	CREATE TABLE members (label text, tenant text, no int, customer_id int, PRIMARY KEY (tenant, no));
	INSERT INTO members VALUES ('a1', 'north', 1, 7), ('a2', 'south', 2, 7), ('b1', 'south', 1, 8), ('b2', 'north', 2, 8);
	CREATE TABLE notes (label text, tenant text, member_no int, FOREIGN KEY (tenant, member_no) REFERENCES members);
	INSERT INTO notes VALUES ('a1', 'north', 1), ('a2', 'south', 2), ('b1', 'south', 1), ('b2', 'north', 2), ('x', NULL, 1);
	CREATE TABLE comments (label text, owner_type text, owner_id int);
	INSERT INTO comments VALUES ('a1', 'Order', 8), ('a2', 'Customer', 7), ('b1', 'Order', 7), ('b2', 'Customer', 8), ('f', 'Order', 9),
		('x1', 'Page', 7), ('x2', NULL, 7);
	CREATE TABLE messages (label text, sender int, recipient int, is_notice bool);
	INSERT INTO messages VALUES ('a1', 7, 7), ('a2', 7, NULL), ('ab', 7, 8), ('af', 7, 9), ('ax', 7, 99), ('b', NULL, 8);
	INSERT INTO messages VALUES ('f', 7, 7, true);
	CREATE TABLE newsletter (label text, id int, email text);
	INSERT INTO newsletter VALUES ('a1', 1, 'ann@example.com'), ('a2', 2, ' ANN@example.com '), ('b', 3, 'bob@example.com'),
		('f', 4, 'firm@example.com'), ('x', 5, 'jo@example.com');
	CREATE TABLE clicks (label text, newsletter_id int);
	INSERT INTO clicks VALUES ('a1', 1), ('a2', 2), ('b', 3), ('f', 4), ('x', 5);
	CREATE TABLE visits (label text, who text);
	INSERT INTO visits VALUES ('a1', 'customer:7'), ('a2', 'Ann@example.com'), ('a3', 'ANNIE'), ('ab', 'family'), ('b', '8'),
		('e1', 'employee:7'), ('e2', 'eve@example.com'), ('x', 'customer:70');`

const erasureRoutes = `
  homes: {subject: {via: id, referenced_by: stays.home}, RULE}
  stays: {subject: {via: customer_id, references: customers.id}, RULE}
  orders: {subject: {via: customer_id, references: customers.id}, RULE}
  members: {subject: {via: customer_id, references: customers.id}, RULE}
  notes: {subject: {via: [tenant, member_no], references: [members.tenant, members.no]}, RULE}
  comments: {RULE, subject: [
    {when: "owner_type = 'Order'", via: owner_id, references: orders.id},
    {when: "owner_type = 'Customer'", via: owner_id, references: customers.id}]}
  messages: {RULE, not_personal: is_notice, subject: [{via: sender, references: customers.id}, {via: recipient, references: customers.id}]}
`

const erasureRoutesWithPeople = `
people:
  customer: {id: customers.id, aliases: [customers.email, logins.login]}
  employee: {id: staff.id, aliases: [staff.email]}
tables:
  customers: {not_personal: "kind <> 'person'", columns: {secret: pii, email: pii}, erase: ERASE}
  staff: {RULE}
  logins: {subject: {via: customer_id, references: customers.id}, columns: {secret: pii, login: pii}, erase: ERASE}
  newsletter: {subject: {via: email, references: customers.email}, RULE}
  clicks: {subject: {via: newsletter_id, references: newsletter.id}, RULE}
  visits: {subject: who, RULE}` + erasureRoutes

const erasureRoutesWithoutPeople = `
tables:
  customers: {subject: email, not_personal: "kind <> 'person'", RULE}
  logins: {subject: {via: customer_id, references: customers.id}, RULE}` + erasureRoutes

func TestErasureChangesTheRowsThatTheProxyShows(t *testing.T) {
	t.Parallel()
	const ofAnn = "comments.a1 comments.a2 customers.a homes.a logins.a1 logins.a2 members.a1 members.a2 messages.a1 messages.a2 " +
		"notes.a1 notes.a2 orders.a stays.a1 stays.a2 stays.a3"
	for name, c := range map[string]struct {
		config, ofAnn string
		subjects      []string
	}{
		"without people": {erasureRoutesWithoutPeople, ofAnn, []string{"ann@example.com", "bob@example.com"}},
		"with people": {
			erasureRoutesWithPeople, ofAnn + " clicks.a1 clicks.a2 newsletter.a1 newsletter.a2 visits.a1 visits.a2 visits.a3",
			[]string{"customer:7", "Bob@example.com", "employee:7"},
		},
	} {
		for _, rule := range []string{"delete", "anonymize"} {
			t.Run(name+"/"+rule, func(t *testing.T) {
				t.Parallel()
				var tables []string
				fixture := erasureRoutesFixture
				for _, found := range regexp.MustCompile(`(?m)^  (\w+): .*(RULE|ERASE)`).FindAllStringSubmatch(c.config, -1) {
					tables = append(tables, found[1])
					fixture += "ALTER TABLE " + found[1] + " ADD secret text DEFAULT 'kept';"
				}
				db := newDatabase(t, fixture+"GRANT SELECT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO "+proxyRole)
				p := db.serve(t, strings.NewReplacer("RULE", "columns: {secret: pii}, erase: "+rule, "ERASE", rule).Replace(c.config))
				direct := db.superuser(t)
				for i, subject := range c.subjects {
					p.grant(t, subject, "marketing")
					shown := intactRows(p.connect(t, login{purpose: "marketing", subject: subject}), tables)
					shown = slices.DeleteFunc(shown, regexp.MustCompile(`\.\w*f`).MatchString)
					before := intactRows(direct, tables)
					p.cli(t, "erasure", "run", p.cli(t, "erasure", "request", subject).ok(t), "--yes").ok(t)
					after := intactRows(direct, tables)
					changed := slices.DeleteFunc(before, func(row string) bool { return slices.Contains(after, row) })
					if diff := cmp.Diff(shown, changed); diff != "" || len(changed) == 0 {
						t.Errorf("%s (-shown +changed):\n%s", subject, diff)
					}
					if diff := cmp.Diff(slices.Sorted(strings.FieldsSeq(c.ofAnn)), changed); i == 0 && diff != "" {
						t.Errorf("%s (-want +changed):\n%s", subject, diff)
					}
				}
				p.verifyLog(t)
			})
		}
	}
}

// intactRows returns the sorted tables and labels of the rows whose secret a client can read.
func intactRows(c *client, tables []string) (rows []string) {
	c.t.Helper()
	for _, table := range tables {
		labels := c.value("SELECT coalesce(string_agg('" + table + ".' || label, ' '), '') FROM " + table + " WHERE secret = 'kept'")
		rows = append(rows, strings.Fields(labels)...)
	}
	slices.Sort(rows)
	return rows
}
