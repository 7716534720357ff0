package proxy

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

// slowInsert is a statement whose analysis a stalling proxy holds up. It leaves a row if it runs.
const slowInsert = "INSERT INTO numbers AS slow VALUES (1)"

// stalling is a proxy whose analysis of a text with the word "slow" waits until its context ends or it is resumed.
type stalling struct {
	*served
	disabled atomic.Bool
	started  chan struct{}
	resume   chan struct{}
	stopped  chan struct{} // gets a value when an analysis has seen its context end
}

func serveStalling(t *testing.T) *stalling {
	s := &stalling{started: make(chan struct{}, 8), resume: make(chan struct{}, 1), stopped: make(chan struct{}, 8)}
	s.served = serve(t, func(p *Proxy) {
		analyse := p.analyses.analyse
		p.analyses.analyse = func(ctx context.Context, env *analyze.Session, src analyze.Source) *analyze.Statement {
			// An analysis that misses facts of the catalog is repeated, so only the last one waits.
			if strings.Contains(src.SQL, "slow") && !s.disabled.Load() && !readsOf(analyse(ctx, env, src)).Missing().Any() {
				s.started <- struct{}{}
				select {
				case <-ctx.Done():
					s.stopped <- struct{}{}
				case <-s.resume:
				case <-t.Context().Done():
				}
			}
			return analyse(ctx, env, src)
		}
	})
	return s
}

func await(t *testing.T, event <-chan struct{}, what string) {
	t.Helper()
	select {
	case <-event:
	case <-time.After(wiretest.Patience):
		t.Fatalf("no analysis has %s", what)
	}
}

// sendCancel returns once the proxy has acted on a cancel request.
func (s *stalling) sendCancel(t *testing.T, key pgproto3.CancelRequest) {
	t.Helper()
	c := wiretest.Dial(t, s.proxy.Addr().String())
	c.Send(&key)
	c.Expect("EOF")
}

// cancelAnalysis sends messages, and cancels once the analysis of one of them has started.
func (s *stalling) cancelAnalysis(t *testing.T, c *wiretest.Client, messages ...pgproto3.Message) {
	t.Helper()
	c.Send(messages...)
	await(t, s.started, "started")
	s.sendCancel(t, c.Key)
	await(t, s.stopped, "stopped")
}

// awaitServer waits until a condition holds in the database.
func (s *stalling) awaitServer(t *testing.T, condition string, arguments ...any) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), wiretest.Patience)
	defer cancel()
	for holds := false; !holds; time.Sleep(5 * time.Millisecond) {
		schematest.Must(t, s.db.Admin.QueryRow(ctx, "SELECT "+condition, arguments...).Scan(&holds))
	}
}

func query(sql string) *pgproto3.Query { return &pgproto3.Query{String: sql} }

func batch(statements ...string) []pgproto3.Message {
	var messages []pgproto3.Message
	for _, sql := range statements {
		messages = append(messages, wiretest.Run(sql)...)
	}
	return append(messages, &pgproto3.Sync{})
}

