package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
)

// awaitReplay waits until a replica has all that the primary has committed.
func awaitReplay(t *testing.T, primary, replica *database) {
	t.Helper()
	position := primary.superuser(t).value("SELECT pg_current_wal_lsn()")
	replica.superuser(t).awaitOutcome("SELECT pg_last_wal_replay_lsn() >= '"+position+"'", "ok", "t")
}

func TestReplicaAsUpstream(t *testing.T) {
	t.Parallel()
	const bound = 2 * time.Second
	primary := newPrivateDatabase(t, clinicFixture)
	replica := primary.replicate(t)
	w := webOf(t, primary.serve(t, fmt.Sprintf("%s%supstream: %s\nlimits: {replica_lag: %s}", clinicTables, adminSection, replica.addr, bound)))
	withdraw := func(t *testing.T) {
		_, err := w.post("/consent/withdraw", "subject_id", "ann", "purpose", "marketing")
		check(t, err)
	}
	// grant returns a client that has seen the consent.
	grant := func(t *testing.T, proto protocol) *client {
		w.consent("ann", "marketing")
		awaitReplay(t, primary, replica)
		c := w.connect(t, login{purpose: "marketing", protocol: proto})
		c.wantRows(selectEmail, "ann")
		return c
	}
	// servedAfter returns how long after a withdrawal the last statement began that still got the row.
	servedAfter := func(t *testing.T, c *client) (last time.Duration, outcome string) {
		withdraw(t)
		for returned := time.Now(); time.Since(returned) < patience; {
			began := time.Since(returned)
			results, err := c.run(selectEmail)
			if err != nil || len(results[0].Rows) == 0 {
				return last, outcomeOf(err)
			}
			last = began
		}
		return last, "still served"
	}
	pause := func(t *testing.T) {
		admin := replica.superuser(t)
		admin.exec("SELECT pg_wal_replay_pause()")
		admin.awaitOutcome("SELECT pg_get_wal_replay_pause_state()", "ok", "paused")
		t.Cleanup(func() { admin.exec("SELECT pg_wal_replay_resume()") })
	}

	t.Run("a role's first filtered statement waits for its grant", func(t *testing.T) {
		grant(t, extended).wantRows("SELECT pg_is_in_recovery()", "t")
	})

	t.Run("streaming", func(t *testing.T) {
		var lags []time.Duration
		for c := grant(t, simple); len(lags) < 100; c.awaitOutcome(selectEmail, "ok", "ann") {
			last, _ := servedAfter(t, c)
			lags = append(lags, last)
			w.consent("ann", "marketing")
		}
		slices.Sort(lags)
		t.Logf("served after a withdrawal: %d of %d times, for at most %s", len(slices.DeleteFunc(slices.Clone(lags), func(d time.Duration) bool { return d == 0 })), len(lags), lags[len(lags)-1])
		if slices.Max(lags) > bound {
			t.Errorf("served %s after a withdrawal", slices.Max(lags))
		}
	})

	t.Run("replay stands still", func(t *testing.T) {
		c, snapshot := grant(t, simple), grant(t, simple)
		own := w.connect(t, login{purpose: "marketing", subject: "ann"})
		own.prepare("emails", selectEmail)
		for range 20 {
			own.wantPrepared("emails", "ok", "ann")
		}
		snapshot.exec("BEGIN ISOLATION LEVEL REPEATABLE READ")
		snapshot.wantRows(selectEmail, "ann")

		pause(t)
		last, outcome := servedAfter(t, c)
		t.Logf("served for %s after a withdrawal", last)
		if last > bound || outcome != "store_unavailable" {
			t.Errorf("served for %s after a withdrawal, and then got %s", last, outcome)
		}
		own.wantPrepared("emails", "consent_withdrawn")
		wantContains(t, w.connect(t, login{purpose: "marketing", protocol: extended}).wantDenied(selectEmail, "store_unavailable").Hint, "limits.replica_lag")
		if lag := w.metric("consentproxy_replica_lag_seconds"); lag < bound.Seconds() {
			t.Errorf("the metric says %v s", lag)
		}
		snapshot.wantRows(selectEmail, "ann")
		c.wantRows("SELECT count(*) FROM patients", "3")
		w.connect(t, login{purpose: "analytics"}).wantRows(selectEmail, "ann", "bob", "cyd")
	})

	t.Run("it catches up", func(t *testing.T) {
		w.connect(t, login{purpose: "marketing"}).awaitOutcome(selectEmail, "ok")
	})

	t.Run("the store is never read on a replica", func(t *testing.T) {
		wantContains(t, replica.configure(t, clinicTables).cli(t, "serve").stderr, "point it at the primary")
	})

	t.Run("it is promoted, and hears of no withdrawal again", func(t *testing.T) {
		c := grant(t, simple)
		replica.asSuperuser(t, "SELECT pg_promote()")
		if last, outcome := servedAfter(t, c); last > bound || outcome != "store_unavailable" {
			t.Errorf("served for %s after a withdrawal, and then got %s", last, outcome)
		}
		replica.configure(t, clinicTables).grant(t, "bob", "marketing")
		w.connect(t, login{purpose: "marketing"}).wantDenied(selectEmail, "store_unavailable")
	})

	t.Run("it stops", func(t *testing.T) {
		w.awaitReadiness(200)
		check(t, replica.server.Stop())
		w.call("/readyz", "").want(503, "upstream")
	})
}

func TestReplicaTakesOver(t *testing.T) {
	t.Parallel()
	first := newPrivateDatabase(t, clinicFixture)
	bystander, second := first.replicate(t), first.replicate(t)
	hosts := strings.Join([]string{bystander.addr, first.addr, second.addr}, ",")
	w := webOf(t, first.serve(t, clinicTables+adminSection+"database: "+strings.Replace(first.url(proxyRole), first.addr, hosts, 1)))
	wantServedBy := func(db *database, emails ...string) {
		t.Helper()
		c := w.connect(t, login{purpose: "marketing"})
		c.wantRows("SELECT '127.0.0.1:' || inet_server_port()", db.addr)
		c.wantRows(selectEmail, emails...)
	}
	id := w.consent("ann", "marketing")
	wantServedBy(first, "ann")
	awaitReplay(t, first, second)

	check(t, first.server.Crash())
	w.call("/readyz", "").want(503, "primary")
	_, err := w.tryConnect(t, login{})
	wantOutcome(t, err, "57P03")

	second.asSuperuser(t, "SELECT pg_promote()")
	eventually(t, "a login", func() bool {
		_, err := w.tryConnect(t, login{})
		return err == nil
	})
	w.awaitReadiness(200)
	wantServedBy(second, "ann")
	w.withdraw(t, id)
	w.consent("bob", "marketing")
	wantServedBy(second, "bob")
	second.awaitEvent(t, w.connect(t, login{purpose: "marketing", subject: "ann"}).wantDenied(selectEmail, "consent_withdrawn"))
	w.verifyLog(t)
}
