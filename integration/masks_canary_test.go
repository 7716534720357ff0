package integration

import (
	"fmt"
	"strings"
	"testing"
)

// canaries is what clients receive in two states of a database that differ only in masked values.
type canaries struct {
	statements      []string
	proxied, direct [2][]string
}

// runCanaries uses new sessions for each state, so that their notices are the same.
func runCanaries(t *testing.T, p *proxy, claim login, states [2]string, statements []string, reasons ...string) canaries {
	t.Helper()
	run := canaries{statements: statements}
	for i, state := range states {
		p.db.exec(t, state)
		var clients []*client
		for _, claim.protocol = range []protocol{simple, extended} {
			clients = append(clients, p.connect(t, claim))
		}
		run.proxied[i] = transcripts(clients, statements, reasons...)
		run.direct[i] = transcripts([]*client{p.db.connect(t, login{})}, statements)
	}
	for i, sql := range statements {
		if run.proxied[0][i] != run.proxied[1][i] {
			t.Errorf("%s\nbefore: %s\n after: %s", sql, run.proxied[0][i], run.proxied[1][i])
		}
	}
	return run
}

// revealing counts the statements that tell the states apart without the proxy, and those of them that it denies.
func (run canaries) revealing() (all, denied int) {
	for i := range run.statements {
		if run.direct[0][i] != run.direct[1][i] {
			if all++; strings.HasPrefix(run.proxied[0][i], "denied") {
				denied++
			}
		}
	}
	return all, denied
}

func TestMasksGeneratedCanaries(t *testing.T) {
	db := newDatabase(t, generatedSchema())
	p := db.serve(t, "tables: {a: {subject: id, columns: {s: sensitive}}, b: {subject: id, columns: {t: {class: phi, mask: {value: 3}}}}}"+masking(maskCells))
	p.grant(t, "1", "research")
	var statements []string
	for seed := range uint64(300 * *rounds) {
		statements = append(statements, generateStatement(5e6+seed).sql)
	}
	const consented = "UPDATE a SET s = 2 WHERE id = 1; UPDATE b SET t = 4 WHERE id = 1"
	for _, test := range []struct {
		claim  login
		denied int // percent
	}{{login{purpose: "analytics"}, 67}, {login{purpose: "research"}, 13}, {login{purpose: "research", subject: "1"}, 13}} {
		t.Run(test.claim.purpose+test.claim.subject, func(t *testing.T) {
			reasons := []string{"declassifies", "unfilterable", "consent_missing"}
			if test.claim.purpose == "analytics" {
				reasons = []string{"declassifies", "purpose_forbidden"}
			}
			all, denied := runCanaries(t, p, test.claim, [2]string{generatedRows(1) + consented, generatedRows(2) + consented}, statements, reasons...).revealing()
			if wantAtMost(t, test.denied, denied, all, "revealing statements are denied"); all < len(statements)/10 {
				t.Errorf("of %d statements %d reveal something without the proxy: too few to show much", len(statements), all)
			}
		})
	}
}

// canaryRows gives two members values whose masks are the same in both states. Their order, and which are equal, is not.
func canaryRows(state int) string {
	sql := "TRUNCATE members CASCADE; INSERT INTO members (id, login, name, age, hash, card, born, religion, profile, tier) VALUES (1, 'ann', 'Ann', 31, 'x', 'x', NULL, 'x', '{}', 'gold')"
	for id := 2; id <= 3; id++ {
		n := []int{id, 7 - 2*id}[state] - 2 // 0 and 1, or 1 and -1
		sql += fmt.Sprintf(`, (%d, 'login-%[1]d', 'NAME%[2]d', %[3]d, 'SECRET%[2]d', 'SECRET%[2]d1111', '1984-0%[2]d-09', nullif('SECRET%[2]d', 'SECRET2'),
			'{"lang": "de", "health": "SECRET%[2]d", "billing": [{"iban": %[3]d}]}', 'gold')`, id, n+2, n)
	}
	return sql + "; INSERT INTO posts (id, member_id) VALUES (1, 1); ANALYZE members"
}

