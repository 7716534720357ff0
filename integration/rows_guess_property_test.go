package integration

import (
	"math/rand/v2"
	"strings"
	"testing"
)

// In these templates c is customers, and z a table whose one row has the hidden customer's id and a zero.
var (
	// Each fails whenever it is computed, which the planner does not try.
	guessFailures = []string{"(SELECT generate_series(1, 2))", "(SELECT 1 / n FROM zeros)", "1 / z.n", "fails()", "1 / c.age", "fails() + z.n"}
	guessTests    = []string{
		"c.address_id = {failure}", "{failure} = c.age", "c.age < {failure}", "c.id BETWEEN 1 AND {failure}", "c.age IN (1, {failure})",
		"c.age = z.n AND z.n = {failure}", "c.age IN (SELECT {failure})", "c.name ~ ({failure})::text", "c.age = ANY (ARRAY[{failure}])",
		"EXISTS (SELECT FROM zeros y WHERE y.id = 9 AND y.id = c.id AND y.n = {failure})", "NOT EXISTS (SELECT FROM zeros y WHERE y.id = c.id AND y.n < {failure})",
	}
	guessConditions = []string{
		"{guess} AND {test}", "{test} AND {guess}", "{guess} AND c.id = 9 AND {test}", "(c.id = 99 OR {guess} AND {test})",
		"{guess} AND (c.id = 99 OR {test})", "({guess} AND {test} OR {guess} AND c.tier = 'x')", "NOT (NOT {guess} OR NOT ({test}))",
	}
	guessQueries = []string{
		"SELECT c.id FROM customers c, {z} WHERE {condition}",
		"SELECT c.id FROM {z} JOIN customers c ON c.id = z.id AND {condition}",
		"SELECT c.id FROM customers c JOIN {z} ON {condition}",
		"SELECT c.id FROM {z} LEFT JOIN customers c ON c.id = z.id AND {condition}",
		"SELECT c.id FROM {z} LEFT JOIN directory c2 ON true JOIN customers c ON c.id = c2.id WHERE {condition}",
		"SELECT z.id FROM {z} WHERE EXISTS (SELECT FROM customers c WHERE c.id = z.id AND {condition})",
		"SELECT z.id FROM {z} WHERE NOT EXISTS (SELECT FROM customers c WHERE c.id = z.id AND {condition})",
		"SELECT l.id FROM {z} LEFT JOIN LATERAL (SELECT c.id FROM customers c WHERE {condition}) l ON true",
		"SELECT c.id FROM zeros x LEFT JOIN ({z} JOIN customers c ON {condition}) ON c.id = x.id",
	}
	guessSurroundings = []string{
		"{query}", "{query}",
		"SELECT q.id FROM zeros w LEFT JOIN ({query}) q ON q.id = w.id",
		"SELECT q.id FROM ({query}) q RIGHT JOIN zeros w USING (id) WHERE q.id IS NULL",
		"SELECT q.id FROM zeros w FULL JOIN ({query}) q ON q.id = w.id WHERE w.n = 0",
		"WITH q AS ({query}) SELECT q.id FROM zeros w LEFT JOIN q ON q.id = w.id",
		"SELECT w.id FROM zeros w WHERE w.id IN ({query})",
		"SELECT w.id FROM zeros w WHERE NOT EXISTS (SELECT FROM ({query}) q WHERE q.id = w.id)",
		"SELECT q.id FROM zeros w LEFT JOIN ({query} UNION ALL SELECT 1) q USING (id)",
		"SELECT w.id FROM zeros w LEFT JOIN zeros v ON v.id IN ({query})",
		"UPDATE zeros w SET n = 0 FROM ({query}) q WHERE q.id = w.id",
	}
	guessMerges = []string{
		"MERGE INTO customers c USING {z} ON c.id = z.id AND {condition} WHEN MATCHED THEN UPDATE SET tier = tier",
		"MERGE INTO customers c USING {z} ON {condition} WHEN MATCHED THEN DO NOTHING WHEN NOT MATCHED THEN DO NOTHING",
		"MERGE INTO zeros z USING customers c ON c.id = z.id AND {condition} WHEN NOT MATCHED THEN DO NOTHING",
		"MERGE INTO zeros w USING ({query}) q ON q.id = w.id WHEN MATCHED THEN UPDATE SET n = 0",
	}
)

func generateGuess(random *rand.Rand) string {
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	sql := pick(guessSurroundings...)
	if merge := pick(guessMerges...); random.IntN(5) == 0 && serverVersion >= 15 {
		sql = merge
	}
	for _, part := range [][2]string{
		{"{query}", pick(guessQueries...)}, {"{condition}", pick(guessConditions...)}, {"{test}", pick(guessTests...)},
		{"{failure}", pick(guessFailures...)}, {"{guess}", "c.name ^@ 'GUESS'"},
		{"{z}", pick("zeros z", "zeros z", "(SELECT 9 AS id, (SELECT 0) AS n) z", "(VALUES (9, 0), (99, 0)) z (id, n)")},
	} {
		sql = strings.ReplaceAll(sql, part[0], part[1])
	}
	return sql
}

// Wherever a condition stands, its failing does not tell whether a guess at a hidden row is right.
func TestRowsGuessesGenerated(t *testing.T) {
	testGuesses(t, rowsPolicy(t), "study", 300**rounds)
}

func testGuesses(t *testing.T, policy, purpose string, count int) {
	p := rowsServe(t, newRowsDatabase(t, `CREATE TABLE zeros AS SELECT 9 AS id, 0 AS n;
		CREATE FUNCTION fails() RETURNS int LANGUAGE sql STABLE AS 'SELECT 1 / n FROM zeros'`), policy)
	clients := []*client{p.connect(t, login{purpose: purpose}), p.connect(t, login{purpose: purpose, subject: rowsAnn})}
	for _, c := range clients {
		c.exec("SELECT * FROM customers") // a masked column gives a notice at its first use
	}
	plans := append([]string{"", "SET enable_indexscan = off; SET enable_bitmapscan = off"}, rowsPlans...)
	outcomes := map[string]int{}
	for seed := range uint64(count) {
		random := rand.New(rand.NewPCG(seed, 5))
		sql, c, plan := generateGuess(random), clients[random.IntN(2)], plans[random.IntN(len(plans))]
		c.exec("RESET ALL; SET jit = off;" + plan)
		right, outcome := guessAnswer(c, sql, "Aaa")
		if wrong, _ := guessAnswer(c, sql, "Aab"); right != wrong {
			t.Errorf("seed %d: %s\n%s\nright: %s\nwrong: %s", seed, sql, plan, right, wrong)
		}
		outcomes[outcome]++
	}
	if t.Log(outcomes); outcomes["ok"] == 0 || outcomes["22012"] == 0 || outcomes["ok"]+outcomes["22012"]+outcomes["21000"] != count {
		t.Errorf("the statements should pass, or fail as they are meant to: %v", outcomes)
	}
}
