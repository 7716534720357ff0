package store

import (
	"context"
	"encoding/json"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// queueLength is how many events may wait before clients do. As many denials again are kept while writes fail.
	queueLength = 4096
	// downAfter is how long writes must have failed before events are dropped, so that clients can go on.
	downAfter = 10 * time.Second
)

// Gap is the detail of a dropped event: what a proxy had no room for while the store was down.
type Gap struct {
	Events int64     `json:"events"`
	First  time.Time `json:"first"`
	Last   time.Time `json:"last"`
}

// backlog holds the events that are not written yet. An event leaves its queue only once it is stored.
type backlog struct {
	log     *slog.Logger
	added   chan struct{} // wakes the writer
	isFull  atomic.Bool   // clients are to wait
	dropped atomic.Int64

	mu           sync.Mutex
	queue        []entry
	denials      int                  // in the queue
	awaited      map[string]time.Time // by id, the events that a caller of Record waits for
	room         chan struct{}        // closed when isFull ends
	failure      error                // of the last write
	failingSince time.Time
	gap          Gap
	isClosed     bool
}

func newBacklog(log *slog.Logger) *backlog {
	return &backlog{log: log, added: make(chan struct{}, 1), awaited: map[string]time.Time{}}
}

func (b *backlog) add(e entry) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.failure != nil {
		b.logUnstored(&e)
	}
	if b.isClosed || len(b.queue)-b.denials >= queueLength && b.isDown() {
		b.drop(e)
		return
	}
	b.queue = append(b.queue, e)
	b.updateRoom()
	select {
	case b.added <- struct{}{}:
	default:
	}
}

func (b *backlog) await(e entry) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.awaited[e.ID] = e.arrived
}

// settle gives an awaited event its outcome. After an error its caller logs it, and it is queued to be written late.
func (b *backlog) settle(e entry, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.awaited, e.ID)
	e.outcome <- err
	switch {
	case err == nil:
	case b.isClosed || b.denials >= queueLength:
		b.drop(e)
	default:
		e.OccurredAt = e.arrived
		b.queue, b.denials = append(b.queue, e), b.denials+1
		b.updateRoom()
	}
}

func (b *backlog) drop(e entry) {
	b.dropped.Add(1)
	if b.gap.Events++; b.gap.Events == 1 {
		b.gap.First = e.arrived.UTC()
	}
	b.gap.Last = e.arrived.UTC()
}

// oldest returns copies of the first events of the queue.
func (b *backlog) oldest() []entry {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Clone(b.queue[:min(batchLength, len(b.queue))])
}

// noteStored follows a write that has succeeded, and that held the first count events of the queue.
func (b *backlog) noteStored(count int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, e := range b.queue[:count] {
		if e.outcome != nil {
			b.denials--
		}
	}
	clear(b.queue[:count])
	b.queue, b.failure = b.queue[count:], nil
	if b.gap.Events > 0 {
		detail, _ := json.Marshal(b.gap) // a number and two times of this era
		b.queue, b.gap = append(b.queue, newEntry(Event{Event: Dropped, Detail: detail})), Gap{}
	}
	b.updateRoom()
}

// noteFailure follows a write that has failed. The queue goes to the process's log, in case the store does not return.
func (b *backlog) noteFailure(err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.failure == nil {
		b.failingSince = time.Now()
	}
	b.failure = err
	b.logQueue()
	b.updateRoom()
}

// close gives up on what is left.
func (b *backlog) close() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.failure == nil {
		b.failure = errClosed
	}
	b.logQueue()
	if lost := int64(len(b.queue)) + b.gap.Events; lost > 0 {
		b.log.Error("the audit log lacks events that only this log has", "events", lost)
	}
	b.dropped.Add(int64(len(b.queue)))
	b.queue, b.denials, b.isClosed = nil, 0, true
	b.updateRoom()
}

func (b *backlog) logQueue() {
	for i := range b.queue {
		if e := &b.queue[i]; e.OccurredAt.IsZero() {
			b.logUnstored(e)
		}
	}
}

// logUnstored also dates the event, which is now late. The subject stays out: it is personal data.
func (b *backlog) logUnstored(e *entry) {
	e.OccurredAt = e.arrived
	b.log.Error("audit event not stored", "error", b.failure, "audit_id", e.ID, "event", e.Event.Event,
		"reason", e.Reason, "purpose", e.Purpose, "db_user", e.DBUser, "application_name", e.ApplicationName,
		"client_addr", e.ClientAddr, "columns", e.Columns, "statement", e.Statement)
}

// isDown needs mu.
func (b *backlog) isDown() bool { return b.failure != nil && time.Since(b.failingSince) >= downAfter }

func (b *backlog) state() (queued int, isFailing, isDown bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return len(b.queue), b.failure != nil, b.isDown()
}

func (b *backlog) updateRoom() {
	isFull := len(b.queue)-b.denials >= queueLength && !b.isDown()
	switch wasFull := b.isFull.Swap(isFull); {
	case isFull && !wasFull:
		b.room = make(chan struct{})
	case wasFull && !isFull:
		close(b.room)
	}
}

func (b *backlog) awaitRoom(ctx context.Context) {
	b.mu.Lock()
	room, isFull := b.room, b.isFull.Load()
	b.mu.Unlock()
	if isFull {
		select {
		case <-room:
		case <-ctx.Done():
		}
	}
}

func (b *backlog) size() (count int, oldest time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, arrived := range b.awaited {
		oldest = max(oldest, time.Since(arrived))
	}
	for i := range b.queue {
		oldest = max(oldest, time.Since(b.queue[i].arrived))
	}
	return len(b.awaited) + len(b.queue), oldest
}
