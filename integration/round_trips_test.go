package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/roundtrips"
	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
)

const clinicPeople = `
people:
  patient: {id: patients.id, aliases: [patients.email]}
tables:
  patients: {columns: {email: pii, name: pii, ssn: sensitive}}
`

// eachSubjectKind runs a test on a clinic with `subject`, and on one with `people`. Ann and Bob consent to marketing.
// The proxy reaches PostgreSQL through the relay.
func eachSubjectKind(t *testing.T, test func(*testing.T, *proxy, *roundtrips.Relay)) {
	for name, config := range map[string]string{"subject": clinicTables, "people": clinicPeople} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := newDatabase(t, clinicFixture)
			relay, err := roundtrips.Listen(db.addr)
			check(t, err)
			t.Cleanup(relay.Close)
			p := db.serve(t, config+"database: "+(&endpoint{addr: relay.Addr(), database: db.name}).url(proxyRole))
			p.grant(t, "ann", "marketing")
			p.grant(t, "bob", "marketing")
			test(t, p, relay)
		})
	}
}

func rowsIn(results []result) (rows []string) {
	for _, r := range results {
		rows = append(rows, r.Rows...)
	}
	return rows
}

func TestRoundTrips(t *testing.T) {
	t.Parallel()
	eachSubjectKind(t, func(t *testing.T, p *proxy, relay *roundtrips.Relay) {
		// want checks the rows of each run, and that the count comes down to the goal.
		want := func(name string, goal int, work func() ([]result, error), rows ...string) {
			t.Helper()
			count, err := relay.Count(40, goal, func() error {
				results, err := work()
				if got := rowsIn(results); err == nil && !slices.Equal(got, rows) {
					return fmt.Errorf("got %q, want %q", got, rows)
				}
				return err
			})
			if err != nil || count != goal {
				t.Errorf("%s: %d round trips, want %d; %v", name, count, goal, err)
			}
		}

		ann := p.connect(t, login{purpose: "marketing", subject: "ann"})
		ann.prepare("own", selectEmail)
		twenty := slices.Repeat([]string{"ann"}, 20)
		var texts []string
		for i := range twenty {
			texts = append(texts, fmt.Sprintf("SELECT email FROM patients WHERE id < %d", i+5))
		}
		want("a pipeline", 2, func() ([]result, error) { return ann.runPipeline(texts...) }, twenty...)
		want("a pipeline in a transaction", 2, func() ([]result, error) {
			return ann.runPipeline(slices.Concat([]string{"BEGIN"}, texts, []string{"COMMIT"})...)
		}, twenty...)
		want("a prepared pipeline", 2, func() ([]result, error) {
			var batch pgconn.Batch
			for range twenty {
				batch.ExecPrepared("own", nil, nil, nil)
			}
			return readAll(ann.conn.ExecBatch(deadline(t), &batch))
		}, twenty...)
		want("a string of queries", 2, func() ([]result, error) { return ann.run(strings.Join(texts, ";")) }, twenty...)
		raw := wiretest.Login(t, p.url(appRole)+"&consent.purpose=marketing&consent.subject=ann")
		want("a pipeline of simple queries", 2, func() ([]result, error) {
			raw.Send(slices.Repeat([]pgproto3.Message{&pgproto3.Query{String: selectEmail}}, 20)...)
			for range twenty {
				raw.Expect("T, D ann, C, Z I")
			}
			return nil, nil
		})

		for _, c := range []struct {
			statements string
			goal       int
			rows       []string
		}{
			{"BEGIN; SET LOCAL consent.subject = 'bob'; ?; ?; COMMIT", 2, []string{"bob", "bob"}},
			{"BEGIN; SELECT set_config('consent.subject', 'bob', true); ?; ?; COMMIT", 2, []string{"bob", "bob", "bob"}},
			{"SELECT set_config('consent.subject', 'bob', true); ?; ?", 2, []string{"bob", "bob", "bob"}},
			{"SET consent.subject TO ann; ?; ?", 2, []string{"ann", "ann"}},
			{"BEGIN; SET LOCAL consent.purpose = 'analytics'; ?; ROLLBACK", 1, []string{"ann", "bob", "cyd"}},
		} {
			statements := strings.ReplaceAll(c.statements, "?", selectEmail)
			session := p.connect(t, login{})
			session.exec("SET consent.purpose = 'marketing'; SET search_path = public")
			want(c.statements, c.goal, func() ([]result, error) { return session.run(statements) }, c.rows...)
			want("extended: "+c.statements, c.goal, func() ([]result, error) { return session.runPipeline(strings.Split(statements, ";")...) }, c.rows...)
		}
		session := p.connect(t, login{purpose: "marketing"})
		want("set_config with a parameter", 2, func() ([]result, error) {
			var batch pgconn.Batch
			batch.ExecParams("BEGIN", nil, nil, nil, nil)
			batch.ExecParams("SELECT set_config('consent.subject', $1, true)", textValues([]string{"bob"}), nil, nil, nil)
			batch.ExecParams(selectEmail, nil, nil, nil, nil)
			batch.ExecParams("COMMIT", nil, nil, nil, nil)
			return readAll(session.conn.ExecBatch(deadline(t), &batch))
		}, "bob", "bob")

		logIn := func(at *endpoint, l login) func() ([]result, error) {
			return func() ([]result, error) {
				c := at.connect(t, l)
				defer c.close()
				return c.run("SELECT email FROM patients WHERE id = 1")
			}
		}
		const direct = 4 // the startup packet, two for SCRAM, and the query
		want("a direct login", direct, logIn(&endpoint{addr: relay.Addr(), database: p.db.name}, login{}), "ann")
		want("a login", direct+1, logIn(&p.endpoint, login{purpose: "analytics"}), "ann")
		want("a login with the filter", direct+1, logIn(&p.endpoint, login{purpose: "marketing"}), "ann")
		want("a login with a subject", direct+2, logIn(&p.endpoint, login{purpose: "marketing", subject: "ann"}), "ann")
	})
}

