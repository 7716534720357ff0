package enforce_test

import (
	"testing"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/golden"
	"github.com/consentproxy/consentproxy/internal/sql/like"
)

const ssnQuery = "SELECT ssn FROM customers WHERE id = $1"

func statementsRule(t *testing.T) *enforce.Rule {
	pattern := func(text string) *like.Pattern {
		parsed, err := like.Parse(text)
		if err != nil {
			t.Fatal(err)
		}
		return parsed
	}
	return &enforce.Rule{Purpose: "analytics", Allow: []string{"support"}, Statements: []enforce.StatementRule{
		{Line: 1, Like: pattern(ssnQuery), Purpose: "security"},
		{Line: 2, Like: pattern("SELECT ssn_of(?)"), Tags: map[string]string{"job": "Audit", "app": "*"}, Purpose: "security"},
		{Line: 3, Tables: []catalog.Name{{Schema: "public", Name: "cards"}, {Schema: "public", Name: "salaries"}}, Purpose: "contractual"},
		{Line: 4, Tags: map[string]string{"job": "News*"}, Purpose: "marketing"},
		{Line: 5, Like: pattern("SELECT run(?)"), Purpose: "security"},
		{Line: 6, Purpose: "security"},
	}}
}

func TestWhichEntryMatches(t *testing.T) {
	session, policy := golden.Load(t)
	analyzer, claim := golden.NewAnalyzer(), enforce.Claim{Rule: statementsRule(t)}
	for _, c := range []struct {
		sql, executes string
		path          []string
		line          int
	}{
		{sql: ssnQuery + " /*job:Newsletter*/", line: 1},
		{sql: "PREPARE p(int) AS " + ssnQuery, line: 1},
		{sql: "DECLARE c CURSOR WITH HOLD FOR " + ssnQuery, line: 1},
		{sql: "COPY (" + ssnQuery + ") TO STDOUT", line: 1},
		{sql: "COPY (" + ssnQuery + ") TO PROGRAM 'cat'"},
		{sql: "EXPLAIN ANALYZE " + ssnQuery},
		{sql: "EXECUTE p(1 + 1)", executes: "PREPARE p AS " + ssnQuery, line: 1},
		{sql: "EXECUTE p(length(ssn_of(2)))", executes: ssnQuery},
		{sql: "EXECUTE p(length(query_to_xml('TABLE cards', true, true, '')::text))", executes: ssnQuery},
		{sql: "CREATE TEMP TABLE t AS EXECUTE p(1)", executes: ssnQuery},
		{sql: ssnQuery, path: []string{"pg_catalog", "public", "hr"}, line: 1},
		{sql: ssnQuery, path: []string{"pg_catalog", "hr", "public"}},

		{sql: "SELECT ssn_of(1) /*app:shop,job:Audit*/", line: 2},
		{sql: "SELECT ssn_of(1) /*job:Audit*/"},
		{sql: "SELECT ssn_of(2 - 1) /*app:shop,job:Audit*/"},
		{sql: "SELECT ssn_of(1) /*app:shop,job:Audit*/", path: []string{"pg_catalog", "hr", "public"}},

		{sql: "SELECT pan, amount FROM cards JOIN salaries USING (id) JOIN customers USING (id)", line: 3},
		{sql: "SELECT pan, ssn FROM cards JOIN customers USING (id)"},
		{sql: "SELECT id FROM cards"},
		{sql: "SELECT pan, run('') FROM cards"},
		{sql: "SELECT pan, missing FROM cards"},
		{sql: "SELECT pan FROM cards, __consent_audit"},
		{sql: "DO 'BEGIN PERFORM pan FROM cards; END'"},

		{sql: "SELECT email, run('') FROM customers /*job='Newsletter'*/", line: 4},
		{sql: "SELECT email, '/*job:Newsletter*/' FROM customers"},

		{sql: "SELECT run('SELECT 1')", line: 5},
		{sql: "SELECT run('SELECT 1')", path: []string{"pg_catalog", "public", "hr"}},
	} {
		env, source := *session, analyze.Source{SQL: c.sql}
		if c.path != nil {
			env.Path = c.path
		}
		tagged := &source
		if c.executes != "" {
			source.Executes = &analyze.Source{SQL: c.executes}
			tagged = source.Executes
		}
		line := 0
		if entry := policy.Match(claim, analyzer.Analyze(&env, source), *tagged); entry != nil {
			line = entry.Line
		}
		if line != c.line {
			t.Errorf("%s on the path %q matches entry %d, want %d", c.sql, env.Path, line, c.line)
		}
	}
}

func TestAnEntryDoesNotMendAWrongClaim(t *testing.T) {
	session, policy := golden.Load(t)
	rule, source := statementsRule(t), analyze.Source{SQL: ssnQuery}
	statement := golden.NewAnalyzer().Analyze(session, source)
	for purpose, want := range map[string]enforce.Reason{"": "", "support": "", "security": enforce.PurposeNotAllowed, "nothing": enforce.PurposeUnknown} {
		claim := enforce.Claim{Rule: rule, Purpose: purpose, Statement: &rule.Statements[0]}
		var got enforce.Reason
		if denial := policy.Decide(t.Context(), claim, statement, nil).Denial; denial != nil {
			got = denial.Reason
		}
		if matches := policy.Match(claim, statement, source) != nil; got != want || matches != (want == "") {
			t.Errorf("claiming %q: got %q and a match %v, want %q", purpose, got, matches, want)
		}
	}
}

func TestMatchingAgainAllocatesNothing(t *testing.T) {
	session, policy := golden.Load(t)
	claim := enforce.Claim{Rule: statementsRule(t)}
	for _, sql := range []string{ssnQuery, "SELECT email FROM customers /*app='shop',job='Newsletter'*/"} {
		source := analyze.Source{SQL: sql}
		statement := golden.NewAnalyzer().Analyze(session, source)
		if allocations := testing.AllocsPerRun(10, func() { claim.Statement = policy.Match(claim, statement, source) }); allocations > 0 || claim.Statement == nil {
			t.Errorf("%s: %v allocations, entry %v", sql, allocations, claim.Statement)
		}
	}
}
