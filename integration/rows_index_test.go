package integration

import (
	"regexp"
	"strconv"
	"strings"
	"testing"
)

const rowsCrowd = `
INSERT INTO addresses SELECT i, 'Oslo', 1, '1' FROM generate_series(100, 5000) i;
INSERT INTO customers (id, email, name, age, code, address_id) SELECT i, i || '@example.com', 'n' || i, 30, '1', i FROM generate_series(100, 5000) i;
INSERT INTO orders (id, customer_id, qty, code) SELECT i, i, 1, '1' FROM generate_series(100, 5000) i;
INSERT INTO items (id, order_id, amount) SELECT i, i, 1 FROM generate_series(100, 5000) i;
INSERT INTO members SELECT i, i || '@example.com', 1 FROM generate_series(100, 5000) i;
INSERT INTO accounts SELECT i, 1 FROM generate_series(100, 5000) i;
INSERT INTO devices SELECT i, md5(i::text)::uuid, 1 FROM generate_series(100, 5000) i;
INSERT INTO events SELECT i, 2024, i || '@example.com', 1 FROM generate_series(100, 5000) i;
CREATE INDEX ON events (email);
UPDATE customers SET tags = ARRAY[id], prefs = jsonb_build_object('k', id) WHERE id >= 100;
CREATE INDEX ON customers USING gin ((ARRAY[name])); CREATE INDEX ON customers USING gin (tags); CREATE INDEX ON customers USING gin (prefs);
CREATE INDEX ON customers USING gin (to_tsvector('simple', name)); CREATE INDEX ON customers (nullif(name::varchar, ''));
CREATE TABLE sessions AS SELECT i AS id, i AS customer_id, ARRAY[i] AS others FROM generate_series(100, 5000) i; CREATE INDEX ON sessions (id);
CREATE VIEW tagged AS SELECT id, email, name, coalesce(tags, '{}') AS tags, nullif(age, 0) AS age FROM customers;
GRANT SELECT ON sessions TO PUBLIC; GRANT SELECT, UPDATE ON tagged TO PUBLIC`

// rowsReadSoFar counts the table rows and index entries that the session has read lately, the store's included.
const rowsReadSoFar = "SELECT sum(pg_stat_get_xact_tuples_returned(oid)) FROM pg_class WHERE oid >= 16384"

// rowsTenants gives each table a policy that fails without a setting. It hides no row.
const rowsTenants = `;
DO $$DECLARE name text; BEGIN
	FOREACH name IN ARRAY '{addresses,customers,orders,items,members,accounts,devices,events,sessions}'::text[] LOOP
		EXECUTE format('ALTER TABLE %I ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY', name);
		EXECUTE format($p$CREATE POLICY tenant ON %I USING (id > -current_setting('app.tenant')::int)$p$, name);
	END LOOP;
END$$`

func TestRowsLookupsUseIndexes(t *testing.T) {
	t.Run("plain", func(t *testing.T) { testLookups(t, rowsCrowd, rowsPolicy(t), nil) })
	// Row security itself keeps PostgreSQL from an index where a condition is not leakproof. An address is denied.
	t.Run("under row security", func(t *testing.T) {
		leaky := regexp.MustCompile(`&&|@|nullif\(name|coalesce\(s|login =|s.n::int|addresses`)
		testLookups(t, rowsCrowd+rowsTenants, trusting(rowsPolicy(t), "customers", "orders"), leaky)
	})
}