// The statement in the middle of a pipeline waits for a lock, while the subject withdraws.
func TestWithdrawalDuringPipeline(t *testing.T) {
	t.Parallel()
	eachSubjectKind(t, func(t *testing.T, p *proxy, _ *roundtrips.Relay) {
		admin, holder := p.db.superuser(t), p.db.superuser(t)
		c := p.connect(t, login{purpose: "marketing", subject: "cyd"})
		asString := func(statements ...string) ([]result, error) { return c.run(strings.Join(statements, ";")) }
		for _, wait := range []struct{ setUp, lock, statement, outcome string }{
			{"", "LOCK scratch", "SELECT id FROM scratch", "ok"}, // the filter's own check hides the row
			{"", "SELECT pg_advisory_xact_lock(1)", "SELECT FROM pg_advisory_xact_lock(1) OFFSET 1", "consent_withdrawn"},
			{"SET SESSION CHARACTERISTICS AS TRANSACTION ISOLATION LEVEL REPEATABLE READ", "LOCK scratch", "SELECT id FROM scratch", "consent_withdrawn"},
			{"SELECT set_config('default_transaction_isolation', 'serializable', false)", "LOCK scratch", "SELECT id FROM scratch", "consent_withdrawn"},
		} {
			if wait.setUp != "" {
				c = p.connect(t, login{purpose: "marketing", subject: "cyd"})
				c.exec(wait.setUp)
			}
			for _, run := range []func(...string) ([]result, error){c.runPipeline, asString} {
				id := p.grant(t, "cyd", "marketing")
				_, err := run(selectEmail, wait.statement, selectEmail)
				check(t, err)
				holder.exec("BEGIN")
				holder.exec(wait.lock)
				var results []result
				done := make(chan struct{})
				go func() {
					defer close(done)
					results, err = run(selectEmail, wait.statement, selectEmail)
				}()
				eventually(t, "the pipeline to wait", func() bool { return admin.value("SELECT cardinality(pg_blocking_pids("+pidOf(c)+"))") == "1" })
				p.withdraw(t, id)
				holder.exec("COMMIT")
				<-done
				wantOutcome(t, err, wait.outcome)
				if rows := rowsIn(results); !slices.Equal(rows, []string{"cyd"}) {
					t.Errorf("behind %s: got %q, want only the first statement's row", wait.lock, rows)
				}
			}
		}

		// An old snapshot hides the withdrawal from the filter, so only a new lookup stops what is sent after it.
		id := p.grant(t, "cyd", "marketing")
		_, err := c.runPipeline("BEGIN ISOLATION LEVEL REPEATABLE READ", selectEmail, selectEmail)
		check(t, err)
		p.withdraw(t, id)
		_, err = c.runPipeline("SELECT id FROM scratch", selectEmail)
		wantOutcome(t, err, "consent_withdrawn")
	})
}

