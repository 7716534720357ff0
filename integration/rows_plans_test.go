package integration

import (
	"fmt"
	"strings"
	"testing"
)

// The guest without consent has a code that is no number, and leads to the row of traps on which the policy fails.
const rowsPlansFixture = `
	CREATE TABLE guests (id int, email text, code text);
	INSERT INTO guests VALUES (1, 'ivy@example.com', 'POISON');
	INSERT INTO guests SELECT i, i || '@example.com', '1' FROM generate_series(2, 500) i;
	CREATE TABLE agreed AS SELECT i || '@example.com' AS subject FROM generate_series(2, 5000) i;
	CREATE INDEX ON agreed (subject);
	CREATE TABLE numbers (id int PRIMARY KEY);
	INSERT INTO numbers SELECT generate_series(1, 20000);
	CREATE TABLE traps (id int PRIMARY KEY, label text);
	INSERT INTO traps SELECT i, CASE i WHEN 1 THEN 'POISON' ELSE '1' END FROM generate_series(1, 20000) i;
	CREATE POLICY fallible ON traps USING (label::int = 1);
	ALTER TABLE traps ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY`

// Under these settings the cheapest place for a sort is a parallel scan of guests, below every join.
const rowsPlansSession = `
	CREATE TEMP TABLE picked AS SELECT 2 AS id;
	CREATE TEMP TABLE days AS SELECT generate_series(1, 3000) AS day;
	ANALYZE picked, days;
	SET parallel_setup_cost = 0; SET parallel_tuple_cost = 0; SET min_parallel_table_scan_size = 0; SET cpu_index_tuple_cost = 1;
	SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_hashagg = off`

// Each statement is also run directly behind a plain EXISTS, which must fail: that shows that the plan is forced.
func TestRowsErrorsUnderForcedPlans(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, rowsPlansFixture)
	if serverVersion >= 18 {
		db.exec(t, "ALTER TABLE guests ADD number int GENERATED ALWAYS AS (code::int) VIRTUAL")
	}
	p := db.serve(t, "tables: {guests: {subject: email, default: pii, columns: {id: public}}}")
	db.asSuperuser(t, `INSERT INTO consent.consents (consent_id, subject_id, purpose, scope, granted_at)
		SELECT gen_random_uuid(), subject, 'marketing', 'all_data', now() FROM agreed`, "ANALYZE guests, agreed, numbers, traps, consent.consents")
	direct, proxied := db.connect(t, login{}), p.connect(t, login{purpose: "marketing"})
	direct.exec(rowsPlansSession)
	proxied.exec(rowsPlansSession)

	const joined = " FROM guests g JOIN picked USING (id), days "
	for _, test := range []struct {
		since     int
		sql, want string
	}{
		{14, "SELECT code::int" + joined + "ORDER BY 1 LIMIT 1", "1"},
		{14, "SELECT DISTINCT code::int" + joined, "1"},
		{14, "SELECT code::int, count(*)" + joined + "GROUP BY 1", "1|3000"},
		{14, "SELECT max(n) FROM (SELECT count(*) OVER (PARTITION BY code::int) AS n" + joined + ") s", "3000"},
		{14, "SELECT count(code) FROM guests g JOIN traps USING (id) WHERE g.id < 9", "7"},
		{16, "SELECT count(DISTINCT code::int)" + joined, "1"},
		{16, "SELECT cardinality(array_agg(day ORDER BY code::int))" + joined, "3000"},
		{18, "SELECT count(*) FROM guests g WHERE number = 1", "499"},
		{18, "SELECT count(DISTINCT number)" + joined, "1"},
	} {
		if serverVersion < test.since {
			continue
		}
		plain := strings.Replace(test.sql, "guests g", "(SELECT * FROM guests WHERE EXISTS (SELECT FROM agreed WHERE subject = email)) g", 1)
		if _, err := direct.run(plain); !strings.Contains(describe(err), rowsPoison) {
			t.Errorf("%s\ndoes not meet the hidden row: %s", plain, describe(err))
		}
		if results, err := proxied.run(test.sql); err != nil || strings.Join(results[0].Rows, " ") != test.want {
			t.Errorf("%s\ngot %v, %s; want %s", test.sql, results, describe(err), test.want)
		}
	}

	// The planner adds code::int IS NOT NULL to the scan, where even a filter that is pinned there comes later.
	const least = "SELECT min(x) FROM (SELECT code::int AS x FROM guests WHERE id < 3 %s UNION ALL SELECT id FROM numbers) s"
	direct.exec("RESET ALL")
	direct.wantError(fmt.Sprintf(least, "AND EXISTS (SELECT FROM agreed WHERE subject = email) IS TRUE"), "22P02")
	proxied.exec("RESET ALL")
	proxied.wantRows(fmt.Sprintf(least, ""), "1")
}

