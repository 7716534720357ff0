package integration

import (
	"fmt"
	"net"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
)

const endlessResult = "SELECT repeat('x', 10000), generate_series(1, 1000000000)"

// vanish ends a connection with a reset, as a peer that has lost it does.
func vanish(t *testing.T, conn net.Conn) {
	t.Helper()
	check(t, conn.(*net.TCPConn).SetLinger(0))
	check(t, conn.Close())
}

func (db *database) awaitSessions(t *testing.T, condition string, count int) {
	t.Helper()
	c := db.superuser(t)
	defer c.close()
	c.awaitOutcome(fmt.Sprintf("SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND usename = '%s' AND %s", appRole, condition), "ok", fmt.Sprint(count))
}

func TestFaultClientsStallVanishOrNeverRead(t *testing.T) {
	t.Parallel()
	w := serveWeb(t, "limits: {login_timeout: 5s}")
	w.consent("ann", "marketing")
	session := func() *wiretest.Client { return wiretest.Login(t, w.url(appRole)) }

	silent := wiretest.Dial(t, w.addr)
	halfway, deaf, locking, copying, flooding := session(), session(), session(), session(), session()
	halfway.Write([]byte("Q\x00\x00\x01\x00SELECT"))
	deaf.Send(&pgproto3.Query{String: endlessResult})
	locking.Query("BEGIN; INSERT INTO scratch VALUES (1)", "C, C, Z T")
	copying.Query("COPY scratch FROM STDIN", "G")
	copying.Send(&pgproto3.CopyData{Data: []byte("2\thalf")})
	flooding.Send(&pgproto3.Query{String: selectSSN}, &pgproto3.Query{String: endlessResult}, &pgproto3.Query{String: selectSSN})

	// The server is held up, so the results are not piling up in the proxy.
	w.db.awaitSessions(t, "wait_event = 'ClientWrite'", 2)
	if heap := w.metric("go_memstats_heap_inuse_bytes"); heap > 100<<20 {
		t.Errorf("the proxy holds %.0f MiB", heap/(1<<20))
	}
	other := w.connect(t, login{purpose: "marketing"})
	other.wantRows(selectEmail, "ann")
	other.wantDenied(selectSSN, "purpose_forbidden")
	silent.Expect("E 57014, EOF")

	for _, c := range []*wiretest.Client{halfway, deaf, locking, copying, flooding} {
		vanish(t, c.Conn)
	}
	w.db.awaitSessions(t, "true", 1)
	other.wantRows("SELECT * FROM scratch")
	eventually(t, "the proxy to let go", func() bool { return w.metric("consentproxy_connections") == 1 })
}

func TestFaultDrainEndsAtItsDeadline(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, "limits: {drain_timeout: 3s}")
	prompt, late, deaf := wiretest.Login(t, p.url(appRole)), wiretest.Login(t, p.url(appRole)), wiretest.Login(t, p.url(appRole))
	idle := wiretest.Login(t, p.url(appRole))
	prompt.Query("BEGIN; INSERT INTO scratch VALUES (1)", "C, C, Z T")
	late.Query("BEGIN; INSERT INTO scratch VALUES (2)", "C, C, Z T")
	deaf.Send(&pgproto3.Query{String: endlessResult})
	p.db.awaitSessions(t, "wait_event = 'ClientWrite'", 1)

	p.signal(t, syscall.SIGTERM)
	idle.Expect("E 57P01, EOF")
	prompt.Query("COMMIT", "C COMMIT, Z I, E 57P01, EOF")
	late.Expect("E 57P01, EOF")
	p.awaitExit(t)
	p.db.connect(t, login{}).wantRows("SELECT id FROM scratch", "1")
}
