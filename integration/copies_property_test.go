package integration

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

// marked is what is left of a protected value after the generator's arithmetic. No open one has five digits.
var marked = regexp.MustCompile(`\d{5}`)

// TestCopiesKeepTheirClass has a permitted purpose run generated statements, and keep their results in a temporary
// table. Whatever another purpose may then read, there or in the tables, must hold no protected value.
func TestCopiesKeepTheirClass(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, generatedSchema())
	db.exec(t, generatedRows(1)+"UPDATE a SET s = 500000 + id; UPDATE b SET t = 700000 + id")
	p := db.serve(t, "tables: {a: {columns: {s: sensitive}}, b: {columns: {t: sensitive}}}")
	direct, c := db.connect(t, login{}), p.connect(t, login{})
	direct.exec("SET statement_timeout = '1s'")
	statements := 200 * *rounds
	var invalid, denied, copied, open int
	for seed := range uint64(statements) {
		sql := generateStatement(4e6 + seed).sql
		direct.exec("BEGIN")
		results, err := direct.run(sql)
		if direct.exec("ROLLBACK"); err != nil {
			invalid++
			continue
		}
		var names []string
		for i := range results[0].Columns {
			names = append(names, fmt.Sprint("k", i))
		}
		reads := []string{"SELECT id, x, y FROM a", "SELECT id, x, z FROM b", "TABLE c"}
		if names != nil {
			sql = fmt.Sprintf("CREATE TEMP TABLE kept AS WITH result (%s) AS (%s) TABLE result", strings.Join(names, ", "), sql)
		}
		for _, name := range names {
			reads = append(reads, "SELECT "+name+" FROM kept")
		}
		c.exec("BEGIN; SET LOCAL consent.purpose = contractual")
		if _, err := c.runTranscribed(sql); err != nil {
			wantDenial(t, err, "declassifies")
			denied++
		} else {
			c.exec("SET LOCAL consent.purpose = analytics; SAVEPOINT reading")
			for i, read := range reads {
				seen, err := c.run(read)
				c.transcribe(sql+"; "+read, seen, err)
				switch {
				case err != nil:
					wantDenial(t, err, "purpose_forbidden")
					copied++
					c.exec("ROLLBACK TO reading")
				case marked.MatchString(strings.Join(seen[0].Rows, " ")):
					t.Errorf("%s\n%s\nreturns %v", sql, read, seen[0].Rows)
				case i >= 3:
					open++
				}
			}
		}
		c.exec("ROLLBACK")
	}
	wantAtMost(t, 18, invalid, statements, "generated statements fail without the proxy")
	wantAtMost(t, 5, denied, statements, "statements would declassify a value")
	if t.Logf("%d columns kept a class, and %d were open", copied, open); copied < 20 || open < copied {
		t.Error("that is too few to show much")
	}
}
