// Package livecatalog keeps a [catalog.Snapshot] up to date with the database, and keeps the history of names
// that the snapshot rests on in a store that all proxies share.
package livecatalog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/namehistory"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// History is where names and seen entries outlive the process.
type History interface {
	LoadNames(ctx context.Context) ([]schema.Names, error)
	SaveNames(ctx context.Context, upsert []schema.Names, dropRelations []uint32) error
	LoadSeenEntries(ctx context.Context) ([]string, error)
	SaveSeenEntries(ctx context.Context, entries []string) error
}

// Catalog is the current snapshot and the work that keeps it current. It is safe for concurrent use.
type Catalog struct {
	path    string
	history History
	log     *slog.Logger
	reader  *reader // belongs to the goroutine that polls

	snapshot atomic.Pointer[catalog.Snapshot]
	failing  atomic.Bool
	checked  atomic.Pointer[time.Time]

	publishing     sync.Mutex // held while one snapshot is made from another
	classification *catalog.Classification
	rejections     route.Rejections // of its conditions

	waiting sync.Mutex
	next    *reading // the reading that has callers but has not begun

	wake, changed chan struct{}
	closing       <-chan struct{}
	stop          func()
}

// Open reads the schema at url and binds the classification, from the file at path, to it.
// It fails if the classification names something that has never existed. ctx bounds the opening only.
func Open(ctx context.Context, url string, classification *catalog.Classification, path string, history History, log *slog.Logger) (*Catalog, error) {
	r, err := newReader(url)
	if err != nil {
		return nil, err
	}
	c := &Catalog{
		path: path, history: history, log: log, reader: r, classification: classification,
		wake: make(chan struct{}, 1), changed: make(chan struct{}, 1),
	}
	if err := c.open(ctx); err != nil {
		r.close()
		return nil, err
	}

	running, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var workers sync.WaitGroup
	c.closing = running.Done()
	c.stop = sync.OnceFunc(func() {
		cancel()
		workers.Wait()
		c.saveAtClose()
		r.close()
	})
	workers.Go(func() { c.poll(running) })
	workers.Go(func() { c.keepHistory(running) })
	return c, nil
}

func (c *Catalog) open(ctx context.Context) error {
	saved, err := c.load(ctx)
	if err != nil {
		return err
	}
	began := time.Now()
	live, err := c.reader.read(ctx)
	if err != nil {
		return err
	}
	snapshot := catalog.Bind(c.classification, live, new(namehistory.History).Merge(saved.names, live))
	if c.rejections, err = c.probeConditions(ctx, snapshot); err != nil {
		return err
	}
	snapshot = snapshot.Rejecting(c.rejections)
	if err := c.check(snapshot, saved.seen); err != nil {
		return err
	}
	c.snapshot.Store(snapshot)
	c.checked.Store(&began)
	return c.save(ctx, snapshot, saved)
}

// Snapshot returns the latest snapshot, without blocking. While the database is away, that is the last one read.
func (c *Catalog) Snapshot() *catalog.Snapshot { return c.snapshot.Load() }

// Primary returns the address, as the URL has it, of the host that the schema was last read from.
func (c *Catalog) Primary() string { return *c.reader.primary.Load() }

// Age returns the time since the last successful check of the schema began.
func (c *Catalog) Age() time.Duration { return time.Since(*c.checked.Load()) }

// Reclassify puts another classification in force, or returns an error and keeps the old one. Once it is known
// to fit, swap must call publish, which does not block, and may change something else at the same moment.
func (c *Catalog) Reclassify(ctx context.Context, classification *catalog.Classification, swap func(publish func())) error {
	saved, err := c.load(ctx)
	if err != nil {
		return err
	}
	if _, err := c.Refresh(ctx); err != nil {
		return err
	}
	c.publishing.Lock()
	defer c.publishing.Unlock()
	snapshot, rejections, err := c.rebind(ctx, classification, saved)
	if err != nil {
		return err
	}
	if err := c.check(snapshot, saved.seen); err != nil {
		return err
	}
	c.classification, c.rejections = classification, rejections
	swap(func() { c.snapshot.Store(snapshot) })
	signal(c.changed)
	return nil
}

// Preview returns the snapshot that Reclassify would make now, whether or not it would accept it.
func (c *Catalog) Preview(ctx context.Context, classification *catalog.Classification) (*catalog.Snapshot, error) {
	if _, err := c.Refresh(ctx); err != nil {
		return nil, err
	}
	snapshot, _, err := c.rebind(ctx, classification, stored{})
	return snapshot, err
}

func (c *Catalog) rebind(ctx context.Context, classification *catalog.Classification, saved stored) (*catalog.Snapshot, route.Rejections, error) {
	old := c.Snapshot()
	snapshot := catalog.Bind(classification, old.Schema(), old.History().Merge(saved.names, old.Schema()))
	rejections, err := c.probeConditions(ctx, snapshot)
	return snapshot.Rejecting(rejections), rejections, err
}

// probeConditions has its own connection, since any goroutine may call it.
func (c *Catalog) probeConditions(ctx context.Context, snapshot *catalog.Snapshot) (route.Rejections, error) {
	conditions := snapshot.Conditions()
	if conditions == nil {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, refreshTimeout)
	defer cancel()
	own := &reader{hosts: c.reader.hosts}
	defer own.close()
	if _, err := own.probe(ctx); err != nil {
		return nil, fmt.Errorf("reach the database to check the conditions: %w", err)
	}
	return route.Probe(ctx, own.conn, conditions)
}

// Close saves what is unsaved, if it can, and ends the connection. Call it before closing the History.
func (c *Catalog) Close() { c.stop() }

// check returns the classification's problems as one error. An entry that once fitted only earns a warning:
// a migration must not keep the proxy from starting.
func (c *Catalog) check(snapshot *catalog.Snapshot, seen []string) error {
	problems, _ := snapshot.Problems()
	var errs []error
	for _, p := range problems {
		if slices.Contains(seen, p.Entry) {
			c.log.Warn("the schema has changed under the configuration", "file", c.path, "line", p.Line, "problem", p.Message)
		} else {
			errs = append(errs, fmt.Errorf("%s:%d: %s", c.path, p.Line, p.Message))
		}
	}
	return errors.Join(errs...)
}

func signal(channel chan<- struct{}) {
	select {
	case channel <- struct{}{}:
	default:
	}
}