// In these, COLUMN is a masked text, and GUESS what it is for member 2 in the first state.
var canaryTemplates = []string{
	// Errors.
	"SELECT COLUMN::int FROM members WHERE id = 2",
	"SELECT id FROM members WHERE id = 2 AND COLUMN::int > 0",
	"SELECT 1 / (COLUMN IS DISTINCT FROM GUESS)::int FROM members WHERE id = 2",
	"SELECT id FROM members WHERE 1 / (COLUMN IS DISTINCT FROM GUESS)::int = 1",
	"SELECT id FROM members WHERE id > 1 ORDER BY COLUMN::date",
	"SELECT m::text::int FROM members m WHERE id = 2",
	"SELECT (SELECT DISTINCT COLUMN = GUESS FROM members WHERE id > 1 AND COLUMN IS NOT NULL)",
	"UPDATE members SET tier = '' WHERE id = 2",
	"UPDATE members SET tier = NULL WHERE id = 2",
	"UPDATE gold_members SET tier = 'trial' WHERE id = 2",
	"UPDATE members SET tier = 'new' WHERE id = 2 RETURNING COLUMN::int",
	// Sort orders and groups.
	"SELECT id FROM members WHERE id > 1 ORDER BY COLUMN, id",
	"SELECT id FROM members m WHERE id > 1 ORDER BY to_jsonb(m.*) -> 'COLUMN', id",
	"SELECT id FROM gold_members WHERE id > 1 ORDER BY COLUMN DESC, id LIMIT 1",
	"SELECT id, rank() OVER (ORDER BY COLUMN) FROM members WHERE id > 1 ORDER BY id",
	"SELECT array_agg(id ORDER BY COLUMN, id), min(COLUMN) FROM members WHERE id > 1",
	"SELECT DISTINCT ON (COLUMN) id FROM members WHERE id > 1 ORDER BY COLUMN, id",
	"SELECT min(id) FROM members WHERE id > 1 GROUP BY COLUMN ORDER BY COLUMN",
	// Counts of matches.
	"SELECT count(*) FROM members WHERE COLUMN = GUESS",
	"SELECT count(*) FROM members WHERE COLUMN >= GUESS AND id > 1",
	"SELECT count(*) FILTER (WHERE COLUMN = GUESS) FROM members",
	"SELECT sum((COLUMN = GUESS)::int) FROM members",
	"SELECT count(*) FROM members JOIN (SELECT GUESS::text AS COLUMN) g USING (COLUMN)",
	"SELECT count(*) FROM gold_members NATURAL JOIN (SELECT GUESS::text AS COLUMN) g",
	"SELECT count(*) FROM (SELECT COLUMN FROM members INTERSECT SELECT GUESS) m",
	"SELECT GUESS IN (SELECT COLUMN FROM members)",
	"SELECT count(*) FROM members m WHERE strpos(m::text, GUESS) > 0",
	"SELECT generate_series(1, (COLUMN = GUESS)::int) FROM members",
	"UPDATE members SET tier = 'new' WHERE COLUMN = GUESS",
	"UPDATE members SET tier = CASE WHEN COLUMN = GUESS THEN 'yes' ELSE 'no' END WHERE id = 2 RETURNING tier",
	"INSERT INTO posts (id, member_id, body) VALUES (9, coalesce((SELECT 2 FROM members WHERE COLUMN = GUESS), 1), 'new') RETURNING member_id",
	"UPDATE posts SET body = 'new', member_id = coalesce((SELECT 2 FROM members WHERE COLUMN = GUESS), 1) RETURNING member_id",
	// Plans.
	"EXPLAIN (ANALYZE, COSTS off, TIMING off, SUMMARY off, BUFFERS off) SELECT id FROM members WHERE COLUMN = GUESS",
	"EXPLAIN (ANALYZE, COSTS off, TIMING off, SUMMARY off, BUFFERS off) SELECT COLUMN FROM members INTERSECT SELECT GUESS",
}

// These are about the parts that truncate and paths take away.
var canaryStatements = []string{
	"SELECT id FROM members WHERE id > 1 ORDER BY born, id",
	"SELECT count(*) FROM members WHERE born = '1984-02-09'",
	"SELECT 1 / (born - '1984-02-09') FROM members WHERE id = 2",
	"SELECT id FROM members WHERE id > 1 ORDER BY profile, id",
	"SELECT (profile ->> 'health')::int FROM members WHERE id = 2",
	"SELECT 1 / (profile #> '{billing,0,iban}')::int FROM members WHERE id = 2",
	`SELECT count(*) FROM members WHERE profile @> '{"health": "SECRET2"}'`,
	`SELECT count(*) FROM members WHERE profile @? '$.billing[*].iban ? (@ == 0)'`,
	"SELECT md5(profile::text) FROM members WHERE id = 2",
	"SELECT value FROM members, jsonb_each(profile) WHERE id = 2 ORDER BY key",
}

