package store

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
)

const (
	mostHeld   = 4096
	retryPause = time.Second
)

// held keeps the events that the store did not take, to write them once it is back. They are in the process's
// log already, so those that find no room here are not lost.
type held struct {
	mu      sync.Mutex
	entries []entry
}

func (h *held) add(e entry, occurred time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if len(h.entries) < mostHeld {
		e.OccurredAt, e.outcome = occurred, nil
		h.entries = append(h.entries, e)
	}
}

func (h *held) oldest(count int) []entry {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.entries[:min(count, len(h.entries))])
}

// retry writes until none is left or one attempt fails. An event is let go only once the log shows it, since
// the write that seemed to fail may have committed.
func (h *held) retry(db *database) {
	for batch := h.oldest(batchLength); len(batch) > 0; batch = h.oldest(batchLength) {
		ids := make([]string, len(batch))
		for i, e := range batch {
			ids[i] = e.ID
		}
		stored, err := collect(context.Background(), db, callTimeout, pgx.RowTo[string], "SELECT id::text FROM consent.events WHERE id = ANY ($1::uuid[])", ids)
		if err != nil || len(stored) == 0 && insertEntries(db, batch) != nil {
			return
		}
		h.mu.Lock()
		h.entries = slices.DeleteFunc(h.entries, func(e entry) bool { return slices.Contains(stored, e.ID) })
		h.mu.Unlock()
	}
}
