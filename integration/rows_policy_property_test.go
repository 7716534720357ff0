package integration

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// In a term, § is the table's protected text column.
var generatedPolicyTerms = []string{
	"§ = current_setting('app.who', true)",
	"§ > current_setting('app.who', true)",
	"§ = (SELECT me())",
	"§ <> current_setting('app.number')::int::text",
	"id::text = current_setting('app.who', true)",
	"§ <> (SELECT current_setting('app.who', true))",
	"(SELECT current_setting('app.number', true)::int) > 0",
	"§ <> CURRENT_USER",
	"id = 1",
	"id > 0",
	"id = current_setting('app.number')::int",
	"id <> (SELECT current_setting('app.number')::int)",
	"1 / (id - current_setting('app.trap')::int) < 5",
	"current_setting('app.number')::int > 0",
	"(SELECT current_setting('app.number')::int < 0)",
	"id IN (SELECT id FROM shelves)",
	"id IN (SELECT generate_series(1, current_setting('app.number')::int))",
	"current_setting('app.who', true) = 'Aaa'",
	"EXISTS (SELECT FROM shelves s WHERE s.id::text < § AND s.id > current_setting('app.number')::int)",
	"EXISTS (SELECT FROM shelves s WHERE s.id::text < §)",
}

var statementsUnderPolicies = []string{
	"SELECT email FROM patrons WHERE id = 9",
	"SELECT id FROM patrons WHERE name < 'B'",
	"SELECT id FROM patrons ORDER BY name LIMIT 1",
	"SELECT id FROM addressees ORDER BY name DESC",
	"SELECT max(name) FROM patrons",
	"SELECT email FROM shelved",
	"SELECT email FROM patrons JOIN shelves USING (id)",
	"SELECT gift FROM gifts WHERE id = 9",
	"SELECT id FROM gifts ORDER BY gift LIMIT 1",
	"SELECT gift FROM gifts g JOIN patrons p ON p.id = patron ORDER BY name LIMIT 1",
	"SELECT g.id FROM gifts g JOIN patrons p ON name = gift",
	"UPDATE patrons SET town = town WHERE id = 9",
	"DELETE FROM gifts WHERE id = 9",
	"SELECT email FROM shelves s LEFT JOIN patrons p ON p.id = s.id AND name < 'B'",
	"SELECT gift FROM shelves s LEFT JOIN gifts g ON g.id = s.id AND patron = 9",
	"SELECT id, (SELECT email FROM patrons p WHERE p.id = s.id AND name < 'B') FROM shelves s",
	"WITH p AS (SELECT id, email FROM patrons WHERE name < 'B') SELECT email FROM p RIGHT JOIN shelves USING (id)",
	"SELECT email FROM shelves s FULL JOIN (SELECT id, email FROM addressees WHERE name < 'B' AND id = 9) p USING (id)",
	"SELECT id FROM shelves s WHERE NOT EXISTS (SELECT FROM patrons p WHERE p.id = s.id AND name < 'B')",
	"SELECT s.id FROM shelves s LEFT JOIN shelves t ON EXISTS (SELECT FROM patrons p WHERE p.id = t.id AND name < 'B')",
	"SELECT id FROM (SELECT id, name FROM patrons UNION ALL SELECT id, gift FROM gifts) u JOIN shelves USING (id) WHERE name < 'B'",
	"SELECT id FROM shelves WHERE id NOT IN (SELECT id FROM patrons WHERE name < 'B' AND id = 9)",
	"SELECT id FROM patrons p WHERE id = 9 AND name < 'B' AND EXISTS (SELECT FROM gifts WHERE gift <> '')",
}

func generatePolicies(random *rand.Rand) (policies []string) {
	for range 1 + random.IntN(2) {
		table := [][2]string{{"patrons", "name"}, {"patrons", "name"}, {"gifts", "gift"}}[random.IntN(3)]
		term := func() string {
			return strings.ReplaceAll(generatedPolicyTerms[random.IntN(len(generatedPolicyTerms))], "§", table[1])
		}
		form := []string{"@", "@", "@ OR @", "@ AND @", "CASE WHEN @ THEN @ ELSE true END"}[random.IntN(5)]
		for strings.Contains(form, "@") {
			form = strings.Replace(form, "@", term(), 1)
		}
		policies = append(policies, table[0]+" USING ("+form+")")
	}
	return policies
}