func TestCancelDuringAnalysisFailsTheStatement(t *testing.T) {
	const insert = "INSERT INTO numbers VALUES (2)"
	s := serveStalling(t)
	// prepareAndOutdate leaves a prepared statement that its next use has to analyse again.
	prepareAndOutdate := func(c *wiretest.Client) {
		s.disabled.Store(true)
		defer s.disabled.Store(false)
		c.Send(&pgproto3.Parse{Name: "p", Query: "INSERT INTO numbers AS slow_prepared VALUES (1)"}, &pgproto3.Sync{})
		c.Expect("1, Z I")
		c.Query("SET search_path = public, pg_catalog", "C, Z I")
	}
	cases := map[string]func(*testing.T, *wiretest.Client){
		"a simple query": func(t *testing.T, c *wiretest.Client) {
			s.cancelAnalysis(t, c, query(slowInsert))
			if got := c.Expect("E 57014, Z I")[0]; !strings.Contains(got, "SERROR") || !strings.Contains(got, "canceling statement due to user request") {
				t.Errorf("the error is %s", got)
			}
		},
		"in a transaction block": func(t *testing.T, c *wiretest.Client) {
			c.Query("BEGIN; "+insert, "C, C, Z T")
			s.cancelAnalysis(t, c, query(slowInsert))
			c.Expect("E 57014, Z E")
			c.Query("SELECT 1", "E 25P02, Z E")
			c.Query("COMMIT", "C ROLLBACK, Z I")
		},
		"after a savepoint": func(t *testing.T, c *wiretest.Client) {
			c.Query("BEGIN; SAVEPOINT a", "C, C, Z T")
			s.cancelAnalysis(t, c, batch(slowInsert)...)
			c.Expect("E 57014, Z E")
			c.Query("ROLLBACK TO a", "C, Z T")
			c.Query("COMMIT", "C COMMIT, Z I")
		},
		"a script that is decided on ahead": func(t *testing.T, c *wiretest.Client) {
			s.cancelAnalysis(t, c, query(insert+"; "+slowInsert))
			c.Expect("E 57014, Z I")
		},
		"a script that is sent one by one": func(t *testing.T, c *wiretest.Client) {
			c.Send(query(insert + "; SET search_path = public; " + slowInsert + "; " + insert))
			await(t, s.started, "started") // the check of its syntax, in the old state
			s.resume <- struct{}{}
			s.cancelAnalysis(t, c)
			c.Expect("C INSERT 0 1, C SET, E 57014, Z I")
			c.Query("SELECT current_setting('search_path') = 'public'", "T, D f, C, Z I")
		},
		"a batch, up to its Sync": func(t *testing.T, c *wiretest.Client) {
			c.Send(append(batch(insert, slowInsert, "SELECT 'slow too'", insert), batch("SELECT 3")...)...)
			// While the first INSERT runs, the cancel request would be for that.
			s.awaitServer(t, "EXISTS (SELECT FROM pg_stat_activity WHERE pid = $1 AND backend_xid IS NOT NULL)", c.Key.ProcessID)
			s.awaitServer(t, "EXISTS (SELECT FROM pg_stat_activity WHERE pid = $1 AND wait_event = 'ClientRead')", c.Key.ProcessID)
			s.cancelAnalysis(t, c)
			c.Expect("1, 2, C, E 57014, Z I, 1, 2, D 3, C, Z I")
		},
		"a named Parse": func(t *testing.T, c *wiretest.Client) {
			s.cancelAnalysis(t, c, &pgproto3.Parse{Name: "p", Query: slowInsert}, &pgproto3.Flush{})
			c.Expect("E 57014")
			c.Send(&pgproto3.Sync{}, &pgproto3.Bind{PreparedStatement: "p"}, &pgproto3.Sync{})
			c.Expect("Z I, E 26000, Z I")
		},
		"an unnamed Parse drops the one before": func(t *testing.T, c *wiretest.Client) {
			c.Send(&pgproto3.Parse{Query: insert}, &pgproto3.Sync{})
			c.Expect("1, Z I")
			s.cancelAnalysis(t, c, batch(slowInsert)...)
			c.Send(&pgproto3.Bind{}, &pgproto3.Execute{}, &pgproto3.Sync{})
			c.Expect("E 57014, Z I, E 26000, Z I")
		},
		"a Bind": func(t *testing.T, c *wiretest.Client) {
			prepareAndOutdate(c)
			s.cancelAnalysis(t, c, &pgproto3.Bind{PreparedStatement: "p"}, &pgproto3.Execute{}, &pgproto3.Sync{})
			c.Expect("E 57014, Z I")
		},
		"a Describe": func(t *testing.T, c *wiretest.Client) {
			prepareAndOutdate(c)
			s.cancelAnalysis(t, c, &pgproto3.Describe{ObjectType: 'S', Name: "p"}, &pgproto3.Sync{})
			c.Expect("E 57014, Z I")
		},
	}
	for _, kind := range clientKinds {
		for name, run := range cases {
			t.Run(kind+"/"+name, func(t *testing.T) {
				s.proxy.analyses.cache.InvalidateAll()
				c := s.login(t, kind)
				run(t, c)
				c.Query("SELECT count(*) FROM numbers", "T, D 0, C, Z I")
				if len(s.started) > 0 {
					t.Error("a statement was analysed after its batch had been canceled")
				}
			})
		}
	}
}