// Each statement has a condition that fails or speaks, and asks about the hidden customer 9. What comes back must
// not depend on whether the guess at that name is right.
func TestRowsGuessesAtAHiddenRowChangeNothing(t *testing.T) {
	db := newRowsDatabase(t, looseCollation+`CREATE TABLE zeros AS SELECT 9 AS id, 0 AS n; CREATE TABLE crowd AS SELECT generate_series(0, 5000) AS n;
		CREATE DOMAIN loud AS int CHECK (noisy() = 0);
		CREATE VIEW sorted AS SELECT id, email, name FROM customers ORDER BY ROW(CASE WHEN name ^@ 'Aaa' OR id = 1 THEN 0 ELSE id END, '{}'::json);
		CREATE TABLE guarded_rows AS SELECT id, email, name FROM customers;
		ALTER TABLE guarded_rows ADD PRIMARY KEY (id), ENABLE ROW LEVEL SECURITY, FORCE ROW LEVEL SECURITY;
		CREATE POLICY speaks ON guarded_rows USING (announce(CASE id WHEN 9 THEN 'POISON' END));
		CREATE TABLE under_guarded AS SELECT id, name FROM customers;
		CREATE TYPE json_range AS RANGE (subtype = json[]); CREATE TABLE json_ranges AS SELECT '["{1}",)'::json_range AS r;
		CREATE VIEW over_guarded AS TABLE guarded_rows`)
	p := rowsServe(t, db, rowsPolicy(t)+"  guarded_rows: {row_security: trusted, subject: email, default: pii, columns: {id: public}}\n"+
		"  under_guarded: {subject: {via: id, references: guarded_rows.id}, columns: {name: pii}}")
	const several = "(SELECT generate_series(1, 2))"
	for _, from := range []string{
		"generate_series(1, 5000) p WHERE c.age = p AND p = " + several,
		"crowd p WHERE c.age = p.n AND p.n = " + several,
		"crowd p WHERE c.age = p.n AND (p.n = " + several + ") <> false",
		"crowd p WHERE c.age = p.n AND NOT (p.n <> " + several + ")",
		"crowd p WHERE c.age = p.n AND p.n IN (" + several + ")",
		"crowd p WHERE c.age = p.n AND p.n IN (SELECT 1 / n FROM zeros)",
		"crowd p WHERE c.age = p.n AND c.age IN (SELECT 1 / n FROM zeros)",
		"crowd p WHERE c.age = p.n AND c.id IN (SELECT id FROM zeros WHERE 1 / n = 1 LIMIT 1)",
		"crowd p WHERE c.age = p.n AND p.n IN (SELECT 1 / n FROM zeros WHERE id = c.id)",
		"crowd p WHERE c.age = p.n AND (p.n, 1) = (" + several + ", 1)",
		"crowd p, zeros z WHERE c.age = p.n AND c.id = z.id AND NOT (p.n <> 1 / z.n)",
		"(SELECT n AS m, n FROM crowd) p WHERE c.age = p.m AND p.n = " + several,
		"zeros z WHERE c.age = noisy()",
		"(SELECT noisy() AS n) p WHERE c.age = p.n",
		"zeros z WHERE c.age = 0::loud",
		"zeros z WHERE to_tsvector(c.name) @@ plainto_tsquery('')",
	} {
		wantSameForAnyGuess(t, p, "SELECT c.id FROM customers c, "+from+" AND c.id = 9 AND c.name ^@ 'GUESS'")
	}
	for _, sql := range []string{
		"WITH s AS MATERIALIZED (SELECT 'x' AS k) SELECT id FROM customers, s WHERE CASE WHEN name ^@ 'GUESS' THEN k::int END = 1",
		"SELECT id FROM customers WHERE CASE WHEN name ^@ 'GUESS' THEN 5000000000 END = tableoid",
		"SELECT id FROM customers WHERE CASE WHEN name ^@ 'GUESS' THEN nullif(1e400, 0) END = nullif(1::float8, 0)",
		"SELECT id FROM customers WHERE id = 9 AND CASE WHEN name ^@ 'GUESS' THEN 'a' END ILIKE 'a' COLLATE loose",
		"SELECT id FROM customers WHERE id = 9 AND CASE WHEN name ^@ 'GUESS' THEN ARRAY['a' COLLATE loose] END::text ILIKE 'a'",
		"SELECT id FROM customers WHERE id = 9 AND CASE WHEN name ^@ 'GUESS' THEN '" + strings.Repeat("a", 60000) + "' END LIKE '" + strings.Repeat("%a", 60000) + "'",
		"SELECT id FROM customers WHERE id = 9 AND CASE WHEN name ^@ 'GUESS' THEN (email::name)[0:1] END IS NULL",
		"SELECT id FROM customers WHERE id = 9 AND CASE WHEN name ^@ 'GUESS' THEN 1 / '0'::money::numeric END IS NULL",
		"SELECT c.id FROM crowd p TABLESAMPLE system(200) REPEATABLE (1), customers c WHERE name ^@ 'GUESS' AND p.n = c.age",
		"SELECT id FROM customers WHERE id = 1 OR name ^@ 'GUESS' AND age = current_setting('app.unset')::int",
		"SELECT id FROM zeros z WHERE EXISTS (SELECT FROM customers c WHERE c.id = z.id AND (c.id = 1 OR name ^@ 'GUESS' AND age = noisy()))",
		"SELECT id FROM customers WHERE id = 1 OR id = 9 AND name ^@ 'GUESS' AND code::int > 0",
		"SELECT id FROM customers WHERE (id = 9 AND name ^@ 'GUESS' AND 1 / age > 0) OR (id = 1 AND 1 / age > 0)",
		"SELECT c.id FROM customers c, zeros z WHERE c.id = z.id AND (c.id = 1 OR name ^@ 'GUESS' AND 1 / z.n > 0)",
		"SELECT id FROM customers c WHERE name ^@ 'GUESS' AND EXISTS (SELECT FROM zeros z WHERE z.id = 9 AND z.id = c.id AND 1 / z.n > 0)",
		"SELECT id FROM under_guarded WHERE name ^@ 'GUESS'",
		"SELECT id FROM guarded_rows WHERE name BETWEEN 'GUESS' AND 'GUESS Z'",
		"SELECT id FROM over_guarded WHERE name BETWEEN 'GUESS' AND 'GUESS Z'",
	} {
		wantSameForAnyGuess(t, p, sql)
	}
	// Since version 16, the planner moves the conditions on an outer join's nullable side into its ON.
	const guess, fallible = "name ^@ 'GUESS'", "address_id = " + several
	for _, sql := range []string{
		"SELECT s.id FROM zeros z LEFT JOIN (SELECT id FROM customers WHERE " + guess + " AND " + fallible + ") s ON s.id = z.id",
		"SELECT s.id FROM (SELECT id FROM customers WHERE " + guess + " AND (id = 1 OR " + fallible + ")) s RIGHT JOIN zeros z ON s.id = z.id",
		"WITH s AS (SELECT id FROM customers WHERE " + guess + " AND " + fallible + ") SELECT s.id FROM zeros z LEFT JOIN s ON s.id = z.id",
		"SELECT c.id FROM zeros z LEFT JOIN ((SELECT) s JOIN customers c ON " + guess + " AND " + fallible + ") ON c.id = z.id",
		"SELECT c.id FROM zeros z LEFT JOIN (customers c JOIN (SELECT " + several + " AS n) s ON " + guess + " AND age = s.n) ON c.id = z.id",
		"SELECT s.id FROM zeros z FULL JOIN (SELECT id FROM customers WHERE " + guess + " AND " + fallible + ") s ON s.id = z.id WHERE z.n = 0",
	} {
		wantSameForAnyGuess(t, p, sql)
	}
	if serverVersion >= 17 {
		for _, source := range []string{"customers s ON s.id = z.id AND " + guess + " AND " + fallible, "(SELECT id FROM customers WHERE " + guess + " AND " + fallible + ") s ON s.id = z.id"} {
			wantSameForAnyGuess(t, p, "MERGE INTO zeros z USING "+source+" WHEN NOT MATCHED BY SOURCE THEN UPDATE SET n = 0")
		}
	}
	for _, missing := range []string{"", " WHEN NOT MATCHED THEN DO NOTHING"} {
		for _, on := range []string{"c.age = 1 / z.n AND c.id = z.id", "c.age = (SELECT generate_series(1, 2)) AND c.id = z.id", "c.id = z.id AND z.n = 1 / c.age"} {
			if serverVersion >= 15 {
				wantSameForAnyGuess(t, p, "MERGE INTO customers c USING zeros z ON name ^@ 'GUESS' AND "+on+" WHEN MATCHED THEN UPDATE SET name = 'x'"+missing)
			}
		}
	}
	deep := strings.Repeat("[", 10000) + strings.Repeat("]", 10000)
	conditions := []string{
		"1 / int4(CASE WHEN § THEN NULL ELSE 1 END IS DISTINCT FROM NULL) = 1",
		"ARRAY[CASE WHEN § THEN '{a}'::text[] ELSE '{a,b}' END, '{a,b}'::text[]]::text[] IS NULL",
		"EXISTS (SELECT ROW(1) WHERE § UNION SELECT ROW('a'::text))",
		"EXISTS (SELECT FROM unnest(CASE WHEN § THEN ARRAY[ROW(1)] END) t (x text))",
		"(CASE WHEN § THEN ARRAY['1'::json] END)[1:1] = '{1}'",
		"'{1}' @> (CASE WHEN § THEN ARRAY['1'::json] END)[1:1]",
		"EXISTS (SELECT FROM (SELECT '{1}'::int[] AS a) t WHERE § HAVING array_agg(a[9:9]) IS NULL)",
		"EXISTS (WITH RECURSIVE r (x) AS (SELECT point(1, 1) WHERE § UNION ALL SELECT x FROM r) CYCLE x SET m USING p SELECT FROM r WHERE m)",
		"'{NULL}' @> CASE WHEN § THEN 'app=r/app'::aclitem END",
		"EXISTS (SELECT FROM (VALUES (1e400), (1)) v (x) WHERE § HAVING rank(1::float8) WITHIN GROUP (ORDER BY x) > 0)",
		"CASE WHEN § THEN websearch_to_tsquery('" + strings.Repeat("-", 40) + "a') IS NULL END",
		"CASE WHEN § THEN '" + deep + "'::jsonb END @> '" + deep + "'",
		`CASE WHEN § THEN EXISTS (SELECT FROM (SELECT coalesce(a, b) x FROM (VALUES ('a' COLLATE "C", 'b' COLLATE "POSIX"), ('c', 'd')) v (a, b)) s
			GROUP BY x HAVING count(*) > 0) END`,
		"CASE WHEN § THEN EXISTS (SELECT FROM json_ranges WHERE r < r) END",
	}
	if serverVersion >= 16 {
		conditions = append(conditions, `(CASE WHEN § THEN '\xff'::bytea END) IS JSON`)
	}
	for _, condition := range conditions {
		wantSameForAnyGuess(t, p, "SELECT count(*) FROM customers WHERE id = 9 AND "+strings.Replace(condition, "§", "name ^@ 'GUESS'", 1))
	}
	p.connect(t, login{purpose: "study"}).wantRows("SELECT id FROM sorted WHERE name > '' LIMIT 1", "1")
	wantSameForAnyGuess(t, p, "SELECT c.name FROM zeros z LEFT JOIN (customers c JOIN crowd p ON p.n = c.age) ON c.id = z.id AND p.n = 1 / z.n WHERE c.name ^@ 'GUESS'")
}

