package livecatalog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/namehistory"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

const (
	// pollInterval leaves over half of the promised second for the reading.
	pollInterval = 300 * time.Millisecond
	// refreshTimeout bounds a caller's wait. The reading itself goes on, so that a large change still arrives.
	refreshTimeout = 10 * time.Second
)

var errClosed = errors.New("the catalog is closed")

// reading is one check of the schema, shared by all who asked before it began.
type reading struct {
	done chan struct{}
	err  error
}

// Refresh returns a snapshot from a reading that began after the call did.
func (c *Catalog) Refresh(ctx context.Context) (*catalog.Snapshot, error) {
	c.waiting.Lock()
	if c.next == nil {
		c.next = &reading{done: make(chan struct{})}
		signal(c.wake)
	}
	r := c.next
	c.waiting.Unlock()

	select {
	case <-r.done:
		if r.err != nil {
			return nil, r.err
		}
		return c.Snapshot(), nil
	case <-time.After(refreshTimeout):
		return nil, fmt.Errorf("read the system catalogs: no answer within %s", refreshTimeout)
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-c.closing:
		return nil, errClosed
	}
}

// Failing reports whether the last check of the schema failed.
func (c *Catalog) Failing() bool { return c.failing.Load() }

func (c *Catalog) poll(ctx context.Context) {
	for {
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

		err := c.update(ctx)
		failing := c.failing.Swap(err != nil)
		if r != nil {
			r.err = err
			close(r.done)
		}
		switch {
		case ctx.Err() != nil:
		case err != nil && !failing:
			c.log.Warn("cannot read the schema; keeping the last one", "error", err)
		case err == nil && failing:
			c.log.Info("reading the schema again")
		}
	}
}

// update reads the schema and publishes it if it has changed.
func (c *Catalog) update(ctx context.Context) error {
	began, connections := time.Now(), c.reader.connections
	live, err := c.reader.read(ctx)
	if err != nil {
		return err
	}
	if live != c.Snapshot().Schema() {
		var restored []schema.Names
		if c.reader.connections != connections {
			restored = c.restoredNames(ctx)
		}
		c.publish(ctx, live, restored)
	}
	c.checked.Store(&began)
	return nil
}

// restoredNames returns the saved history if the database now at the URL comes from a dump.
// The OIDs in memory then mean nothing.
func (c *Catalog) restoredNames(ctx context.Context) []schema.Names {
	ctx, cancel := context.WithTimeout(ctx, briefTimeout)
	defer cancel()
	saved, err := c.history.LoadNames(ctx)
	if err != nil || !slices.ContainsFunc(saved, func(n schema.Names) bool { return n.Restored }) {
		return nil // keepHistory tries again, and reports a failure
	}
	return saved
}

func (c *Catalog) publish(ctx context.Context, live *schema.Schema, restored []schema.Names) {
	c.publishing.Lock()
	defer c.publishing.Unlock()
	var snapshot *catalog.Snapshot
	if restored != nil {
		snapshot = catalog.Bind(c.classification, live, new(namehistory.History).Merge(restored, live))
	} else {
		snapshot = c.Snapshot().With(live)
	}
	// A column may have changed its type. If the server cannot be asked, the new schema must still come into force.
	if rejections, err := route.Probe(ctx, c.reader.conn, snapshot.Conditions()); err == nil {
		if len(rejections) > len(c.rejections) {
			c.log.Warn("the schema has changed, and PostgreSQL rejects a `when` or `not_personal`; its table has no subject now, so run consentproxy check", "file", c.path)
		}
		c.rejections = rejections
	}
	c.snapshot.Store(snapshot.Rejecting(c.rejections))
	signal(c.changed)
}
