package integration

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5/pgtype"
)

// secretMark is part of every text value in the fixtures that the purpose analytics may not see.
const secretMark = "SECRET"

// TestCases runs testdata/cases/*.txt through the proxy, and directly on a copy of the database.
func TestCases(t *testing.T) {
	t.Parallel()
	db := newCasesDatabase(t)
	reference := copyDatabase(t, db.name)
	p := db.serve(t, readFile(t, "testdata/cases/config.yaml"))
	p.grant(t, "ann@example.com", "marketing")

	eachCaseFile(t, func(t *testing.T, cases []*sqlCase) {
		direct, proxied := newCaseClients(t, &reference.endpoint), newCaseClients(t, &p.endpoint)
		for _, c := range cases {
			t.Run(c.name, func(t *testing.T) {
				want := c.runDirectly(t, direct.get(t, c, simple))
				for _, proto := range []protocol{simple, extended} {
					c.runThroughProxy(t, proxied.get(t, c, proto), want)
				}
			})
		}
	})
	wantAbsent(t, p.log(t), secretMark)
}

func newCasesDatabase(t *testing.T) *database {
	t.Helper()
	newRole(t, "clerk", "ROLE "+appRole)
	db := newDatabase(t, "")
	db.asSuperuser(t, readFile(t, "testdata/cases/superuser.sql"))
	db.exec(t, readFile(t, "testdata/cases/fixture.sql"))
	return db
}

func eachCaseFile(t *testing.T, test func(*testing.T, []*sqlCase)) {
	t.Helper()
	paths, err := filepath.Glob("testdata/cases/*.txt")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no case files: %v", err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			test(t, slices.DeleteFunc(readCases(t, path), func(c *sqlCase) bool { return c.since > serverVersion }))
		})
	}
}

// caseClients lends connections to cases. Like a pooler, it resets them with DISCARD ALL.
type caseClients struct {
	owner    *testing.T
	endpoint *endpoint
	idle     map[string]*client
}

func newCaseClients(t *testing.T, e *endpoint) *caseClients {
	return &caseClients{t, e, map[string]*client{}}
}

func (cc *caseClients) get(t *testing.T, c *sqlCase, proto protocol) *client {
	t.Helper()
	l := c.login
	l.protocol = proto
	key := fmt.Sprint(l)
	conn := cc.idle[key]
	if conn == nil {
		var err error
		conn, err = cc.endpoint.tryConnect(cc.owner, l)
		check(t, err)
	}
	delete(cc.idle, key)
	conn.t, conn.notices = t, nil
	t.Cleanup(func() {
		// What a failed case leaves behind must not fail the next.
		if t.Failed() {
			conn.close()
			return
		}
		conn.exec("DISCARD ALL")
		cc.idle[key] = conn
	})
	return conn
}

// answer is what a client saw of one step.
type answer struct {
	results []result
	err     error
}

// runDirectly returns PostgreSQL's answers. It also shows that what the proxy must deny is valid SQL.
func (c *sqlCase) runDirectly(t *testing.T, conn *client) []answer {
	t.Helper()
	var answers []answer
	c.eachStep(conn, func(s *step) {
		idle := conn.conn.TxStatus() == 'I'
		if !s.forwarded() && idle {
			conn.exec("BEGIN")
		}
		got := s.send(conn)
		answers = append(answers, got)
		outcome := outcomeOf(got.err)
		if s.forwarded() {
			if s.succeeds() != (got.err == nil) || got.err != nil && outcome != s.outcomes[0] {
				t.Fatalf("line %d: %s\nPostgreSQL itself answers: %s", s.line, s.sql, describe(got.err))
			}
			return
		}
		if strings.HasPrefix(outcome, "42") && outcome != "42501" && !strings.Contains(strings.ToLower(s.sql), "consent") {
			t.Fatalf("line %d: %s\nis not valid SQL: %s", s.line, s.sql, describe(got.err))
		}
		// Leave the session as a denial would.
		if idle {
			conn.exec("ROLLBACK")
		} else if got.err == nil {
			conn.wantError("SELECT 1/0", "22012")
		}
	})
	return answers
}

