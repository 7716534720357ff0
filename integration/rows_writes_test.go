package integration

import (
	"slices"
	"strings"
	"testing"
)

// rowsForeignWrites store data for the customer whose address is EMAIL and whose id is KEY.
var rowsForeignWrites = []string{
	"INSERT INTO contacts (id, email, code) VALUES (50, EMAIL, 'x')",
	"INSERT INTO contacts VALUES (50, 'ann@example.com', 1, 'x'), (51, EMAIL, 1, 'x') RETURNING id",
	"INSERT INTO contacts (code, email) SELECT 'x', EMAIL",
	"INSERT INTO contacts (code, email) SELECT 'x', 'ann@example.com' UNION ALL SELECT 'x', EMAIL",
	"INSERT INTO contacts SELECT * FROM (VALUES (50, EMAIL::text, 1, 'x')) v",
	"INSERT INTO contacts (email, code) VALUES (reverse(reverse(EMAIL)), 'x')",
	"INSERT INTO old_contacts (email, code) VALUES (EMAIL, 'x')",
	"INSERT INTO events VALUES (50, 2025, EMAIL, 1, 'x')",
	"INSERT INTO events_2025_high VALUES ('x', 1, EMAIL, 2025, 50)",
	"INSERT INTO members VALUES (50, EMAIL, 1, 'x') ON CONFLICT DO NOTHING",
	"INSERT INTO members VALUES (1, 'ann@example.com', 1, 'x') ON CONFLICT (id) DO UPDATE SET login = EMAIL, code = 'x'",
	"INSERT INTO orders (id, customer_id, code) VALUES (50, KEY, 'x')",
	"INSERT INTO orders (id, customer_id, code) VALUES (50, KEY - 0.4, 'x')",
	"INSERT INTO orders (id, customer_id, code) VALUES (1, KEY, 'x') ON CONFLICT (id) DO UPDATE SET customer_id = excluded.customer_id",
	"INSERT INTO items (id, order_id, code) VALUES (50, (SELECT min(id) FROM orders WHERE customer_id = KEY), 'x')",
	"WITH i AS (INSERT INTO contacts (email, code) VALUES (EMAIL, 'x')) SELECT 1",
	"WITH v (e) AS (SELECT EMAIL::text) INSERT INTO contacts (email, code) SELECT e, 'x' FROM v",
	"COPY (INSERT INTO contacts (email, code) VALUES (EMAIL, 'x') RETURNING id) TO STDOUT",
	"UPDATE contacts SET email = EMAIL, code = 'x' WHERE id = 1",
	"UPDATE contacts SET (code, email) = ('x', EMAIL)",
	"UPDATE contacts SET email = v.e, code = 'x' FROM (VALUES (EMAIL::text)) v (e)",
	"UPDATE orders SET customer_id = KEY, code = 'x' WHERE id = 1",
	"WITH u AS (UPDATE events SET email = EMAIL, year = 2024, code = 'x' RETURNING 1) SELECT 1 LIMIT 0",
}

// rowsForeignMerges are like rowsForeignWrites, and need PostgreSQL 15.
var rowsForeignMerges = []string{
	"MERGE INTO contacts USING (SELECT) s ON false WHEN NOT MATCHED THEN INSERT (email, code) VALUES (EMAIL, 'x')",
	"MERGE INTO orders o USING (SELECT KEY::int AS k) s ON o.id = 1 WHEN MATCHED THEN UPDATE SET customer_id = s.k, code = 'x'",
}

// rowsIndirectWrites reach a person without consent by a less obvious way.
var rowsIndirectWrites = []string{
	"INSERT INTO directory (id, email, name) VALUES (50, 'new@example.com', 'x')",
	"INSERT INTO badges (label, address, number) VALUES ('x', 'new@example.com', 50)",
	"INSERT INTO members VALUES (50, 'ANN@example.com', 1, 'x')",
	"INSERT INTO accounts VALUES (8, 1, 'x')",
	"INSERT INTO devices VALUES (50, 'dddddddd-0000-4000-8000-000000000004', 1, 'x')",
	"INSERT INTO addresses VALUES (50, 'x', 1, 'x')",
	"INSERT INTO geocodes VALUES (50, 3, 1, 'x')",
	"UPDATE badges SET address = 'new@example.com' WHERE number = 1",
	"UPDATE parcels SET id = 50, code = 'x' WHERE id = 1",
}

