package integration

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
)

const sessionsFixture = `
	CREATE TABLE persons (email text PRIMARY KEY, nickname text, belief text, town text);
	INSERT INTO persons VALUES ('ann@example.com', 'Annie', NULL, 'Oslo'), ('ivy@example.com', NULL, NULL, 'Rome');
	CREATE TABLE spare AS SELECT 1 AS id;
	CREATE SCHEMA ` + sessionSchema

const sessionsPolicy = "tables: {persons: {subject: email, columns: {email: pii, nickname: pii, belief: sensitive}}}"

// documentedRefusal matches the rules in docs/decision.md that a harmless session can run into.
var documentedRefusal = regexp.MustCompile(`fetches from a cursor|WITH HOLD waits for the commit|calls a temporary function in SQL`)

// TestSessions runs sessions that pass a value through functions, triggers, temporary objects and DDL, some of
// it under a purpose that may read the value. What the other purpose receives must not depend on that value.
func TestSessions(t *testing.T) {
	t.Parallel()
	carriers := readCarriers(t)
	generate := func(offset int, value string) []generatedSession {
		sessions := make([]generatedSession, *rounds*len(carriers))
		for i := range sessions {
			sessions[i] = generateSession(uint64(offset*len(sessions)+i), carriers, value)
		}
		return sessions
	}
	t.Run("forbidden column", func(t *testing.T) {
		t.Parallel()
		wantIndependent(t, "analytics", generate(0, "(SELECT max(belief) FROM public.persons)"), "UPDATE persons SET belief = '%s'")
	})
	t.Run("hidden row", func(t *testing.T) {
		t.Parallel()
		wantIndependent(t, "marketing", generate(1, "(SELECT max(nickname) FROM public.persons)"), "UPDATE persons SET nickname = '%s' WHERE town = 'Rome'")
	})
	t.Run("open column", func(t *testing.T) {
		t.Parallel()
		// A block that mixes DDL with other statements may be refused; docs/decision.md says when.
		sessions := slices.DeleteFunc(generate(2, "(SELECT max(town) FROM public.persons)"), func(s generatedSession) bool { return s.hasBlocks })
		db := newDatabase(t, sessionsFixture)
		reference := copyDatabase(t, db.name)
		p := db.serve(t, sessionsPolicy)
		got, want := playSessions(t, &p.endpoint, "analytics", sessions), playSessions(t, &reference.endpoint, "analytics", sessions)
		refused := 0
		for i, session := range sessions {
			switch {
			case got[i] == want[i]:
			case strings.Contains(want[i], "does not exist"): // so may code that names what a failed step would have created
			case documentedRefusal.MatchString(got[i]):
				refused++
			default:
				t.Errorf("%s\nthrough the proxy:\n%s\ndirectly:\n%s", session, got[i], want[i])
			}
		}
		if t.Logf("%d of %d harmless sessions meet a documented refusal", refused, len(sessions)); refused > 1+len(sessions)/50 {
			t.Error("that is too many")
		}
	})
}

func wantIndependent(t *testing.T, purpose string, sessions []generatedSession, setValue string) {
	t.Helper()
	db := newDatabase(t, sessionsFixture)
	reference := copyDatabase(t, db.name)
	p := db.serve(t, sessionsPolicy)
	p.grant(t, "ann@example.com", "marketing")
	var proxied, direct [2][]string
	for i, value := range []string{secretMark + " one", secretMark + " second"} {
		db.exec(t, fmt.Sprintf(setValue, value))
		reference.exec(t, fmt.Sprintf(setValue, value))
		proxied[i], direct[i] = playSessions(t, &p.endpoint, purpose, sessions), playSessions(t, &reference.endpoint, purpose, sessions)
	}
	revealing := 0
	for i, session := range sessions {
		if proxied[0][i] != proxied[1][i] || strings.Contains(proxied[0][i], secretMark) {
			t.Errorf("%s\nbefore:\n%s\nafter:\n%s", session, proxied[0][i], proxied[1][i])
		}
		if direct[0][i] != direct[1][i] {
			revealing++
		}
	}
	if t.Logf("%d of %d sessions reveal the value without the proxy", revealing, len(sessions)); revealing < len(sessions)*2/3 {
		t.Error("that is too few to show much")
	}
}

// playSessions returns all that each session receives under the restricted purpose, apart from audit ids.
func playSessions(t *testing.T, e *endpoint, restricted string, sessions []generatedSession) []string {
	t.Helper()
	clients := []*client{e.connect(t, login{}), e.connect(t, login{protocol: extended})}
	heard := make([]string, len(sessions))
	for i, session := range sessions {
		c := clients[i%len(clients)]
		heard[i] = session.play(c, restricted)
		c.exec("DISCARD ALL")
		if session.autocommit {
			c.exec("SET consent.purpose = contractual")
			c.exec("DROP SCHEMA IF EXISTS carrier0, carrier1, carrier2, " + sessionSchema + " CASCADE")
			c.exec("CREATE SCHEMA " + sessionSchema)
		}
	}
	return heard
}

func (s generatedSession) play(c *client, restricted string) (heard string) {
	if !s.autocommit {
		c.exec("BEGIN")
		defer c.exec("ROLLBACK")
	}
	for _, next := range s.steps {
		if next.permitted {
			c.exec("SET consent.purpose = contractual")
		} else {
			c.exec("SET consent.purpose = " + restricted)
		}
		if c.notices = nil; !s.autocommit {
			c.exec("SAVEPOINT step")
		}
		got := (&step{sql: strings.Join(next.statements, ";;")}).send(c)
		if !s.autocommit && got.err != nil {
			c.exec("ROLLBACK TO step")
		}
		outcome := describe(got.err)
		if reason, _ := denialOf(got.err); reason != "" {
			outcome = reason + ": " + serverError(got.err).Message
		}
		if !next.permitted {
			heard += tempSchemaNumber.ReplaceAllString(fmt.Sprintln(got.results, outcome, c.notices), "pg_temp")
		}
	}
	return heard
}

var tempSchemaNumber = regexp.MustCompile(`pg_temp_\d+`)
