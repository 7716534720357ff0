package wire_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
	"github.com/consentproxy/consentproxy/wire"
)

func padded(sql string, size int) string { return sql + strings.Repeat(" ", size-len(sql)) }

func TestStatementSize(t *testing.T) {
	p := start(t, wire.Options{MaxStatementBytes: 21 << 20})
	c := p.login(t)
	c.Query("SELECT length('"+strings.Repeat("x", 20<<20)+"')", fmt.Sprintf("T, D %d, C, Z I", 20<<20))
	for size := 16<<10 - 12; size < 16<<10; size++ { // around the size of the read buffer
		c.Send(append(wiretest.Run(padded("SELECT 1", size)), &pgproto3.Sync{})...)
		c.Query(padded("SELECT 2", size), "1, 2, D 1, C, Z I, T, D 2, C, Z I")
	}

	p.options.MaxStatementBytes = 100
	p.Reload(p.options)
	c.Query(padded("SELECT 1", 99), "T, D 1, C, Z I")
	c.Query(padded("SELECT 1", 100), "E 54000, Z I")
	c.Send(append(wiretest.Run(padded("SELECT 1", 1<<20)), &pgproto3.Sync{})...)
	c.Expect("E 54000, Z I")
}

func TestMemoryIsShared(t *testing.T) {
	holding, release := make(chan struct{}), make(chan struct{})
	p := start(t, wire.Options{MemoryBytes: 1 << 20, Admit: admit(relay{query: func(c *wire.Conn, sql string) error {
		if strings.HasPrefix(sql, "SELECT 'hold'") {
			close(holding)
			<-release
		}
		return c.Forward(nil)
	}})})
	holder, other := p.login(t), p.login(t)
	p.options.LoginTimeout = 500 * time.Millisecond // also bounds the wait for memory
	p.Reload(p.options)

	other.Query(padded("SELECT 1", 2<<20), "E 54000, Z I")
	holder.Send(&pgproto3.Query{String: padded("SELECT 'hold'", 600<<10)})
	<-holding
	other.Query(padded("SELECT 1", 600<<10), "E 54000, Z I")
	other.Query("SELECT 'small'", "T, D small, C, Z I")
	close(release)
	holder.Expect("T, D hold, C, Z I")
	other.Query(padded("SELECT 1", 600<<10), "T, D 1, C, Z I")
}

func TestStalledClientGivesMemoryBack(t *testing.T) {
	large := padded("SELECT 1", 600<<10)
	for name, stall := range map[string]func(*testing.T, *wiretest.Client){
		"sending": func(t *testing.T, c *wiretest.Client) {
			c.Write(wiretest.Encode(t, &pgproto3.Query{String: large})[:1000])
		},
		"reading": func(_ *testing.T, c *wiretest.Client) {
			c.Send(&pgproto3.Query{String: "SELECT repeat('x', 9999), generate_series(1, 99999)"}, &pgproto3.Query{String: large})
		},
		"copying": func(_ *testing.T, c *wiretest.Client) {
			c.Query(padded("CREATE TEMP TABLE t (); COPY t FROM STDIN", len(large)), "C, G")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			sessions := make(chan context.Context, 2)
			p := start(t, wire.Options{MemoryBytes: 1 << 20, Admit: admit(relay{
				before: (*wire.Conn).Drain,
				ready:  func(c *wire.Conn) error { sessions <- c.Context(); return nil },
			})})
			staller, other := p.login(t), p.login(t)
			p.options.LoginTimeout = 500 * time.Millisecond
			p.Reload(p.options)
			stall(t, staller)
			session := <-sessions
			eventually(t, "the stalled session to end", func() bool { return session.Err() != nil })
			p.options.LoginTimeout = 0
			p.Reload(p.options)
			other.Query(large, "T, D 1, C, Z I")
		})
	}
}

func TestVanishedClientIsNoticedWhileWaiting(t *testing.T) {
	drained := make(chan error, 1)
	c := onQuery(t, func(c *wire.Conn, _ string) error {
		err := errors.Join(c.Forward(nil), c.Drain())
		drained <- err
		return err
	}).login(t, "client_connection_check_interval=50ms")
	c.Send(&pgproto3.Query{String: "SELECT pg_sleep(600)"}, &pgproto3.Query{String: padded("SELECT 1", 40<<10)})
	awaitBackend(t, c, "wait_event = 'PgSleep'")
	check(t, c.Conn.Close())
	sql := fmt.Sprint("SELECT count(*) FROM pg_stat_activity WHERE pid = ", c.Key.ProcessID)
	eventually(t, "the backend to end", func() bool { return mustQuery(t, postgres.SuperuserURL("postgres"), sql) == "0" })
	if <-drained == nil {
		t.Error("Drain succeeded")
	}
}

