package config_test

import (
	"strings"
	"testing"
)

const statementsFile = databaseLine + "tables: {sessions: {default: pii}, tokens: {default: pii}}\nclients:\n- user: app\n  statements:\n  - "

func TestStatementFaults(t *testing.T) {
	for entry, want := range map[string]string{
		"{like: 'SELECT FROM WHERE', purpose: security}":  "6: clients.statements.like: it is not valid SQL near character 13",
		"{like: 'SELECT ?; SELECT ?', purpose: security}": "6: clients.statements.like: it is several statements",
		"{like: , purpose: security}":                     "6: clients.statements.like: the value is missing",
		"{tables: [sesions], purpose: security}":          "6: clients.statements.tables: sesions is not listed under the top-level `tables` (did you mean \"sessions\"?)",
		"{tables: [], purpose: security}":                 "6: clients.statements.tables: no table is listed",
		"{tag: {}, purpose: security}":                    "6: clients.statements.tag: no tag is listed",
		"{tag: Mail, purpose: security}":                  "6: clients.statements.tag: expected keys with values",
		"{tag: {job: }, purpose: security}":               "6: clients.statements.tag.job: the value is missing",
		"{tags: {job: a}, purpose: security}":             `6: clients.statements: unknown key "tags" (did you mean "tag"?)`,
		"{purpose: security}":                             "6: clients.statements: the entry matches nothing",
		"{tables: sessions}":                              "6: clients.statements: purpose is missing",
		"{tables: sessions, purpose: securty}":            `6: clients.statements.purpose: unknown purpose "securty"`,
	} {
		if got := problems(t, statementsFile+entry); len(got) != 1 || !strings.HasPrefix(got[0], want) {
			t.Errorf("%s\n got %q\nwant %q", entry, got, want)
		}
	}
}

func TestVersionFollowsStatements(t *testing.T) {
	const entry = "{like: 'SELECT a FROM t WHERE b = ?', tables: [sessions, tokens], tag: {job: Mail}, purpose: security}"
	version := mustLoad(t, statementsFile+entry).Version
	if same := "\n    {like: 'select a from t where b=$1;', tables: [Tokens, public.sessions], tag: {job: Mail}, purpose: Security}"; mustLoad(t, statementsFile+same).Version != version {
		t.Error("layout changes the version")
	}
	for from, to := range map[string]string{"b =": "c =", ", tokens": "", "Mail": "Post", "security": "marketing"} {
		if mustLoad(t, statementsFile+strings.Replace(entry, from, to, 1)).Version == version {
			t.Errorf("%q in place of %q leaves the version as it is", to, from)
		}
	}
}
