package integration

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

var rounds = flag.Int("rounds", 1, "multiplies the number of generated statements and sessions")

func generatedSchema() string {
	var ddl string
	for _, table := range generatedTableNames {
		columns := generatedTables[table]
		ddl += fmt.Sprintf("CREATE TABLE %s (%s int, UNIQUE (id), CHECK (%s >= 0));", table, strings.Join(columns, " int, "), columns[2])
	}
	return ddl
}

// demandedFunction returns the columns without which PostgreSQL refuses to plan a statement.
const demandedFunction = `
CREATE FUNCTION demanded(statement text, columns text[]) RETURNS SETOF text LANGUAGE plpgsql AS $$
DECLARE
  name text;
BEGIN
  EXECUTE 'EXPLAIN ' || statement;
  FOREACH name IN ARRAY columns LOOP
    BEGIN
      PERFORM set_config('role', 'without ' || name, true);
      EXECUTE 'EXPLAIN ' || statement;
    EXCEPTION WHEN insufficient_privilege THEN
      RETURN NEXT name;
    END;
    RESET ROLE;
  END LOOP;
END $$`

// newPrivilegeOracle makes a database, and for each column a role that may do everything but use it.
func newPrivilegeOracle(t *testing.T) (_ *database, columns []string) {
	t.Helper()
	for _, table := range generatedTableNames {
		for _, column := range generatedTables[table] {
			columns = append(columns, table+"."+column)
		}
	}
	ddl := generatedSchema()
	for _, missing := range columns {
		newRole(t, "without "+missing, "")
		for _, granted := range columns {
			table, column, _ := strings.Cut(granted, ".")
			if granted != missing {
				ddl += fmt.Sprintf(`GRANT SELECT (%s), INSERT (%[1]s), UPDATE (%[1]s) ON %s TO "without %s";`, column, table, missing)
			}
			if !strings.HasPrefix(missing, table+".") {
				ddl += fmt.Sprintf(`GRANT DELETE ON %s TO "without %s";`, table, missing)
			}
		}
	}
	return newDatabase(t, ddl+demandedFunction), columns
}

// TestColumnsAreThosePostgreSQLDemands compares the columns in each denial's event with those for which
// PostgreSQL demands a privilege. The deliberate differences:
//
//   - The output list of an EXISTS touches nothing, since it is never computed. PostgreSQL is asked
//     about the statement without that list.
//   - A column that * brings into a subquery touches nothing unless it is used. A few statements may lack
//     such columns, if PostgreSQL's plan does not compute them either.
//   - DELETE writes every column, while its privilege is the table's. A role that lacks one of a
//     table's columns lacks DELETE on it too.
//   - PostgreSQL does not check what its planner drops: an unused CTE, or a subquery in an unused output
//     or beside a constant. The proxy does not plan, and counts them. The generator avoids them.
//   - PostgreSQL demands the whole row for (t).x, and nothing for excluded.x. The generator avoids the
//     first, and reads from excluded only what the statement inserts.
func TestColumnsAreThosePostgreSQLDemands(t *testing.T) {
	t.Parallel()
	statements := 500 * *rounds
	db, columns := newPrivilegeOracle(t)
	p := db.serve(t, "tables: {a: {default: pii}, b: {default: pii}, c: {default: pii}}")
	oracle, clients := db.superuser(t), []*client{p.connect(t, login{}), p.connect(t, login{protocol: extended})}

	invalid, starred, faults := 0, 0, 0
	for seed := uint64(0); seed < uint64(statements) && faults < 10; seed++ {
		statement := generateStatement(seed)
		if _, err := oracle.run("EXPLAIN " + statement.sql); err != nil {
			invalid++
			continue
		}
		want := oracle.exec(`SELECT * FROM demanded($1, $2) ORDER BY 1`, statement.withoutExistsOutput, "{"+strings.Join(columns, ",")+"}").Rows

		c := clients[seed%2]
		_, err := c.run(statement.sql)
		var got []string
		if c.deniedFor(statement.sql, err, "purpose_missing") != "" {
			_, id := denialOf(err)
			got = oracle.exec(`SELECT unnest(columns) FROM consent.__consent_events WHERE id = $1 ORDER BY 1`, id).Rows
		}
		transcribe(t, statement.sql, outcomeOf(err), got)
		if strings.Contains(statement.withoutExistsOutput, "* FROM") {
			demanded := len(want)
			want = slices.DeleteFunc(want, func(column string) bool {
				return !slices.Contains(got, column) && !planComputes(oracle, statement.withoutExistsOutput, column)
			})
			if len(want) < demanded {
				starred++
			}
		}
		if !slices.Equal(got, want) {
			faults++
			t.Errorf("seed %d: %s\n   found %v (%s)\ndemanded %v", seed, statement.sql, got, outcomeOf(err), want)
		}
	}
	wantAtMost(t, 14, invalid, statements, "generated statements are invalid")
	wantAtMost(t, 3, starred, statements, "generated statements leave a starred column unused")
	if starred == 0 {
		t.Error("no generated statement leaves a starred column unused")
	}
}

