package store

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/sync/errgroup"

	"github.com/consentproxy/consentproxy/enforce"
)

func record(t *testing.T, s *Store, event Event) string {
	t.Helper()
	id, err := s.Record(t.Context(), event)
	must(t, err)
	return id
}

func TestEventsAreKeptAndFiltered(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	first := Event{Event: Rejected, SubjectID: "ann", Purpose: "marketing", Reason: "consent_missing", DBUser: "crm",
		ApplicationName: "psql", ClientAddr: "127.0.0.1:5", Columns: []string{"customers.email", `"a,b".{c}`},
		Statement: "SELECT $1", Hint: "ask", PolicyVersion: "abc"}
	first.ID = record(t, s, first)
	second := Event{Event: Observed}
	second.ID = record(t, s, second)

	all := events(t, s, EventFilter{})
	equal(t, all, []Event{second, first}, cmpopts.IgnoreFields(Event{}, "OccurredAt", "Seq"))
	for filter, want := range map[*EventFilter][]Event{
		{Limit: 1}:                 all[:1],
		{Since: all[0].OccurredAt}: all[:1],
		{Event: Rejected}:          all[1:],
		{SubjectID: "ann", Purpose: "marketing", Reason: "consent_missing"}: all[1:],
		{SubjectID: "Ann"}: {},
	} {
		equal(t, events(t, s, *filter), want)
	}
	equal(t, f.lines("SELECT event FROM consent.__consent_events WHERE subject_id IS NULL"), []string{"observed"})

	for _, sql := range []string{"UPDATE consent.events SET reason = ''", "DELETE FROM consent.__consent_events", "TRUNCATE consent.events"} {
		wantError(t, f.try(sql), "append-only")
	}
}

func TestAnyBytesCanBeRecorded(t *testing.T) {
	t.Parallel()
	_, s := migrated(t)
	for _, text := range []string{"a\x00b\xff\xed\xa0\x80", strings.Repeat("é", 1<<20), strings.Repeat("\x00", 1<<20)} {
		id := record(t, s, Event{Event: Rejected, SubjectID: text, Purpose: text, Reason: text, DBUser: text, ApplicationName: text,
			ClientAddr: text, Columns: slices.Repeat([]string{text}, 300), Statement: text, Hint: text, PolicyVersion: text})
		got := events(t, s, EventFilter{Limit: 1})[0]
		equal(t, []string{got.ID, got.Columns[maxColumns]}, []string{id, "and 44 more"})
		if len(text) > maxStatement {
			equal(t, []int{len(got.SubjectID), len(got.Statement)}, []int{maxKey + 3, maxStatement + 3})
		} else {
			equal(t, got.Statement, "a\ufffdb\ufffd\ufffd\ufffd\ufffd")
		}
	}
}

func TestDatabaseThatIsNotUTF8(t *testing.T) {
	t.Parallel()
	s := newFixture(t, "LATIN1").migrate()
	s.RecordLater(Event{Event: Observed, SubjectID: "zoë"})
	record(t, s, Event{Event: Rejected, SubjectID: "a日"})
	record(t, s, Event{Event: Rejected}) // by now the queued one is written too
	equal(t, len(events(t, s, EventFilter{SubjectID: "zoë"})), 1)
	equal(t, len(events(t, s, EventFilter{SubjectID: "a?"})), 1)

	_, err := s.Grant(t.Context(), Grant{SubjectID: "日", Purpose: "marketing"})
	wantError(t, err, "encoding")
	standing, err := s.Standing(t.Context(), "日", "marketing")
	must(t, err)
	equal(t, standing, enforce.Standing{})
}

func TestConcurrentEventsShareCommits(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	const writers, each = 32, 10
	var group errgroup.Group
	for range writers {
		group.Go(func() error {
			for range each {
				if _, err := s.Record(t.Context(), Event{Event: Rejected}); err != nil {
					return err
				}
			}
			return nil
		})
	}
	must(t, group.Wait())
	equal(t, f.lines("SELECT count(*) || ' ' || (count(DISTINCT xmin::text) < count(*)) FROM consent.events"),
		[]string{fmt.Sprint(writers*each, true)})
}

func TestReportGroups(t *testing.T) {
	t.Parallel()
	_, s := migrated(t)
	grant(t, s, Grant{SubjectID: "ann", Purpose: "marketing"})
	event := Event{DBUser: "crm", ApplicationName: "mailer", Purpose: "marketing", Reason: "purpose_forbidden",
		Columns: []string{"cards.pan"}, Statement: "SELECT pan FROM cards"}
	for i, kind := range []Kind{Accessed, Observed, Observed, Rejected} {
		event.Event, event.Hint, event.SubjectID, event.PolicyVersion = kind, fmt.Sprint("hint ", i), fmt.Sprint(i), fmt.Sprint("v", i)
		record(t, s, event)
	}
	record(t, s, Event{Event: Rejected, DBUser: "crm"})
	latest := events(t, s, EventFilter{Limit: 2})

	want := []Group{
		{"crm", "mailer", "marketing", "purpose_forbidden", event.Columns, event.Statement, "hint 3", 2, 1, latest[1].OccurredAt, "v3"},
		{DBUser: "crm", Columns: []string{}, Rejected: 1, Last: latest[0].OccurredAt},
	}
	for since, want := range map[time.Time][]Group{{}: want, latest[0].OccurredAt: want[1:]} {
		got, err := s.Report(t.Context(), since)
		must(t, err)
		equal(t, got, want)
	}
}
