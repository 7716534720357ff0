package integration

import (
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
)

// series joins the format, filled with 1 to n.
func series(n int, format, separator string) string {
	parts := make([]string, n)
	for i := range parts {
		parts[i] = strings.ReplaceAll(format, "#", strconv.Itoa(i+1))
	}
	return strings.Join(parts, separator)
}

func nested(n int, before, core, after string) string {
	return strings.Repeat(before, n) + core + strings.Repeat(after, n)
}

func TestLargeStatementsPass(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, "")
	terms, unions := series(1000, "id", " + "), series(1000, "SELECT city FROM patients", " UNION ")
	long := strings.Repeat("x", 20<<20)

	// Size is the same to both protocols, so they share the statements between them.
	for i, c := range []struct{ name, sql, want string }{
		{"20 MB", `SELECT length('` + long + `')`, strconv.Itoa(len(long))},
		{"100,000 rows", `SELECT count(*) FROM (VALUES ` + series(100_000, "(#, 'a')", ",") + `) v`, "100000"},
		{"100,000 items", `SELECT count(*) FROM patients WHERE id IN (` + series(100_000, "#", ",") + `)`, "3"},
		{"1,000 unions", `SELECT count(*) FROM (` + unions + `) u`, "2"},
		{"1,000 terms", `SELECT ` + terms + ` FROM patients WHERE id = 1`, "1000"},
		{"1,000 alternatives", `SELECT count(*) FROM patients WHERE ` + series(1000, "(id = # AND city <> '')", " OR "), "3"},
		{"5,000 branches", `SELECT CASE id ` + series(5000, "WHEN # THEN -#", " ") + ` END FROM patients WHERE id = 2`, "-2"},
		{"operators in a string", `SELECT length('` + strings.Repeat("1+(", 100_000) + `')`, "300000"},
	} {
		t.Run(c.name, func(t *testing.T) {
			p.connect(t, login{protocol: i%2 == 1}).wantRows(c.sql, c.want)
		})
	}

	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto})
		c.wantDenied(`SELECT length(ssn) + `+terms+` FROM patients`, "purpose_missing")
		c.wantDenied(`SELECT ssn FROM patients UNION `+unions, "purpose_missing")
		c.wantDenied(`SELECT '`+long[:2<<20]+`', ssn FROM patients`, "purpose_missing")
	})

	t.Run("under the row filter", func(t *testing.T) {
		p.grant(t, "ann", "marketing")
		c := p.connect(t, login{purpose: "marketing"})
		c.wantRows(`SELECT email FROM patients WHERE id IN (`+series(100_000, "#", ",")+`)`, "ann")
		insert := `INSERT INTO patients (id, email) VALUES ` + series(10_000, "(100 + #, 'ann')", ",")
		c.wantDenied(insert+`, (100 + 99999, 'bob') ON CONFLICT DO NOTHING`, "consent_missing")
		c.exec(`BEGIN`)
		c.exec(insert + ` ON CONFLICT DO NOTHING`)
		c.exec(`ROLLBACK`)
	})

	t.Run("a 20 MB parameter", func(t *testing.T) {
		if got := p.connect(t, login{}).value(`SELECT length($1)`, long); got != strconv.Itoa(len(long)) {
			t.Errorf("got %s", got)
		}
	})
}

func TestLimitExceeded(t *testing.T) {
	t.Parallel()
	const n = 50_000
	chain := "1" + strings.Repeat("+1", 200_000)
	p := newDatabase(t, clinicFixture+`SET check_function_bodies = off;
		CREATE FUNCTION deep_sql() RETURNS int LANGUAGE sql AS 'SELECT `+chain+`';
		CREATE FUNCTION deep_plpgsql() RETURNS int LANGUAGE plpgsql AS 'BEGIN RETURN `+chain+`; END'`,
	).serve(t, clinicTables+"limits: {statement_size: 2MiB}\n")

	for name, sql := range map[string]string{
		"size":                 `SELECT '` + strings.Repeat("x", 3<<20) + `'`,
		"terms":                `SELECT ` + chain,
		"unions":               series(n, "SELECT 1", " UNION ALL "),
		"casts":                `SELECT 1` + strings.Repeat("::int", n),
		"tests":                `SELECT 1` + strings.Repeat(" IS NULL", n),
		"collations":           `SELECT ''` + strings.Repeat(` COLLATE "C"`, n),
		"time zones":           `SELECT now()` + strings.Repeat(` AT TIME ZONE 'UTC'`, n),
		"negations":            `SELECT ` + strings.Repeat("NOT ", n) + `true`,
		"joins":                `SELECT FROM scratch` + strings.Repeat(" CROSS JOIN scratch", n),
		"calls":                `SELECT ` + nested(n, "abs(", "1", ")"),
		"subqueries":           `SELECT ` + nested(n, "(SELECT ", "1", ")"),
		"arrays":               `SELECT ARRAY` + nested(n, "[", "1", "]"),
		"cases":                `SELECT ` + nested(n, "CASE WHEN true THEN ", "1", " END"),
		"chains inside chains": `SELECT ` + nested(300, "(", "1", strings.Repeat("+1", 600)+")"),
		"a block":              `DO 'BEGIN PERFORM ` + chain + `; END'`,
		"a SQL function":       `SELECT deep_sql()`,
		"a PL/pgSQL function":  `SELECT deep_plpgsql()`,
	} {
		t.Run(name, func(t *testing.T) {
			for _, proto := range []protocol{simple, extended} {
				c := p.connect(t, login{protocol: proto, purpose: "analytics"})
				c.exec(`BEGIN`)
				c.wantDenied(sql, "limit_exceeded")
				c.wantStatus('E')
				c.exec(`ROLLBACK`)
			}
		})
	}

	t.Run("views that double at each level", func(t *testing.T) {
		ddl := `CREATE VIEW v0 AS SELECT ssn FROM patients; CREATE FUNCTION f0() RETURNS text LANGUAGE sql AS 'SELECT min(ssn) FROM patients';`
		for i := range 40 {
			ddl += fmt.Sprintf(`CREATE VIEW v%d AS TABLE v%d UNION ALL TABLE v%[2]d;
				CREATE FUNCTION f%[1]d() RETURNS text LANGUAGE plpgsql AS 'BEGIN RETURN f%[2]d() || f%[2]d(); END';`, i+1, i)
		}
		p.db.exec(t, ddl)
		c := p.connect(t, login{purpose: "analytics", params: map[string]string{"statement_timeout": "2s"}})
		for _, sql := range []string{`TABLE v40`, `SELECT f40()`} {
			if _, err := c.run(sql); outcomeOf(err) != "limit_exceeded" {
				wantDenial(t, err, "purpose_forbidden")
			}
		}
	})
}

// Together the statements are larger than the memory budget, so they have to take turns.
func TestManyLargeStatementsAtOnce(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, "limits: {statement_size: 4MiB, memory: 64MiB}\n")
	small := p.connect(t, login{})
	padding := strings.Repeat("x", 3<<20)

	var clients sync.WaitGroup
	for i := range 24 {
		c := p.connect(t, login{protocol: i%2 == 1})
		clients.Go(func() {
			sql := fmt.Sprintf(`SELECT %d AS c%[1]d WHERE '%s' <> ''`, i, padding)
			if results, err := c.run(sql); err != nil || results[0].Rows[0] != strconv.Itoa(i) {
				t.Errorf("client %d got %v and %s", i, results, describe(err))
			}
		})
	}
	defer clients.Wait()
	small.wantRows(`SELECT count(*) FROM patients`, "3")
}
