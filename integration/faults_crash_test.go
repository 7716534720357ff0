package integration

import (
	"strconv"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

// ledger is what clients were told had happened.
type ledger struct {
	mu                         sync.Mutex
	granted, withdrawn, denied []string
	subjects                   atomic.Int64
}

func (l *ledger) note(list *[]string, id string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	*list = append(*list, id)
}

func (l *ledger) least() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return min(len(l.withdrawn), len(l.denied))
}

// loadUntilFault has clients grant, withdraw and be denied, causes a fault among them, and waits until all have met it.
func (l *ledger) loadUntilFault(t *testing.T, w *web, fault func()) {
	t.Helper()
	var workers sync.WaitGroup
	for _, proto := range []protocol{simple, extended} {
		c := w.connect(t, login{protocol: proto, purpose: "analytics"})
		workers.Go(func() {
			for {
				_, err := c.run(selectSSN)
				_, id := denialOf(err)
				if id == "" {
					return
				}
				c.deniedFor(selectSSN, err, "purpose_forbidden")
				l.note(&l.denied, id)
			}
		})
		workers.Go(func() {
			for {
				consent, err := w.post("/consent/grant", "subject_id", strconv.FormatInt(l.subjects.Add(1), 10), "purpose", "marketing")
				if err != nil {
					return
				}
				l.note(&l.granted, consent.ConsentID)
				if _, err := w.post("/consent/withdraw", "consent_id", consent.ConsentID); err != nil {
					return
				}
				l.note(&l.withdrawn, consent.ConsentID)
			}
		})
	}
	enough := l.least() + 30
	eventually(t, "the load", func() bool { return l.least() > enough })
	fault()
	workers.Wait()
}

func (l *ledger) wantKept(t *testing.T, p *proxy) {
	t.Helper()
	lost := func(ids []string, kept string) string {
		return "SELECT unnest(" + rowsArray(ids) + "::uuid[]) EXCEPT SELECT " + kept
	}
	c := p.db.superuser(t)
	c.wantRows(lost(l.granted, "consent_id FROM consent.consents JOIN consent.events USING (consent_id) WHERE event = 'granted'"))
	c.wantRows(lost(l.withdrawn, "consent_id FROM consent.consents JOIN consent.events USING (consent_id) WHERE event = 'withdrawn' AND withdrawn_at IS NOT NULL"))
	c.awaitOutcome(lost(l.denied, "id FROM consent.events WHERE event = 'rejected'"), "ok")
	p.verifyLog(t)
}

func TestFaultProxyKilled(t *testing.T) {
	t.Parallel()
	p := serveClinic(t, adminSection)
	var told ledger
	for range 3 {
		told.loadUntilFault(t, webOf(t, p), p.kill)
		p.start(t)
	}
	told.wantKept(t, p)
}

func TestFaultPostgreSQLCrashes(t *testing.T) {
	t.Parallel()
	db := newPrivateDatabase(t, clinicFixture)
	// Under these settings a crash loses what others have committed.
	db.asSuperuser(t, "ALTER SYSTEM SET synchronous_commit = off", "ALTER SYSTEM SET wal_writer_delay = '10s'", "SELECT pg_reload_conf()")
	w := webOf(t, db.serve(t, clinicTables+adminSection))
	w.consent("ann", "marketing")
	var told ledger
	for range 2 {
		idle := w.connect(t, login{})
		told.loadUntilFault(t, w, func() { check(t, db.server.Crash()) })

		_, err := idle.conn.ReceiveMessage(deadline(t))
		for err == nil {
			_, err = idle.conn.ReceiveMessage(deadline(t))
		}
		wantOutcome(t, err, "08006")
		_, err = pgconn.Connect(deadline(t), w.url(appRole))
		wantOutcome(t, err, "57P03")
		w.call("/readyz", "").want(503, "cannot reach PostgreSQL")
		w.call("/healthz", "").want(200)

		check(t, db.server.Restart())
		w.awaitReadiness(200)
		w.connect(t, login{purpose: "marketing"}).wantRows(selectEmail, "ann")
	}
	told.wantKept(t, w.proxy)
}