func TestStringThatIsSentWithoutWaitingFailsAsDirectly(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, "")
	p.grant(t, "ann", "marketing")
	const settings = "&consent.purpose=marketing&consent.subject="
	proxied, direct := wiretest.Login(t, p.url(appRole)+settings), wiretest.Login(t, p.db.url(appRole)+settings)
	words := strings.NewReplacer("SUBJECT", "SET LOCAL consent.subject = 'ann'", "OWN", "SELECT email FROM patients WHERE id = 1",
		"FAIL", "SELECT 1/0", "WRITE", "INSERT INTO scratch VALUES (1)")
	for _, step := range [][2]string{
		{"BEGIN; SUBJECT; OWN; FAIL; OWN; COMMIT", "C, C, T, D, C, E 22012, Z E"},
		{"SUBJECT; OWN; COMMIT", "E 25P02, Z E"},
		{"ROLLBACK", "C, Z I"},
		{"SUBJECT; WRITE; OWN; FAIL", "C, C, T, D, C, E 22012, Z I"},
		{"SUBJECT; WRITE; FAIL; SELECT ssn FROM patients", "C, C, E 22012, Z I"},
		{"BEGIN; SUBJECT; WRITE; WRITE; COMMIT", "C, C, C, E 23505, Z E"},
		{"ROLLBACK", "C, Z I"},
		{"BEGIN; SUBJECT; SET TRANSACTION ISOLATION LEVEL SERIALIZABLE; OWN", "C, C, C, T, D, C, Z T"},
		{"BEGIN ISOLATION LEVEL READ COMMITTED; SUBJECT; OWN; COMMIT", "N, E 25001, Z E"},
		{"ROLLBACK", "C, Z I"},
		{"SUBJECT; OWN; SELECT id FROM scratch; SHOW consent.subject", "C, T, D, C, T, C SELECT 0, T, D ann, C, Z I"},
		{"SELECT current_setting('consent.subject')", "T, D , C, Z I"},
	} {
		sql := words.Replace(step[0])
		if got, want := proxied.Query(sql, step[1]), direct.Query(sql, step[1]); !slices.Equal(got, want) {
			t.Errorf("%s:\ngot  %q\nwant %q", sql, got, want)
		}
	}
}

// The purpose comes from postgresql.conf, and changes at a reload, which no statement of the session's shows.
func TestGuardStopsStatementUnderUnforeseenSettings(t *testing.T) {
	t.Parallel()
	db := newPrivateDatabase(t, clinicFixture)
	admin := db.superuser(t)
	admin.exec("SET consent.purpose = ''; RESET consent.purpose") // ALTER SYSTEM takes only a name that it knows
	setPurpose := func(purpose string) {
		admin.exec("ALTER SYSTEM SET consent.purpose = " + purpose)
		admin.exec("SELECT pg_reload_conf()")
		eventually(t, "the reload", func() bool {
			fresh := db.superuser(t)
			defer fresh.close()
			return fresh.value("SELECT current_setting('consent.purpose', true)") == purpose
		})
	}
	setPurpose("analytics")
	c := db.serve(t, clinicTables).connect(t, login{})
	const script = "BEGIN; SET LOCAL consent.subject = 'cyd'; " + selectEmail + "; COMMIT"
	c.exec(script) // a check of the catalog would notice the reload, and a new statement waits for one
	setPurpose("marketing")
	results, err := c.run(script)
	if wantOutcome(t, err, "40001"); rowsIn(results) != nil {
		t.Errorf("got the rows %q", rowsIn(results))
	}
	c.exec("ROLLBACK")
	_, err = c.run(script)
	wantOutcome(t, err, "consent_missing")
}