// wantSameForAnyGuess tries a statement under several plans, and under any further settings.
func wantSameForAnyGuess(t *testing.T, p *proxy, sql string, settings ...string) {
	t.Helper()
	for _, subject := range []string{"", rowsAnn} {
		c := p.connect(t, login{purpose: "study", subject: subject})
		plans := append([]string{""}, rowsPlans...)
		for _, setting := range settings {
			for _, plan := range append([]string{""}, rowsPlans...) {
				plans = append(plans, plan+setting)
			}
		}
		for _, plan := range plans {
			c.exec("RESET ALL;" + plan)
			right, _ := guessAnswer(c, sql, "Aaa")
			if wrong, _ := guessAnswer(c, sql, "Aab"); right != wrong {
				t.Errorf("%.300s\nsubject %q, %s\nright: %s\nwrong: %s", sql, subject, plan, right, wrong)
				return
			}
		}
		c.close()
	}
}

// guessAnswer returns all that a client learns from a guess, and its outcome, which must be no denial.
func guessAnswer(c *client, sql, guess string) (answer, outcome string) {
	c.t.Helper()
	c.notices = nil
	results, err := c.runTranscribed(strings.ReplaceAll(sql, "GUESS", guess))
	if reason, _ := denialOf(err); reason != "" {
		c.t.Fatalf("%s\n%s", sql, describe(err))
	}
	return fmt.Sprint(results, describe(err), len(c.notices)), outcomeOf(err)
}

