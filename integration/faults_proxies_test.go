package integration

import (
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
)

// annsReaders returns a function for each way to read through a proxy, which reports whether it got ann's row.
func annsReaders(t *testing.T, p *proxy) (readers []func() (bool, error)) {
	t.Helper()
	for _, subject := range []string{"", "ann"} {
		for _, prepared := range []bool{false, true} {
			c := p.connect(t, login{purpose: "marketing", subject: subject})
			read := func() ([]result, error) { return c.run(selectEmail) }
			if prepared {
				c.prepare("emails", selectEmail)
				read = func() ([]result, error) { return readOne(c.conn.ExecPrepared(t.Context(), "emails", nil, nil, nil)) }
			}
			readers = append(readers, func() (bool, error) {
				results, err := read()
				if outcome := outcomeOf(err); outcome == "consent_missing" || outcome == "consent_withdrawn" {
					return false, nil
				}
				return err == nil && slices.Contains(results[0].Rows, "ann"), err
			})
		}
	}
	return readers
}

func TestFaultWithdrawalReachesEveryProxy(t *testing.T) {
	t.Parallel()
	const rounds = 1000
	db := newDatabase(t, clinicFixture)
	webs := [2]*web{webOf(t, db.serve(t, clinicTables+adminSection)), webOf(t, db.serve(t, clinicTables+adminSection))}
	readers := [2][]func() (bool, error){annsReaders(t, webs[0].proxy), annsReaders(t, webs[1].proxy)}

	// The phase counts the starts and the returns of the calls, so modulo 4 it says what must be seen.
	const withdrawn, granted, over = 0, 2, -1
	var phase atomic.Int64
	hold := func(read func() (bool, error)) error {
		before := phase.Load()
		served, err := read()
		if err == nil && before == phase.Load() && before%4 == map[bool]int64{true: withdrawn, false: granted}[served] {
			err = fmt.Errorf("round %d: served is %t in phase %d", before/4, served, before%4)
		}
		return err
	}
	var load errgroup.Group
	for _, w := range webs {
		others := annsReaders(t, w.proxy)
		load.Go(func() (err error) {
			for i := 0; err == nil && phase.Load() != over; i++ {
				err = hold(others[i%len(others)])
				time.Sleep(3 * time.Millisecond) // or the load would take both cores from the rounds
			}
			return err
		})
	}
	defer func() {
		phase.Store(over)
		check(t, load.Wait())
	}()

	for round := range rounds {
		fields := []string{"subject_id", "ann", "purpose", "marketing"}
		for _, path := range []string{"/consent/grant", "/consent/withdraw"} {
			phase.Add(1)
			consent, err := webs[round%2].post(path, fields...)
			check(t, err)
			fields = []string{"consent_id", consent.ConsentID}
			phase.Add(1)
			for _, read := range readers[1-round%2] {
				check(t, hold(read))
			}
		}
	}
}

func TestFaultProxiesMigrateAtOnce(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, clinicFixture)
	var proxies []*proxy
	var starts []func()
	for range 3 {
		p := db.configure(t, clinicTables)
		proxies, starts = append(proxies, p), append(starts, p.launch(t))
	}
	for _, await := range starts {
		await()
	}
	proxies[0].grant(t, "ann", "marketing")
	for _, p := range proxies {
		p.connect(t, login{purpose: "marketing"}).wantRows(selectEmail, "ann")
	}
	db.superuser(t).wantRows("SELECT version_id FROM consent.migrations GROUP BY 1 HAVING count(*) > 1")
	proxies[0].verifyLog(t)
}