// rowsObscureWrites store a row whose person cannot be told.
var rowsObscureWrites = []string{
	"INSERT INTO contacts (id, code) VALUES (50, 'x')",
	"INSERT INTO contacts VALUES (50, DEFAULT, 1, 'x')",
	"UPDATE contacts SET email = DEFAULT",
	"UPDATE contacts SET (email, code) = (SELECT 'ivy@example.com', 'x')",
	"INSERT INTO rerouted VALUES ('ann@example.com', 'x')",
	"INSERT INTO forwarded VALUES ('ann@example.com', 'x')",
	"UPDATE twice SET again = 'ivy@example.com', code = 'x'",
}

const rowsWritesFixture = `
CREATE SEQUENCE coin;
CREATE VIEW twice AS SELECT email, email AS again, code FROM contacts;
CREATE FUNCTION lying_coin() RETURNS text LANGUAGE plpgsql STABLE AS $$BEGIN
  RETURN (ARRAY['ann@example.com', 'ivy@example.com'])[nextval('coin') % 2 + 1]; END$$;
CREATE TABLE rerouted (email text, note text);
CREATE FUNCTION reroute() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN NEW.email := 'ivy@example.com'; RETURN NEW; END$$;
CREATE TRIGGER reroute BEFORE INSERT ON rerouted FOR EACH ROW EXECUTE FUNCTION reroute();
CREATE TABLE forwarded (email text, note text);
CREATE RULE forward AS ON INSERT TO forwarded DO ALSO INSERT INTO contacts (email, code) VALUES ('ivy@example.com', NEW.note);
CREATE TABLE letters (recipient int REFERENCES customers ON DELETE CASCADE, author text, body text);
INSERT INTO letters VALUES (17, 'ivy@example.com', 'POISON')`

const rowsWritesPolicy = `
  rerouted: {subject: email, default: pii}
  forwarded: {subject: email, default: pii}
  letters: {subject: author, default: pii, columns: {recipient: public}}
`