func (c *sqlCase) runThroughProxy(t *testing.T, conn *client, want []answer) {
	t.Helper()
	c.eachStep(conn, func(s *step) {
		got := s.send(conn)
		conn.transcribe(s.sql, s.repeatable(got.results), got.err)
		if fault := s.judge(got, want[0], conn.notices); fault != "" {
			t.Fatalf("line %d, %s protocol: %s\n%s", s.line, conn.protocol, s.sql, fault)
		}
		want, conn.notices = want[1:], nil
	})
}

// eachStep rolls back the case as a whole, and each step that may fail, unless the case is autocommit.
func (c *sqlCase) eachStep(conn *client, run func(*step)) {
	conn.t.Helper()
	if !c.autocommit {
		conn.exec("BEGIN")
	}
	for i := range c.steps {
		s := &c.steps[i]
		guarded := !c.autocommit && !s.succeeds() && i < len(c.steps)-1
		if guarded {
			conn.exec("SAVEPOINT step")
		}
		run(s)
		if guarded {
			conn.exec("ROLLBACK TO step")
		}
	}
	if conn.conn.TxStatus() != 'I' {
		conn.exec("ROLLBACK")
	}
}

func (s *step) send(conn *client) (a answer) {
	statements := strings.Split(s.sql, ";;")
	if conn.protocol == extended && len(statements) > 1 {
		a.results, a.err = conn.runPipeline(statements...)
	} else {
		a.results, a.err = conn.run(strings.Join(statements, "; "))
	}
	return a
}

// repeatable leaves out the rows, and their count, where they differ between runs or servers: under "runs", and if
// they hold OIDs or a plan's timings.
func (s *step) repeatable(results []result) []result {
	varies := func(c column) bool {
		return c.Type == pgtype.OIDOID || c.Name == "QUERY PLAN" && strings.Contains(s.sql, "ANALYZE")
	}
	results = slices.Clone(results)
	for i, r := range results {
		if s.outcomes[0] == "runs" || slices.ContainsFunc(r.Columns, varies) {
			results[i].Rows, results[i].Tag = nil, strings.TrimRight(r.Tag, " 0123456789")
		}
	}
	return results
}

// judge returns what is wrong with the proxy's answer, or "".
func (s *step) judge(got, direct answer, notices []string) string {
	seen := fmt.Sprint(got.results, describe(got.err), notices)
	outcome := outcomeOf(got.err)
	switch want := s.outcomes[0]; {
	case !s.succeeds() && strings.Contains(seen, secretMark):
		return "a protected value reached the client: " + seen
	case want == "safe" && got.err == nil:
		return ""
	case s.succeeds() != (got.err == nil), got.err != nil && !slices.Contains(s.outcomes, outcome):
		return fmt.Sprintf("want %s, got %s", strings.Join(s.outcomes, " or "), describe(got.err))
	case s.rows != nil:
		return cmp.Diff(s.rows, got.results[len(got.results)-1].Rows)
	case want == "ok":
		return cmp.Diff(withRowsOrTags(direct.results), withRowsOrTags(got.results))
	case s.forwarded() && got.err != nil:
		ours, theirs := serverError(got.err), serverError(direct.err)
		// A pipeline counts positions in each statement, a query string from its start.
		if ours.Message != theirs.Message || ours.Position != theirs.Position && !strings.Contains(s.sql, ";;") {
			return fmt.Sprintf("got %q at %d, PostgreSQL says %q at %d", ours.Message, ours.Position, theirs.Message, theirs.Position)
		}
	}
	return ""
}

// withRowsOrTags drops the answer to an empty query, which the two protocols report differently.
func withRowsOrTags(results []result) []result {
	var kept []result
	for _, r := range results {
		if r.Tag != "" || r.Rows != nil {
			kept = append(kept, r)
		}
	}
	return kept
}