func canariesFor(guesses ...[2]string) (statements []string) {
	for _, guess := range guesses {
		for _, template := range canaryTemplates {
			statements = append(statements, strings.NewReplacer("COLUMN", guess[0], "GUESS", rowsLiteral(guess[1])).Replace(template))
		}
	}
	return append(statements, canaryStatements...)
}

func TestMasksCanaries(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(maskCells))
	p.db.exec(t, "CREATE INDEX ON members (card); CREATE INDEX ON members (name); CREATE INDEX ON members (born)")
	hash, card, name := [2]string{"hash", "SECRET2"}, [2]string{"card", "SECRET21111"}, [2]string{"name", "NAME2"}
	const permitted = "; UPDATE members SET name = 'Same', age = 1; ANALYZE members"
	for _, test := range []struct {
		claim      login
		statements []string
		after      string
		denied     int // percent
	}{
		{login{purpose: "analytics"}, canariesFor(hash, card), permitted, 25},
		{login{purpose: "marketing"}, canariesFor(name, card), "", 15},
		{login{purpose: "marketing", subject: "ann"}, canariesFor(name, card), "", 15},
	} {
		t.Run(test.claim.purpose+test.claim.subject, func(t *testing.T) {
			states := [2]string{canaryRows(0) + test.after, canaryRows(1) + test.after}
			run := runCanaries(t, p, test.claim, states, test.statements, "purpose_forbidden", "unfilterable")
			for i, sql := range run.statements {
				if run.direct[0][i] == run.direct[1][i] {
					t.Errorf("%s\nreveals nothing even without the proxy: %s", sql, run.direct[0][i])
				}
			}
			wantAbsent(t, strings.Join(run.proxied[0], "\n"), "NAME3", "SECRET3")
			all, denied := run.revealing()
			wantAtMost(t, test.denied, denied, all, "statements are denied")
		})
	}
}

// The planner's estimates come from the stored values, unless it sees that the column is masked.
func TestMasksKeepStatisticsOutOfPlans(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(hideIfTouched))
	state := func(common int) string {
		return fmt.Sprintf(`TRUNCATE members CASCADE;
			INSERT INTO members (id, login, name, hash, email, card, born, tier)
			SELECT i, i, 'n', 'h' || n, 'e' || n, n || '-1111', date '1984-01-01' + n, 'gold'
			FROM generate_series(1, 900) i, LATERAL (SELECT CASE WHEN i > 800 THEN i ELSE %d END %% %d + 100) v (n); ANALYZE members`, common, 50+100*common)
	}
	statements := []string{
		"EXPLAIN (VERBOSE) SELECT id FROM members WHERE card = '100-1111'",
		"EXPLAIN SELECT id FROM members WHERE email = 'e100'",
		"EXPLAIN SELECT id FROM members WHERE born <= '1984-04-10'",
		"EXPLAIN SELECT DISTINCT hash FROM members",
	}
	if all, denied := runCanaries(t, p, login{purpose: "analytics"}, [2]string{state(0), state(1)}, statements).revealing(); all != len(statements) || denied > 0 {
		t.Errorf("of %d statements %d reveal something without the proxy, and %d are denied", len(statements), all, denied)
	}
}

// Wherever a condition stands, its failing does not tell whether a guess at a masked name is right.
func TestMasksGeneratedGuesses(t *testing.T) {
	t.Run("without consent", func(t *testing.T) { testGuesses(t, rowsPolicy(t)+masking(maskCells), "study", 150**rounds) })
	t.Run("forbidden", func(t *testing.T) {
		policy := strings.Replace(rowsPolicy(t), "notes: sensitive", "name: {class: sensitive, mask: {last: 2}}", 1)
		testGuesses(t, policy+masking(hideIfTouched), "analytics", 150**rounds)
	})
}
