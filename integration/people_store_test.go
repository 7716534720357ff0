package integration

import "testing"

const optInShop = `
	CREATE TABLE customers (id int PRIMARY KEY, kind text NOT NULL DEFAULT 'person', email text, opt_in boolean, opt_in_at timestamp);
	CREATE TABLE addresses (customer_id int REFERENCES customers, email text);
	CREATE TABLE staff (id int PRIMARY KEY, name text);
	CREATE TABLE orders (id int PRIMARY KEY, customer_id int REFERENCES customers, note text);
	INSERT INTO customers (id, email, opt_in) VALUES (1, 'Ann@example.com', true), (2, 'bob@example.com', false), (7, 'cy@example.com', true);
	INSERT INTO customers VALUES (9, 'robot', 'robot@example.com');
	INSERT INTO addresses VALUES (1, 'ann@work.example'), (1, 'family@example.com'), (2, 'Family@example.com');
	INSERT INTO staff VALUES (7, 'Sue');
	INSERT INTO orders VALUES (10, 1, 'for Ann'), (20, 2, 'for Bob');
	GRANT SELECT, UPDATE ON customers, addresses, staff TO consentproxy`

const (
	optInPeople = `
people:
  customer: {id: customers.id, aliases: [customers.email, addresses.email]}
  employee: {id: staff.id}
tables:
  customers: {not_personal: "kind <> 'person'", columns: {email: pii}}
  addresses: {subject: {via: customer_id, references: customers.id}, columns: {email: pii}}
  staff: {columns: {name: pii}}
  orders: {subject: {via: customer_id, references: customers.id}, columns: {note: pii}}
`
	optInPurpose = `
purposes:
  marketing:
    consent_from: {table: customers, where: "opt_in", since: opt_in_at, withdraw: "opt_in = false"}
`
	mailed = "SELECT id FROM customers WHERE email <> '' AND kind = 'person' ORDER BY id"
)

func TestFilterObjectsFollowTheSchemaAndTheFile(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, optInShop)
	p := db.serve(t, optInPeople+optInPurpose)
	mailer := p.connect(t, login{purpose: "marketing"})
	mailer.wantRows(mailed, "1", "7")
	mailer.wantRows("SELECT note FROM orders", "for Ann")

	admin := db.superuser(t)
	person := "consent." + admin.value(`SELECT proname FROM pg_proc WHERE proname LIKE 'person\_%'`)
	for name, want := range map[string]string{
		"customer:1": "customer:1", "1": "customer:1", " ANN@example.com ": "customer:1", "ann@work.example": "customer:1", "employee:7": "employee:7",
		"7": "none", "family@example.com": "none", "robot@example.com": "none", "customer:9": "none", "customer:x": "none", "": "none",
	} {
		if got := admin.value("SELECT coalesce("+person+"($1), 'none')", name); got != want {
			t.Errorf("%q is %s, want %s", name, got, want)
		}
	}
	for _, own := range []string{"SELECT " + person + "('1')", "TABLE " + admin.value(`SELECT oid::regclass FROM pg_class WHERE relname LIKE 'consenting\_%'`)} {
		if reason, _ := denialOf(errorOf(mailer.run(own))); reason == "" {
			t.Errorf("a client may run %s", own)
		}
	}

	// A second proxy has another condition, and each goes by its own.
	other := db.serve(t, optInPeople+"purposes: {marketing: {consent_from: {table: customers, where: 'NOT opt_in'}}}")
	other.connect(t, login{purpose: "marketing"}).wantRows(mailed, "2")
	awaitMailed := func(want string) {
		t.Helper()
		eventually(t, "the views to be back", func() bool {
			results, err := mailer.run("SELECT string_agg(id::text, ' ' ORDER BY id) FROM (" + mailed + ") m")
			if err != nil {
				wantDenial(t, err, "store_unavailable")
			} else if got := results[0].Rows[0]; got != want {
				t.Fatalf("mailed %s, want %s", got, want)
			}
			return err == nil
		})
	}
	awaitMailed("1 7")
	other.stop(t)

	admin.exec("BEGIN; SELECT consent.drop_views(); ALTER TABLE customers ALTER id TYPE bigint; COMMIT")
	awaitMailed("1 7")

	p.reload(t, optInPeople+"purposes: {marketing: {consent_from: {table: customers, where: 'opt_in = 1'}}}")
	eventually(t, "the reload to fail", func() bool { return len(p.logged(t, "reload failed; the old policy stays in force")) > 0 })
	wantContains(t, p.log(t), "consentproxy.yaml:10: PostgreSQL rejects", "boolean pg_catalog.= integer")
	awaitMailed("1 7")
}

func errorOf(_ []result, err error) error { return err }

func TestStartNamesThePrivilegesThatPeopleNeed(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, optInShop+"; REVOKE ALL ON customers FROM consentproxy; ALTER TABLE staff ENABLE ROW LEVEL SECURITY")
	wantContains(t, db.configure(t, optInPeople+optInPurpose).cli(t, "serve").stderr,
		"consentproxy.yaml:3: ", "GRANT SELECT (id, kind, email) ON public.customers TO consentproxy",
		"GRANT UPDATE (opt_in) ON public.customers TO consentproxy", "ALTER ROLE consentproxy BYPASSRLS")
}
