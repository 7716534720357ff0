package store

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting for " + what)
		}
	}
}

func TestAFullQueueOutlastsALockAndAClose(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	f.exec("BEGIN; LOCK consent.events")
	const total = queueLength + batchLength
	for range total {
		s.RecordLater(Event{Event: Accessed})
	}
	eventually(t, "a write to fail", func() bool { _, isFailing, _ := s.recorder.backlog.state(); return isFailing })
	equal(t, s.IsQueueFull(), true)
	canceled, cancel := context.WithCancel(t.Context())
	cancel()
	s.AwaitRoom(canceled)

	f.exec("COMMIT")
	s.AwaitRoom(t.Context())
	equal(t, s.IsQueueFull(), false)
	s.Close()
	equal(t, verified(t, f.open(f.url()), "").Events, total)
	equal(t, s.Dropped(), 0)

	id, err := s.Record(t.Context(), Event{Event: Rejected})
	wantError(t, err, "closed")
	equal(t, len(id), 36)
}

func TestWhatADownStoreCostsIsCounted(t *testing.T) {
	t.Parallel()
	f, _ := migrated(t)
	var output bytes.Buffer
	s, err := Open(t.Context(), f.url(), slog.New(slog.NewTextHandler(&output, nil)))
	must(t, err)
	defer s.Close()
	f.exec(`CREATE FUNCTION no_space() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
		CREATE TRIGGER no_space BEFORE INSERT ON consent.events EXECUTE FUNCTION no_space()`)
	queue := func(count int) {
		for range count {
			s.RecordLater(Event{Event: Observed, SubjectID: "ann@example.com", Reason: "filtered"})
		}
	}
	queue(queueLength)
	denial, err := s.Record(t.Context(), Event{Event: Rejected})
	wantError(t, err, "no disk space")

	s.recorder.backlog.mu.Lock()
	s.recorder.backlog.failingSince = time.Now().Add(-downAfter)
	s.recorder.backlog.mu.Unlock()
	s.AwaitRoom(t.Context())
	queue(7)
	equal(t, s.Dropped(), 7)

	f.exec("DROP TRIGGER no_space ON consent.events")
	s.Close()
	s = f.open(f.url())
	v := verified(t, s, "")
	equal(t, []int64{v.Events, v.Dropped}, []int64{queueLength + 2, 7})
	equal(t, len(events(t, s, EventFilter{ID: denial})), 1)
	equal(t, strings.Count(output.String(), "reason=filtered"), queueLength+7)
	equal(t, strings.Contains(output.String(), "ann@"), false)
}

func TestAnImportHoldsUpNoDenial(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	var ids []string
	rows := []ImportRow{{Line: 1, Grant: Grant{SubjectID: "ann", Purpose: "marketing", Scope: "all_data"}}}
	_, err := s.Subjects(nil).Import(t.Context(), Import{
		Next: func() (row ImportRow, err error) {
			if len(rows) == 0 {
				return row, io.EOF
			}
			row, rows = rows[0], nil
			return row, nil
		},
		Approve: func() error { return nil },
		Progress: func(int64, int64) { // during the import's turn
			proxy := f.open(f.url())
			wantWorking(t, proxy)
			ids = append(ids, record(t, proxy, Event{Event: Rejected, Statement: "é", Columns: []string{"a.b"}}))
			proxy.Close()
			equal(t, verified(t, s, "").Spooled, int64(2*len(ids)))
		},
	})
	must(t, err)

	eventually(t, "another proxy to chain the spool", func() bool { return verified(t, s, "").Spooled == 0 })
	equal(t, verified(t, s, "").Events, 5)
	last := events(t, s, EventFilter{Limit: 1})[0]
	equal(t, fmt.Sprint(last.ID, last.Statement, last.Columns), fmt.Sprint(ids[1], "é", []string{"a.b"}))
}

func TestSearchesAndBulkWorkStarveNoStatement(t *testing.T) {
	t.Parallel()
	_, s := migrated(t)
	occupy := func(db *database) {
		for range db.pool.Config().MaxConns {
			conn, err := db.pool.Acquire(t.Context())
			must(t, err)
			t.Cleanup(conn.Release)
		}
	}
	occupy(s.searches)
	grant(t, s, Grant{SubjectID: "ann", Purpose: "marketing"})
	occupy(s.db)
	wantWorking(t, s)
	_, _, err := s.Lag(t.Context(), newID())
	must(t, err)
	_, err = s.findRole(t.Context(), "postgres")
	must(t, err)
}

func TestErasureReachesTheSpool(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	const ann = "ann@example.com"
	id, proxy := request(t, s, ann).ID, f.open(f.url())
	s.recorder.hasSpool.Store(false)
	_, err := s.Erase(t.Context(), id, Erasure{
		Identify: func(pgx.Tx, string) (Names, error) { return Names{IDs: []string{ann}}, nil },
		EraseData: func(pgx.Tx) (ErasureResult, error) {
			record(t, proxy, Event{Event: Rejected, Hint: ann})
			f.exec("BEGIN; SELECT FROM consent.turns WHERE name = 'append' FOR UPDATE")
			record(t, proxy, Event{Event: Rejected, SubjectID: ann})
			proxy.Close()
			f.exec("COMMIT")
			return ErasureResult{}, nil
		},
	})
	must(t, err)
	equal(t, f.lines("SELECT concat(subject_id, hint) FROM consent.events WHERE event = 'rejected' ORDER BY seq"), []string{"[erased]", ""})
	equal(t, verified(t, s, "").Spooled, 0)
}
