package store

import (
	"context"
	"errors"
	"log/slog"
	"sync"
	"time"
)

const (
	queueLength = 4096
	batchLength = 256
)

var (
	errClosed    = errors.New("the consent store is closed")
	errQueueFull = errors.New("events arrive faster than the audit log takes them")
)

// Record appends an event to the audit log and returns once it is committed. The id comes with an error
// too, for the caller to log in the event's place; such an event is stored later, if it can be.
func (s *Store) Record(ctx context.Context, event Event) (id string, err error) {
	e := s.recorder.admit(event)
	e.outcome = make(chan error, 1)
	deadline := time.After(callTimeout)
	select {
	case s.recorder.awaited <- e:
	case <-s.recorder.closing:
		s.recorder.settle(e, errClosed)
	case <-ctx.Done():
		s.recorder.settle(e, ctx.Err())
		return e.ID, ctx.Err()
	case <-deadline:
		s.recorder.settle(e, s.db.explain(context.DeadlineExceeded))
	}
	select {
	case err := <-e.outcome:
		return e.ID, err
	case <-ctx.Done():
		return e.ID, ctx.Err()
	case <-deadline:
		return e.ID, s.db.explain(context.DeadlineExceeded)
	}
}

// RecordLater queues an event and never waits. One that cannot be stored goes to the process's log.
func (s *Store) RecordLater(event Event) {
	e := s.recorder.admit(event)
	if err := s.recorder.enqueue(e); err != nil {
		s.recorder.settle(e, err)
	}
}

// Backlog returns how many events are not written yet, and how long the oldest of them has waited.
func (s *Store) Backlog() (queued int, oldest time.Duration) {
	r := s.recorder
	r.pendingMu.Lock()
	defer r.pendingMu.Unlock()
	for _, since := range r.pending {
		oldest = max(oldest, time.Since(since))
	}
	waiting := r.held.oldest(mostHeld)
	for _, e := range waiting {
		oldest = max(oldest, time.Since(e.OccurredAt))
	}
	return len(r.pending) + len(waiting), oldest
}

// recorder writes events from one goroutine. Those that arrive during a commit share the next one.
type recorder struct {
	db      *database
	log     *slog.Logger
	awaited chan entry // unbuffered, so whatever is sent gets an outcome
	queued  chan entry
	closing chan struct{}
	done    chan struct{}

	mu sync.RWMutex // keeps an event from being queued after the last flush

	pendingMu sync.Mutex
	pending   map[string]time.Time // by event id, from admit until settle
	held      held
	subjects  eventSubjects
	retry     *time.Ticker
}

func (r *recorder) admit(event Event) entry {
	e := newEntry(event)
	r.pendingMu.Lock()
	defer r.pendingMu.Unlock()
	r.pending[e.ID] = time.Now()
	return e
}

func startRecorder(db, lookups *database, log *slog.Logger) *recorder {
	r := &recorder{
		db:       db,
		subjects: eventSubjects{db: lookups},
		log:      log,
		awaited:  make(chan entry),
		queued:   make(chan entry, queueLength),
		closing:  make(chan struct{}),
		done:     make(chan struct{}),
		pending:  map[string]time.Time{},
		retry:    time.NewTicker(retryPause),
	}
	go r.run()
	return r
}

func (r *recorder) enqueue(e entry) error {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if r.isClosed() {
		return errClosed
	}
	select {
	case r.queued <- e:
		return nil
	default:
		return errQueueFull
	}
}

func (r *recorder) isClosed() bool {
	select {
	case <-r.closing:
		return true
	default:
		return false
	}
}

func (r *recorder) close() {
	r.mu.Lock()
	if !r.isClosed() {
		close(r.closing)
	}
	r.mu.Unlock()
	<-r.done
}

func (r *recorder) run() {
	defer close(r.done)
	defer r.db.close()
	defer r.retry.Stop()
	for batch := r.nextBatch(); batch != nil; batch = r.nextBatch() {
		r.subjects.resolve(batch)
		err := insertEntries(r.db, batch)
		for _, e := range batch {
			r.settle(e, err)
		}
	}
	r.flush()
}

// nextBatch waits for entries, and takes first those that someone waits for. It returns nil once closed.
func (r *recorder) nextBatch() []entry {
	for !r.isClosed() {
		var first entry
		select {
		case first = <-r.awaited:
		case first = <-r.queued:
		case <-r.retry.C:
			r.held.retry(r.db)
			r.retry.Reset(retryPause) // a slow failure must leave time for new events
			continue
		case <-r.closing:
			return nil
		}
		return fill(fill([]entry{first}, r.awaited), r.queued)
	}
	return nil
}

// flush empties the queue. After one failure it stops trying, so that a lost store cannot hold up an exit.
func (r *recorder) flush() {
	var err error
	for len(r.queued) > 0 {
		batch := fill(nil, r.queued)
		if err == nil {
			r.subjects.resolve(batch)
			err = insertEntries(r.db, batch)
		}
		for _, e := range batch {
			r.settle(e, err)
		}
	}
	if err == nil {
		r.held.retry(r.db)
	}
}

// fill adds the entries that are ready, up to a batch's length.
func fill(batch []entry, source <-chan entry) []entry {
	for len(batch) < batchLength {
		select {
		case e := <-source:
			batch = append(batch, e)
		default:
			return batch
		}
	}
	return batch
}

func (r *recorder) settle(e entry, err error) {
	r.pendingMu.Lock()
	if err != nil && !errors.Is(err, errQueueFull) {
		r.held.add(e, r.pending[e.ID])
	}
	delete(r.pending, e.ID)
	r.pendingMu.Unlock()
	switch {
	case e.outcome != nil:
		e.outcome <- err
	case err != nil:
		// The subject stays out: it is personal data.
		r.log.Error("audit event not stored", "error", err, "audit_id", e.ID, "event", e.Event.Event,
			"reason", e.Reason, "purpose", e.Purpose, "db_user", e.DBUser, "application_name", e.ApplicationName,
			"client_addr", e.ClientAddr, "columns", e.Columns, "statement", e.Statement)
	}
}