func TestCanceledAnalysisIsNeitherKeptNorShared(t *testing.T) {
	s := serveStalling(t)
	canceled, other := s.login(t, "restricted"), s.login(t, "restricted")
	other.Send(query(slowInsert))
	await(t, s.started, "started")
	s.cancelAnalysis(t, canceled, query(slowInsert))
	canceled.Expect("E 57014, Z I")
	s.resume <- struct{}{}
	other.Expect("C INSERT 0 1, Z I")

	// An opaque analysis in the cache would deny the first, and hide the reason for the second.
	const allowed, forbidden = "SELECT id AS slow FROM patients", "SELECT diagnosis AS slow FROM patients"
	for _, sql := range []string{allowed, forbidden} {
		s.cancelAnalysis(t, canceled, batch(sql)...)
		canceled.Expect("E 57014, Z I")
	}
	s.disabled.Store(true)
	for _, c := range []*wiretest.Client{canceled, other} {
		c.Send(batch(allowed)...)
		c.Expect("1, 2, D 1, C, Z I")
		if got := c.Query(forbidden, "E 42501, Z I")[0]; !strings.Contains(got, "purpose_forbidden") {
			t.Errorf("the denial is %s", got)
		}
	}
}

func TestCancelHitsOnlyTheOldestStatementOfAPipeline(t *testing.T) {
	s := serveStalling(t)
	c := s.login(t, "unrestricted")
	c.Query("SELECT 1", "T, D 1, C, Z I")
	c.Send(query("SELECT pg_sleep(600)"), query(slowInsert))
	await(t, s.started, "started")
	s.awaitServer(t, "EXISTS (SELECT FROM pg_stat_activity WHERE pid = $1 AND wait_event = 'PgSleep')", c.Key.ProcessID)
	s.disabled.Store(true)
	s.sendCancel(t, c.Key)
	c.Expect("T, E 57014, Z I, C INSERT 0 1, Z I")
}

func TestCancelThatIsNotForTheAnalysisLeavesItAlone(t *testing.T) {
	s := serveStalling(t)
	c, other := s.login(t, "restricted"), s.login(t, "restricted")
	s.sendCancel(t, c.Key) // too early
	c.Send(query(slowInsert))
	await(t, s.started, "started")
	s.sendCancel(t, other.Key)
	s.sendCancel(t, pgproto3.CancelRequest{ProcessID: c.Key.ProcessID, SecretKey: other.Key.SecretKey})
	s.resume <- struct{}{}
	c.Expect("C INSERT 0 1, Z I")
}

func TestHangUpDuringAnalysisEndsTheSession(t *testing.T) {
	s := serveStalling(t)
	for _, kind := range clientKinds {
		t.Run(kind, func(t *testing.T) {
			c := s.login(t, kind)
			c.Send(query(slowInsert))
			await(t, s.started, "started")
			c.Send(query("INSERT INTO numbers VALUES (2)")) // the hang-up is behind unread bytes
			schematest.Must(t, c.Conn.Close())
			await(t, s.stopped, "stopped")
			s.awaitServer(t, "NOT EXISTS (SELECT FROM pg_stat_activity WHERE pid = $1)", c.Key.ProcessID)
			s.login(t, kind).Query("SELECT count(*) FROM numbers", "T, D 0, C, Z I")
		})
	}
}