func testLookups(t *testing.T, fixture, policy string, except *regexp.Regexp) {
	db := newRowsDatabase(t, fixture)
	p := rowsServe(t, db, policy)
	db.asSuperuser(t, `INSERT INTO consent.consents (consent_id, subject_id, purpose, scope, granted_at)
		SELECT gen_random_uuid(), s, 'study', 'all_data', now()
		FROM generate_series(100, 5000, 2) i, unnest(ARRAY[i || '@example.com', i::text, md5(i::text)::uuid::text]) s`, "VACUUM ANALYZE")

	const (
		email = "500@example.com"
		uuid  = "cee63112-1c2e-c923-2f3a-2f028ad5c89b" // md5('500')
	)
	for _, test := range []struct{ sql, key, subject string }{
		{"SELECT id FROM sessions s WHERE id = $1 AND EXISTS (SELECT FROM customers c WHERE c.id = s.customer_id AND name <> '')", "500", email},
		{"SELECT name FROM customers c WHERE email = $1 AND EXISTS (SELECT FROM sessions s WHERE s.id = c.id)", email, email},
		{"SELECT name FROM customers WHERE id = $1", "500", email},
		{"SELECT name FROM customers WHERE id = $1::bigint FOR UPDATE", "500", email},
		{"SELECT name FROM customers WHERE email = $1", email, email},
		{"SELECT name FROM customers WHERE email = lower($1)", email, email},
		{"SELECT name FROM customers WHERE id IN ($1, 501, 503)", "500", email},
		{"SELECT name FROM customers WHERE id = $1 OR email = '501@example.com'", "500", email},
		{"SELECT name FROM customers WHERE id = ANY ($1)", "{500,501}", email},
		{"SELECT name FROM customers WHERE id BETWEEN $1 AND 501", "500", email},
		{"SELECT name FROM customers WHERE id BETWEEN $1 AND $1 + 1", "500", email},
		{"SELECT name FROM customers WHERE id IN (SELECT unnest($1::int[]))", "{500}", email},
		{"SELECT name FROM customers WHERE id = (SELECT $1::int)", "500", email},
		{"SELECT name FROM customers WHERE code::int > 0 AND id = $1 AND name LIKE 'n%'", "500", email},
		{"SELECT * FROM (SELECT id, name FROM customers) s WHERE id = $1", "500", email},
		{"SELECT name FROM directory WHERE id = $1", "500", email},
		{"SELECT name FROM directory WHERE id = $1 AND code::int > 0", "500", email},
		{"SELECT units FROM spending WHERE customer_id = $1", "500", email},
		{"SELECT name, qty FROM orders o JOIN customers c ON c.id = o.customer_id WHERE o.id = $1", "500", email},
		{"SELECT name, qty FROM customers c LEFT JOIN orders o ON o.customer_id = c.id AND o.code::int > 0 WHERE c.id = $1", "500", email},
		{"SELECT name FROM customers WHERE id IN (SELECT value::int FROM jsonb_array_elements_text($1) LIMIT 5)", "[500]", email},
		{"SELECT name FROM customers WHERE id IN (SELECT code::int + 499 FROM orders WHERE id = $1)", "500", email},
		{"UPDATE customers SET name = 'x' WHERE id IN (SELECT id FROM customers WHERE email = $1 LIMIT 9 FOR UPDATE SKIP LOCKED) RETURNING id", email, email},
		{"SELECT name FROM sessions s LEFT JOIN customers c ON c.id = nullif(s.customer_id, 0) WHERE s.id = $1", "500", email},
		{"SELECT name FROM sessions s LEFT JOIN customers c ON c.id = ANY (coalesce(s.others, '{}')) WHERE s.id = $1", "500", email},
		{"SELECT name FROM sessions s JOIN tagged t ON t.id = s.customer_id WHERE s.id = $1 AND cardinality(tags) > 0 AND age > 0", "500", email},
		{"UPDATE tagged SET name = 'x' WHERE id = $1 RETURNING id", "500", email},
		{"SELECT name FROM customers WHERE $1 && tags", "{500}", email},
		{"SELECT name FROM customers WHERE ARRAY[name] @> $1", "{n500}", email},
		{"SELECT name FROM customers WHERE $1 <@ prefs", `{"k": 500}`, email},
		{"SELECT name FROM customers WHERE nullif(name::varchar, '') = $1", "n500", email},
		{"SELECT name FROM customers WHERE plainto_tsquery('simple'::regconfig, $1) @@ to_tsvector('simple'::regconfig, name)", "n500", email},
		{"SELECT name FROM sessions s LEFT JOIN (SELECT id, name FROM customers WHERE age > $1::text::int % 9) c ON c.id = s.customer_id WHERE s.id = $1::int", "500", email},
		{"SELECT name FROM customers WHERE id = as_number($1) OR email = 'nobody'", "500", email},
		{"SELECT name FROM customers WHERE (id = $1 AND code::int > 0) OR email = 'nobody'", "500", email},
		{"SELECT name FROM customers c WHERE EXISTS (SELECT FROM orders o WHERE o.id = $1 AND o.customer_id = c.id AND o.code::int > 0)", "500", email},
		{"MERGE INTO customers c USING (VALUES ($1::text), ('501')) s (n) ON c.id = s.n::int WHEN MATCHED THEN UPDATE SET name = 'x'", "500", email},
		{`MERGE INTO orders o USING (SELECT j::int AS n FROM jsonb_array_elements($1) j LIMIT 2) s ON o.id = n
			WHEN MATCHED THEN UPDATE SET code = '1' WHEN NOT MATCHED THEN DO NOTHING`, "[500]", email},
		{"SELECT amount FROM items WHERE id = $1", "500", email},
		{"SELECT city FROM addresses WHERE id = $1", "500", email},
		{"SELECT points FROM members WHERE login = $1", "500@EXAMPLE.COM", email},
		{"SELECT score FROM events WHERE year = 2024 AND email = $1", email, email},
		{"SELECT balance FROM accounts WHERE id = $1", "500", "500"},
		{"SELECT battery FROM devices WHERE holder = $1", uuid, uuid},
		{"UPDATE customers SET name = 'x' WHERE id = $1 AND code::int > 0 RETURNING id", "500", email},
		{"DELETE FROM orders WHERE id = $1 RETURNING id", "500", email},
	} {
		if except != nil && except.MatchString(test.sql) || serverVersion < 15 && strings.HasPrefix(test.sql, "MERGE") {
			continue
		}
		t.Run(test.sql, func(t *testing.T) {
			c := p.connect(t, login{user: rowsClerk})
			c.exec("SET plan_cache_mode = force_generic_plan; SET app.tenant = 9")
			literal := strings.ReplaceAll(test.sql, "$1", rowsLiteral(test.key))
			for _, subject := range []string{"", test.subject} {
				rowsBecome(c, "study", subject)
				plan := strings.Join(c.exec("EXPLAIN (COSTS off) "+literal).Rows, "\n")
				wantContains(t, plan, "Index Cond")
				wantAbsent(t, plan, "Seq Scan")
				// A plan can also read the whole of an index, so count what is read.
				rowsWantFewReads(c, plan, literal)
				rowsWantFewReads(c, plan, test.sql, test.key)
			}
		})
	}
}

func rowsWantFewReads(c *client, plan, sql string, params ...string) {
	c.t.Helper()
	reads := func() int {
		c.exec("SAVEPOINT s; SET consent.purpose = contractual")
		n, err := strconv.Atoi(c.value(rowsReadSoFar))
		check(c.t, err)
		c.exec("ROLLBACK TO s")
		return n
	}
	c.exec("BEGIN")
	before := reads()
	if tag := c.exec(sql, params...).Tag; !strings.HasSuffix(tag, " 1") {
		c.t.Errorf("%s\nis answered by %s, want one row", sql, tag)
	}
	if n := reads() - before; n < 1 || n > 100 {
		c.t.Errorf("%s\nread %d rows to find one; with a literal key its plan is\n%s", sql, n, plan)
	}
	c.exec("ROLLBACK")
}
