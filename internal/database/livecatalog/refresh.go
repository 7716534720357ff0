package livecatalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

const (
	// Promise is the time within which a change that the proxy has not seen being made is in force.
	Promise = time.Second
	// pollInterval leaves over half of that for the reading.
	pollInterval = 300 * time.Millisecond
	// refreshTimeout bounds a caller's wait. The reading itself goes on, so that a large change still arrives.
	refreshTimeout = 10 * time.Second
	// mostAtOnce is how many facts one reading takes from one caller, so that checks go on during a large load.
	mostAtOnce = 200
)

var errClosed = errors.New("the catalog is closed")

// reading is one check of the schema, shared by all who asked before it began.
type reading struct {
	request schema.Request
	done    chan struct{}
	err     error
}

// Refresh returns a snapshot from a reading that began after the call did.
func (c *Catalog) Refresh(ctx context.Context) (*catalog.Snapshot, error) { return c.Load(ctx, nil, 0) }

// Load is Refresh, and also reads the facts that a lookup has missed. They stay for a moment, and for keepFor at least.
func (c *Catalog) Load(ctx context.Context, missing []schema.FactKey, keepFor time.Duration) (*catalog.Snapshot, error) {
	const perFact = 5 * time.Millisecond // the first facts must outlast the reading of the rest, and their use
	keepFor += time.Duration(len(missing)) * perFact
	for {
		some := missing[:min(len(missing), mostAtOnce)]
		if err := c.await(ctx, c.join(some, keepFor)); err != nil {
			return nil, err
		}
		if missing = missing[len(some):]; len(missing) == 0 {
			return c.Snapshot(), nil
		}
	}
}

// Resolve calls use with the latest snapshot, again and again until it has looked up nothing that has yet to be read.
// Only the result of the last call counts.
func (c *Catalog) Resolve(ctx context.Context, use func(*catalog.Snapshot)) error {
	for snapshot := c.Snapshot(); ; {
		recording := snapshot.Schema().Recording()
		use(snapshot.With(recording))
		reads := recording.Reads()
		if reads.KeepFor(time.Minute); !reads.Missing().Any() {
			return nil
		}
		var err error
		if snapshot, err = c.Load(ctx, reads.Missing().Shared, time.Minute); err != nil {
			return err
		}
	}
}

func (c *Catalog) join(wanted []schema.FactKey, keepFor time.Duration) *reading {
	c.waiting.Lock()
	defer c.waiting.Unlock()
	if c.next == nil {
		c.next = &reading{done: make(chan struct{})}
		signal(c.wake)
	}
	request := &c.next.request
	request.Wanted, request.KeepFor = slices.Concat(request.Wanted, wanted), max(request.KeepFor, keepFor)
	return c.next
}

func (c *Catalog) await(ctx context.Context, r *reading) error {
	select {
	case <-r.done:
		return r.err
	case <-time.After(refreshTimeout):
		return fmt.Errorf("read the system catalogs: no answer within %s", refreshTimeout)
	case <-ctx.Done():
		return ctx.Err()
	case <-c.closing:
		return errClosed
	}
}

// Failing reports whether the last check of the schema failed.
func (c *Catalog) Failing() bool { return c.failing.Load() }

func (c *Catalog) poll(ctx context.Context) {
	for tidied := time.Now(); ; {
		select {
		case <-ctx.Done():
			return
		case <-c.wake:
		case <-time.After(pollInterval):
		}
		c.waiting.Lock()
		r := c.next
		c.next = nil
		c.waiting.Unlock()
		if r == nil {
			r = &reading{done: make(chan struct{})}
		}
		if r.request.Tidies = time.Since(tidied) >= pollInterval; r.request.Tidies {
			tidied = time.Now()
		}

		mark := c.marks.last.Load()
		if r.err = c.publisher.update(ctx, r.request); r.err == nil {
			c.marks.checked.Store(mark)
		}
		failing := c.failing.Swap(r.err != nil)
		close(r.done)
		switch {
		case ctx.Err() != nil:
		case r.err != nil && !failing:
			c.log.Warn("cannot read the schema; sessions with a restricted purpose read it themselves", "error", r.err)
		case r.err == nil && failing:
			c.log.Info("reading the schema again")
		}
	}
}