// Whatever the policies, a statement that is not denied has the same outcome for any values in the hidden rows.
// Unless the policies are trusted, it also has that outcome without those rows.
func TestRowsUnderGeneratedPolicies(t *testing.T) {
	t.Parallel()
	policy := rowsPolicy(t) + strings.Replace(rowsPatronsPolicy, "pii, columns: {id: public}", "pii, columns: {id: public, patron: public}", 1)
	var changes []string
	for _, hidden := range []string{"Aaa", "Zzz", "0"} {
		changes = append(changes, fmt.Sprintf(`DELETE FROM gifts WHERE id = 9; DELETE FROM patrons WHERE id = 9;
			INSERT INTO patrons VALUES (9, 1, 'ivy@example.com', '%s'); INSERT INTO gifts VALUES (9, 9, '%[1]s')`, hidden))
	}
	t.Run("trusted", func(t *testing.T) { testGeneratedPolicies(t, trusting(policy, "patrons", "gifts"), changes, 8) })
	t.Run("strict", func(t *testing.T) {
		testGeneratedPolicies(t, policy, append(changes, "DELETE FROM gifts WHERE id = 9; DELETE FROM patrons WHERE id = 9"), 36)
	})
}

func testGeneratedPolicies(t *testing.T, policy string, changes []string, percentDenied int) {
	db := newRowsDatabase(t, rowsPatronsFixture+shadowFixture+"; CREATE INDEX ON gifts (gift)")
	p := rowsServe(t, db, policy)
	owner, direct := p.connect(t, login{purpose: "contractual"}), db.superuser(t)
	defer direct.close()
	statements := statementsUnderPolicies
	if serverVersion >= 15 {
		statements = append(slices.Clip(statements),
			"MERGE INTO patrons p USING shelves s ON p.id = s.id AND name < 'B' WHEN MATCHED THEN UPDATE SET town = '' WHEN NOT MATCHED THEN DO NOTHING")
	}
	var denied, failed, passed int
	for seed := range uint64(15 * *rounds) {
		random := rand.New(rand.NewPCG(seed, 4))
		policies := generatePolicies(random)
		setPolicies(owner, policies...)
		c := p.connect(t, login{purpose: "study", subject: []string{"", rowsAnn}[random.IntN(2)]})
		c.exec("SET app.who = 'Aaa'; SET enable_sort = off;" + append([]string{""}, rowsPlans...)[random.IntN(len(rowsPlans)+1)] +
			[]string{"", "", withoutTrials}[random.IntN(3)])
		for i, sql := range statements {
			// Planning under good settings keeps the planner's own trial of a term from failing first.
			c.exec("SET app.number = 1; SET app.trap = 0")
			described := fmt.Sprintf("%s -- under %q", sql, policies)
			results, err := c.run(fmt.Sprintf("PREPARE s%d AS %s; EXECUTE s%[1]d", i, sql))
			if c.transcribe(described, results, err); err != nil {
				if reason, _ := denialOf(err); reason != "unfilterable" {
					t.Fatalf("%s\nunder %q\n%s", sql, policies, describe(err))
				}
				denied++
				continue
			}
			c.exec("SET app.number = 'x'; SET app.trap = 9")
			var outcomes []string
			for _, change := range changes {
				direct.exec(change)
				results, err := c.run(fmt.Sprintf("EXECUTE s%d", i))
				c.transcribe(described, results, err)
				if outcomes = append(outcomes, fmt.Sprint(results, describe(err))); err != nil {
					if !slices.Contains([]string{"22P02", "22012"}, outcomeOf(err)) {
						t.Errorf("seed %d: %s\nunder %q\ngot %s, want only the errors that the policies raise", seed, sql, policies, describe(err))
					}
					failed++
				} else {
					passed++
				}
			}
			if len(slices.Compact(slices.Clone(outcomes))) > 1 {
				t.Errorf("seed %d: %s\nunder %q\n%s", seed, sql, policies, strings.Join(outcomes, "\n"))
			}
		}
		c.close()
	}
	wantAtMost(t, percentDenied, denied, 15**rounds*len(statements), "statements are denied")
	if t.Logf("%d statements denied; of the others' runs, %d failed and %d passed", denied, failed, passed); denied == 0 || failed == 0 || passed == 0 {
		t.Error("the generator misses one kind of outcome")
	}
}
