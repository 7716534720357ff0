package integration

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// carrier is an entry of testdata/carriers.txt.
type carrier struct {
	statements       []string
	expression       string
	tests, permanent bool
}

var carrierSince = regexp.MustCompile(` since=(\d+)`)

func readCarriers(t *testing.T) []carrier {
	t.Helper()
	var carriers []carrier
	for _, block := range strings.Split(readFile(t, "testdata/carriers.txt"), "\n= ")[1:] {
		lines := strings.Split(strings.TrimSpace(block), "\n")
		expression, found := strings.CutPrefix(lines[len(lines)-1], "-> ")
		if !found {
			t.Fatalf("carrier %q has no expression", lines[0])
		}
		if since := carrierSince.FindStringSubmatch(lines[0]); since == nil || since[1] <= fmt.Sprint(serverVersion) {
			carriers = append(carriers, carrier{lines[1 : len(lines)-1], expression, strings.HasSuffix(lines[0], " tests"), strings.HasSuffix(lines[0], " permanent")})
		}
	}
	return carriers
}

// generatedSession carries one value through functions, triggers and schema changes, and then shows it.
type generatedSession struct {
	steps      []sessionStep
	autocommit bool
	hasBlocks  bool // some of its DDL runs inside a DO block
}

// sessionStep is one query string, or one pipeline.
type sessionStep struct {
	statements []string
	permitted  bool // it runs under a purpose that may read the value
}

// sessionSchema holds a session's permanent objects. Any other schema that it makes has a name like carrier1.
const sessionSchema = "work"

var sessionEndings = []string{
	"SELECT $x",
	"SELECT ($x)::int",
	"SELECT FROM generate_series(1, 200) i WHERE i < length($x)",
	"DO $end$ BEGIN RAISE NOTICE '%', $x; END $end$",
	"VALUES (1) LIMIT length($x) % 2",
}

// generateSession starts with the carrier at its seed's place, so that a short run has them all.
func generateSession(seed uint64, carriers []carrier, value string) generatedSession {
	g := &generator{random: rand.New(rand.NewPCG(seed, 3))}
	session := generatedSession{autocommit: g.chance(40)}
	temporary, mayPermit := false, g.chance(60)
	var steps []sessionStep
	for i := range 1 + g.random.IntN(3) {
		c := carriers[seed%uint64(len(carriers))]
		for again := i > 0; again; again = temporary && c.permanent {
			c = pickOne(g, carriers...)
		}
		// What is permanent cannot depend on what is temporary.
		temporary, mayPermit = temporary || !c.permanent && g.chance(50), mayPermit && !c.tests
		name, schema := fmt.Sprint("carrier", i), sessionSchema
		if temporary {
			schema = "pg_temp"
		}
		fill := strings.NewReplacer("$x", value, "$n", schema+"."+name, "$b", name, "$q", "$"+name+"$")
		for _, statement := range c.statements {
			steps = append(steps, sessionStep{[]string{fill.Replace(statement)}, mayPermit && g.chance(75)})
		}
		value = fill.Replace(c.expression)
	}
	steps = append(steps, sessionStep{statements: []string{strings.ReplaceAll(pickOne(g, sessionEndings...), "$x", value)}})
	for len(steps) > 0 {
		run := 1
		for run < len(steps) && steps[run].permitted == steps[0].permitted && g.chance(35) {
			run++
		}
		step := sessionStep{permitted: steps[0].permitted}
		for _, s := range steps[:run] {
			step.statements = append(step.statements, s.statements...)
		}
		// A permitted purpose is trusted with a block that cannot be analysed.
		if block, ok := asBlock(step.statements); ok && run > 1 && !step.permitted && g.chance(60) {
			step.statements, session.hasBlocks = []string{block}, true
		}
		session.steps, steps = append(session.steps, step), steps[run:]
	}
	return session
}

func asBlock(statements []string) (string, bool) {
	var body strings.Builder
	for _, statement := range statements {
		if rest, isQuery := strings.CutPrefix(statement, "SELECT "); isQuery {
			statement = "PERFORM " + rest
		}
		first, _, _ := strings.Cut(statement, " ")
		if slices.Contains([]string{"TABLE", "VALUES", "WITH", "EXECUTE", "DECLARE"}, first) || strings.Contains(statement, " AS w INTO ") {
			return "", false
		}
		body.WriteString(statement + "; ")
	}
	return "DO $block$ BEGIN " + body.String() + "END $block$", true
}

func (s generatedSession) String() string {
	text := fmt.Sprintf("autocommit: %t\n", s.autocommit)
	for _, step := range s.steps {
		text += fmt.Sprintf("permitted: %-5t %s\n", step.permitted, strings.Join(step.statements, " ;; "))
	}
	return text
}
