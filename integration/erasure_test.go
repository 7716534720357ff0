package integration

import "testing"

func TestErasureFromWithdrawalToVerifiedLog(t *testing.T) {
	t.Parallel()
	const ann = "ann@example.com"
	p := newDatabase(t, membersFixture).serve(t, membersConfig)
	p.withdraw(t, p.grant(t, ann, "marketing"))
	c := p.connect(t, login{purpose: "marketing", subject: ann, params: map[string]string{"application_name": "mail to " + ann}})
	c.wantDenied(`SELECT name AS "`+ann+`" FROM members`, "consent_withdrawn")
	head := p.verifyLog(t)

	direct := p.db.superuser(t)
	id := direct.value(`SELECT request_id FROM consent.erasure_requests`)
	wantContains(t, p.cli(t, "erasure", "run", id).ok(t), "members", "anonymize")
	direct.wantRows(`SELECT name FROM members ORDER BY id`, "Ann", "Bob")

	p.cli(t, "erasure", "run", id, "--yes").ok(t)
	direct.wantRows(`SELECT left(email, 6), name IS NULL FROM members ORDER BY id`, "erased|t", "bob@ex|f")
	wantAbsent(t, direct.value(`SELECT schema_to_xml('consent', true, false, '')`), ann)
	wantContains(t, p.cli(t, "audit", "list", "--event", "erased", "--json").ok(t), id, `"rows": 1`)
	p.verifyLog(t, "--head", head)
}

func TestErasureUnderPeopleTurnsNoNoIntoAYes(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, `
		CREATE TABLE customers (id serial PRIMARY KEY, email text, opt_in bool);
		INSERT INTO customers VALUES (7, 'ann@example.com', true), (8, 'home@example.com', true), (9, 'Home@example.com', true);
		CREATE TABLE orders (customer_id int REFERENCES customers, item text); INSERT INTO orders VALUES (7, 'hat'), (8, 'cap');
		GRANT SELECT, UPDATE ON customers, orders TO `+proxyRole).serve(t, `
people: {customer: {id: customers.id, aliases: [customers.email]}}
purposes: {marketing: {consent_from: {table: customers, where: opt_in}}}
tables:
  customers: {columns: {email: pii}, erase: anonymize}
  orders: {subject: customer_id, columns: {item: pii}, erase: retain}
`)
	for name, why := range map[string]string{"home@example.com": "customer:8, customer:9", "jo@example.com": "fits nobody"} {
		refused := p.cli(t, "erasure", "request", name)
		if wantContains(t, refused.stderr, why); refused.exitCode != 1 {
			t.Errorf("exit code %d", refused.exitCode)
		}
	}
	c := p.connect(t, login{purpose: "marketing"})
	c.wantRows(`SELECT item FROM orders ORDER BY 1`, "cap", "hat")
	done := p.cli(t, "erasure", "run", p.cli(t, "erasure", "request", "ANN@example.com").ok(t), "--yes")
	done.ok(t)
	wantContains(t, done.stderr, "the store keeps a withdrawal")
	c.wantRows(`SELECT item FROM orders`, "cap")
	p.verifyLog(t)
}