// A condition that was tried once could fail on a later, hidden row, if a setting changes in between.
func TestRowsSettingChangesUnderACondition(t *testing.T) {
	db := newRowsDatabase(t, "CLUSTER customers USING customers_pkey")
	c := rowsServe(t, db, rowsPolicy(t)).connect(t, login{purpose: "study"})
	const from = " FROM customers WHERE (id = 1 OR id = 9 AND name ^@ 'Aaa') AND age >= current_setting('app.least')::int"
	c.exec("BEGIN; SET LOCAL app.least = 0")
	c.wantRows("SELECT set_config('app.least', 'x', true)"+from, "x")
	c.exec("SET LOCAL app.least = 0; DECLARE c CURSOR FOR SELECT id" + from)
	c.wantRows("FETCH c", "1")
	c.exec("SET LOCAL app.least = x")
	c.wantDenied("FETCH c", "unfilterable")
	c.exec("ROLLBACK; BEGIN; SET LOCAL app.least = 0; DECLARE c CURSOR WITH HOLD FOR SELECT id" + from)
	c.wantRows("FETCH c", "1")
	c.wantDenied("SET LOCAL app.least = x", "unanalyzable") // the commit would read on
	c.exec("ROLLBACK; SET app.least = 0")
	c.exec("DECLARE c CURSOR WITH HOLD FOR SELECT id" + from)
	c.exec("SET app.least = 1")
	c.wantRows("FETCH ALL c", "1")
}
