package integration

import (
	"fmt"
	"maps"
	"net"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"golang.org/x/sync/errgroup"
)

// visit is one short connection, of a kind that its number picks.
func visit(t *testing.T, p *proxy, number int) error {
	ctx, url := t.Context(), p.url(appRole)+"&consent.purpose=marketing"
	switch number % 8 {
	case 0:
		conn, err := net.Dial("tcp", p.addr)
		if err != nil {
			return err
		}
		return conn.Close()
	case 1:
		if _, err := pgconn.Connect(ctx, p.url("nobody")); outcomeOf(err) != "28P01" {
			return fmt.Errorf("a wrong login got %s", describe(err))
		}
		return nil
	}
	conn, err := pgconn.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	sql, want := fmt.Sprintf("SELECT email FROM patients WHERE id <> %d", number), "ok"
	switch number % 8 {
	case 2:
		sql, want = selectSSN, "purpose_forbidden"
	case 3:
		sql = "SET consent.subject = 'ann'; " + sql
	case 4:
		_, err = conn.Prepare(ctx, fmt.Sprint("statement", number), sql, nil)
	case 5:
		sql = "BEGIN; DECLARE c CURSOR FOR " + sql
	case 6:
		conn.Frontend().Send(&pgproto3.Query{String: endlessResult})
		if err := conn.Frontend().Flush(); err != nil {
			return err
		}
		return conn.Conn().Close()
	case 7:
		err = conn.CancelRequest(ctx)
	}
	if _, outcome := conn.Exec(ctx, sql).ReadAll(); err == nil && outcomeOf(outcome) != want {
		return fmt.Errorf("%s: %s", sql, describe(outcome))
	}
	return err
}

func TestFaultSoak(t *testing.T) {
	t.Parallel()
	const warmUp, visits = 96, 480
	w := serveWeb(t, "")
	w.consent("ann", "marketing")
	churn := func(count int) {
		var group errgroup.Group
		group.SetLimit(4)
		for number := range count {
			group.Go(func() error { return visit(t, w.proxy, number) })
		}
		check(t, group.Wait())
		eventually(t, "the last client to leave", func() bool { return w.metric("consentproxy_connections") == 0 })
	}
	// The store's pool may still open a few connections. The collector's next goal is twice the live heap, so
	// two kilobytes left by each visit would exceed the slack.
	slack := map[string]float64{"go_goroutines": 8, "process_open_fds": 6, "go_memstats_next_gc_bytes": visits * 4000}
	measure := func() map[string]float64 {
		const collections = "go_gc_duration_seconds_count"
		for until := w.metric(collections) + 3; w.metric(collections) < until; {
			w.metric(collections) // a scrape makes garbage
		}
		values := map[string]float64{}
		for name := range slack {
			values[name] = w.metric(name)
		}
		return values
	}
	churn(warmUp)
	before := measure()
	churn(visits)
	eventually(t, "the proxy to shrink to its former size", func() bool {
		after := measure()
		t.Logf("from %v to %v", before, after)
		return !slices.ContainsFunc(slices.Collect(maps.Keys(slack)), func(name string) bool { return after[name] > before[name]+slack[name] })
	})
}