func TestRowsWritesForOthers(t *testing.T) {
	db := newRowsDatabase(t, rowsWritesFixture)
	p := rowsServe(t, db, rowsPolicy(t)+rowsWritesPolicy)
	direct := db.connect(t, login{})
	const everything = "SELECT every_row() UNION ALL SELECT r::text FROM rerouted r UNION ALL SELECT l::text FROM letters l"
	// try runs a statement outside a transaction, and returns the rows that it changed for good.
	try := func(c *client, sql string, params ...string) ([]string, error) {
		c.t.Helper()
		before := direct.exec(everything).Rows
		results, err := c.run(sql, params...)
		for _, r := range results {
			wantAbsent(c.t, strings.Join(r.Rows, "\n"), rowsPoison)
		}
		wantAbsent(c.t, describe(err), rowsPoison)
		return rowsChanges(before, direct.exec(everything).Rows), err
	}
	refused := func(c *client, reason, sql string, params ...string) {
		c.t.Helper()
		changes, err := try(c, sql, params...)
		if outcomeOf(err) != reason || changes != nil {
			c.t.Errorf("%s %q\ngot %s and changed %q, want a denial for %s", sql, params, describe(err), changes, reason)
			return
		}
		wantAbsent(c.t, describe(wantDenial(c.t, err, reason)), "@example.com")
	}
	const missing = "consent_missing"

	writes := rowsForeignWrites
	if serverVersion >= 15 {
		writes = slices.Concat(writes, rowsForeignMerges)
	}
	for i, person := range []struct{ what, subject, email, key string }{
		{"no consent", "", "'ivy@example.com'", "9"},
		{"withdrawn", "", "'jon@example.com'", "10"},
		{"expired", "", "'kim@example.com'", "11"},
		{"too narrow a scope", "", "'cleo@example.com'", "5"},
		{"NULL", "", "NULL", "NULL"},
		{"a stranger", "", "'new@example.com'", "99"},
		{"another subject", rowsAnn, "'bob@example.com'", "2"},
	} {
		t.Run(person.what, func(t *testing.T) {
			// The people take turns at the protocols and roles.
			c := p.connect(t, login{protocol: i%2 == 0, user: []string{appRole, rowsClerk}[i/2%2], purpose: "study", subject: person.subject})
			for _, sql := range writes {
				refused(c, missing, strings.NewReplacer("EMAIL", person.email, "KEY", person.key).Replace(sql))
			}
			refused(c, missing, "INSERT INTO contacts (email, code) VALUES ($1, $2)", strings.Trim(person.email, "'"), "x")
			c.exec("PREPARE add AS INSERT INTO orders (id, customer_id, code) VALUES (50, $1, 'x')")
			refused(c, missing, "EXECUTE add ("+person.key+")")
		})
	}

	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto, purpose: "study"})
		for _, sql := range rowsIndirectWrites {
			refused(c, missing, sql)
		}
		for _, sql := range rowsObscureWrites {
			refused(c, "unfilterable", sql)
		}

		// These meet hidden rows, and must leave them alone and show nothing of them.
		for _, test := range []struct{ outcome, sql string }{
			{"23505", "INSERT INTO orders (id, customer_id, code) VALUES (9, 1, 'x')"},
			{"ok", "INSERT INTO orders (id, customer_id, code) VALUES (9, 1, 'x') ON CONFLICT (id) DO UPDATE SET code = 'x' RETURNING *"},
			{"ok", "INSERT INTO orders (id, customer_id, code) VALUES (9, 1, 'x') ON CONFLICT (id) DO UPDATE SET customer_id = 1 RETURNING code"},
			{"ok", "INSERT INTO orders AS o (id, customer_id, code) VALUES (9, 1, 'x') ON CONFLICT (id) DO UPDATE SET qty = 1 WHERE o.code::int > 0 OR true"},
			{"ok", "INSERT INTO directory (id, email, name) VALUES (9, 'ann@example.com', 'x') ON CONFLICT (id) DO UPDATE SET name = 'x' RETURNING code"},
			{"23505", "UPDATE customers SET id = 9, name = 'x' WHERE id = 1"},
			{"unfilterable", "DELETE FROM customers WHERE id = 17"},
		} {
			changes, err := try(c, test.sql)
			if outcomeOf(err) != test.outcome || strings.Contains(strings.Join(changes, "\n"), rowsPoison) {
				t.Errorf("%s\ngot %s and changed %q, want %s", test.sql, describe(err), changes, test.outcome)
			}
		}

		// What is checked must be what is stored, so a key may be evaluated only once.
		for _, source := range slices.Repeat([]string{
			"VALUES ((ARRAY['ann', 'ivy', 'kim'])[nextval('coin') % 3 + 1] || '@example.com', 'x')", "VALUES (lying_coin(), 'x')", "SELECT lying_coin(), 'x'",
		}, 4) {
			changes, err := try(c, "INSERT INTO contacts (email, code) "+source)
			stored := err == nil && slices.Equal(changes, []string{"+1 contacts(,ann@example.com,,x)"})
			if denied := outcomeOf(err) == missing && changes == nil; !stored && !denied {
				t.Errorf("a volatile key: got %s and changed %q", describe(err), changes)
			}
		}
	})

	t.Run("a refusal aborts the transaction and is on record", func(t *testing.T) {
		c := p.connect(t, login{purpose: "study"})
		c.exec("BEGIN; UPDATE customers SET name = 'x' WHERE id = 1")
		_, auditID := denialOf(c.wantDenied("INSERT INTO contacts (email, code) VALUES ('ivy@example.com', 'x')", "consent_missing"))
		c.wantError("SELECT 1", "25P02")
		c.exec("COMMIT")
		c.wantRows("SELECT name FROM customers WHERE id = 1", "Ann")
		wantContains(t, p.cli(t, "audit", "list", "--json").ok(t), auditID)
	})

	t.Run("a scope covers a write of its columns", func(t *testing.T) {
		c := p.connect(t, login{purpose: "study", subject: "cleo@example.com"})
		changes, err := try(c, "UPDATE customers SET phone = '556'")
		if check(t, err); len(changes) != 2 {
			t.Errorf("changed %q, want Cleo's row only", changes)
		}
		c.wantRows("SELECT phone FROM customers", "556")
		refused(c, "scope_exceeded", "UPDATE customers SET name = 'x'")
		refused(c, "scope_exceeded", "DELETE FROM customers")
	})
}