func TestLookingForAHangUpLosesNothing(t *testing.T) {
	c := start(t, wire.Options{Admit: admit(relay{before: (*wire.Conn).Drain})}).login(t)
	pipeline := []pgproto3.Message{&pgproto3.Query{String: "SELECT pg_sleep(0.7)"}}
	for i := range 60 {
		pipeline = append(pipeline, &pgproto3.Query{String: padded(fmt.Sprint("SELECT ", i), 5000)})
	}
	c.Send(pipeline...)
	c.Expect("T, D, C, Z I")
	for i := range 60 {
		c.Expect(fmt.Sprintf("T, D %d, C, Z I", i))
	}
}

// eachMode runs a test with a Handler and without one.
func eachMode(t *testing.T, options wire.Options, test func(*testing.T, *proxy)) {
	t.Run("handler", func(t *testing.T) { test(t, start(t, options)) })
	options.Admit = passThrough
	t.Run("passthrough", func(t *testing.T) { test(t, start(t, options)) })
}

func TestShutdownLetsTransactionsFinish(t *testing.T) {
	eachMode(t, wire.Options{DrainTimeout: time.Hour}, func(t *testing.T, p *proxy) {
		silent := wiretest.Dial(t, p.addr)
		idle, open, unsynced := p.login(t), p.login(t), p.login(t)
		open.Query("BEGIN", "C, Z T")
		unsynced.Send(append(wiretest.Run("SELECT 1"), &pgproto3.Flush{})...)
		unsynced.Expect("1, 2, D 1, C")

		p.shutDown()
		silent.Expect("E 57P01, EOF")
		idle.Expect("E 57P01, EOF")
		open.Query("SELECT 1", "T, D 1, C, Z T")
		open.Query("COMMIT", "C COMMIT, Z I, E 57P01, EOF")
		unsynced.Send(&pgproto3.Sync{})
		unsynced.Expect("Z I, E 57P01, EOF")
		<-p.done
	})
}

func TestShutdownHasADeadline(t *testing.T) {
	eachMode(t, wire.Options{DrainTimeout: 50 * time.Millisecond}, func(t *testing.T, p *proxy) {
		open, deaf := p.login(t), p.login(t)
		open.Query("BEGIN", "C, Z T")
		deaf.Send(&pgproto3.Query{String: "SELECT repeat('x', 9999), generate_series(1, 99999)"})
		awaitBackend(t, deaf, "wait_event = 'ClientWrite'")
		p.shutDown()
		open.Expect("E 57P01, EOF")
		<-p.done
	})
}

func TestServersFatalReachesIdleClient(t *testing.T) {
	eachMode(t, wire.Options{}, func(t *testing.T, p *proxy) {
		c := p.login(t)
		mustQuery(t, p.url(), fmt.Sprintf("SELECT pg_terminate_backend(%d)", c.Key.ProcessID))
		wantContains(t, c.Expect("E 57P01, EOF")[0], "administrator command")
	})
}

func TestAnswersPrecedeTerminate(t *testing.T) {
	eachMode(t, wire.Options{}, func(t *testing.T, p *proxy) {
		c := p.login(t)
		c.Send(&pgproto3.Query{String: "SELECT pg_sleep(0.05)"}, &pgproto3.Terminate{})
		c.Expect("T, D, C, Z I, EOF")
	})
}

func TestConnectionLimitSparesCancel(t *testing.T) {
	eachMode(t, wire.Options{MaxConnections: 1}, func(t *testing.T, p *proxy) {
		c := p.login(t, "max_protocol_version=3.2") // a long key, where the server has them
		wantRefusal(t, p.url(), "53300")
		c.Query("SELECT pg_backend_pid()", fmt.Sprintf("T, D %d, C, Z I", c.Key.ProcessID))
		cancelSleep(t, c, wiretest.Dial(t, p.addr))
		check(t, c.Conn.Close())
		eventually(t, "room for another", func() bool {
			_, err := query(p.url(), "SELECT 1")
			return err == nil
		})
	})
}

func TestCancelThroughAnotherProxy(t *testing.T) {
	cancelSleep(t, start(t, wire.Options{}).login(t), wiretest.Dial(t, start(t, wire.Options{}).addr))
}

func TestCancelFollowsTheSessionAfterReload(t *testing.T) {
	p := start(t, wire.Options{})
	c := p.login(t)
	p.options.Upstream = upstream(t, "host="+t.TempDir())
	p.Reload(p.options)
	cancelSleep(t, c, wiretest.Dial(t, p.addr))
}

func cancelSleep(t *testing.T, session, canceller *wiretest.Client) {
	t.Helper()
	session.Send(&pgproto3.Query{String: "SELECT pg_sleep(600)"})
	awaitBackend(t, session, "wait_event = 'PgSleep'")
	canceller.Send(&session.Key)
	canceller.Expect("EOF")
	session.Expect("T, E 57014, Z I")
}