// planComputes puts a view in a table's place, with a call for one column, and reports whether a statement's plan has that call.
func planComputes(oracle *client, statement, column string) bool {
	table, name, _ := strings.Cut(column, ".")
	outputs := slices.Clone(generatedTables[table])
	outputs[slices.Index(outputs, name)] = "pg_backend_pid() + id AS " + name
	oracle.exec(fmt.Sprintf("BEGIN; ALTER TABLE %s RENAME TO hidden; CREATE VIEW %[1]s AS SELECT %s FROM hidden", table, strings.Join(outputs, ", ")))
	defer oracle.exec("ROLLBACK")
	plan, err := oracle.run("EXPLAIN VERBOSE " + statement)
	return err != nil || strings.Contains(fmt.Sprint(plan), "pg_backend_pid")
}

// generatedRows refills the tables. Only a.s and b.t depend on the seed.
func generatedRows(seed uint64) string {
	open, secret := rand.New(rand.NewPCG(0, 1)), rand.New(rand.NewPCG(seed, 2))
	sql := "TRUNCATE a, b, c;"
	for _, table := range generatedTableNames {
		for id := range 5 {
			values := []string{fmt.Sprint(id)}
			for _, column := range generatedTables[table][1:] {
				random := open
				if name := table + "." + column; name == "a.s" || name == "b.t" {
					random = secret
				}
				values = append(values, []string{"0", "1", "2", "3", "4", "5", "NULL"}[random.IntN(7)])
			}
			sql += fmt.Sprintf("INSERT INTO %s VALUES (%s);", table, strings.Join(values, ", "))
		}
	}
	return sql
}

// transcripts returns all that a client receives for each statement, apart from the audit id.
func transcripts(clients []*client, statements []string, reasons ...string) []string {
	seen := make([]string, len(statements))
	for i, sql := range statements {
		c := clients[i%len(clients)]
		c.exec("BEGIN")
		results, err := c.runTranscribed(sql)
		seen[i] = fmt.Sprint(results, describe(err), c.notices)
		if reason := c.deniedFor(sql, err, reasons...); reason != "" {
			seen[i] = "denied for " + reason
		}
		c.exec("ROLLBACK")
	}
	return seen
}

// TestForbiddenValuesChangeNothing runs the same statements over two sets of forbidden values.
func TestForbiddenValuesChangeNothing(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, generatedSchema())
	p := db.serve(t, "tables: {a: {columns: {s: sensitive}}, b: {columns: {t: phi}}}")
	proxied := []*client{p.connect(t, login{purpose: "analytics"}), p.connect(t, login{purpose: "analytics", protocol: extended})}
	direct := []*client{db.connect(t, login{})}

	var statements []string
	for seed := range uint64(300 * *rounds) {
		statements = append(statements, generateStatement(1e6+seed).sql, generateStatement(2e6+seed, "s", "t").sql, generateStatement(3e6+seed, "s", "t").sql)
	}
	db.exec(t, generatedRows(1))
	before, directBefore := transcripts(proxied, statements, "purpose_forbidden", "declassifies"), transcripts(direct, statements)
	db.exec(t, generatedRows(2))
	after, directAfter := transcripts(proxied, statements, "purpose_forbidden", "declassifies"), transcripts(direct, statements)

	denied, revealing := 0, 0
	for i, sql := range statements {
		if before[i] != after[i] {
			t.Errorf("%s\nbefore: %s\n after: %s", sql, before[i], after[i])
		}
		if strings.HasPrefix(before[i], "denied") {
			denied++
		}
		if directBefore[i] != directAfter[i] {
			revealing++
		}
	}
	wantAtMost(t, 55, denied, len(statements), "statements are denied")
	if revealing < len(statements)/10 {
		t.Errorf("of %d statements %d reveal something without the proxy: too few to show much", len(statements), revealing)
	}
}
