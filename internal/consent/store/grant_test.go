package store

import (
	"fmt"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
)

func TestRacingDeliveriesStoreOneConsentAndReviveNothing(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	ctx, earlier := t.Context(), time.Now().Add(-time.Minute)
	const rounds = 20
	for i := range rounds {
		var group errgroup.Group
		subject := fmt.Sprint("person", i)
		for range 3 {
			group.Go(func() error {
				_, err := s.Subjects(nil).Grant(ctx, Grant{SubjectID: subject, Purpose: "marketing"}, Delivery{&earlier, subject})
				return err
			})
		}
		group.Go(func() error { _, err := s.WithdrawAll(ctx, subject, "marketing", false); return err })
		must(t, group.Wait())
	}
	equal(t, f.lines("SELECT concat_ws(' ', count(*), count(withdrawn_at)) FROM consent.consents"), []string{fmt.Sprint(rounds, rounds)})
	v, err := s.Verify(ctx, "")
	must(t, err)
	equal(t, v.Findings, []Finding{})
}

func TestWithdrawalsInBulkGoByTheirDates(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	for subject, year := range map[string]int{"1": 2020, "2": 2022} {
		_, err := s.Subjects(nil).Grant(t.Context(), Grant{SubjectID: subject, Purpose: "marketing"}, Delivery{GrantedAt: new(time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC))})
		must(t, err)
	}
	const record = `SELECT consent.record_withdrawals(array_agg(n::text), array_agg('marketing'::text), array_agg('2021-01-01'::timestamptz))::text
		FROM generate_series(1, 2500) n`
	equal(t, f.lines(record), []string{"2500"})
	equal(t, f.lines(record), []string{"0"})
	equal(t, f.lines("SELECT subject_id FROM consent.active UNION ALL SELECT subject_id FROM consent.withdrawals WHERE lifted"), []string{"2", "2"})
	v, err := s.Verify(t.Context(), "")
	must(t, err)
	equal(t, v.Findings, []Finding{})
}
