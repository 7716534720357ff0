// Package livecatalog keeps a [catalog.Snapshot] up to date with the database, and keeps the history of names
// that the snapshot rests on in a store that all proxies share.
//
// A snapshot has what the classification names, and whatever else has lately been looked up and passed to [Catalog.Load].
package livecatalog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/consentproxy/consentproxy/catalog"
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
	path      string
	history   History
	log       *slog.Logger
	publisher *publisher
	failing   atomic.Bool
	marks     marks

	waiting sync.Mutex
	next    *reading // the reading that has callers but has not begun

	wake    chan struct{}
	closing <-chan struct{}
	stop    func()
}

// Open reads the schema at url and binds the classification, from the file at path, to it.
// It fails if the classification names something that has never existed. ctx bounds the opening only.
func Open(ctx context.Context, url string, classification *catalog.Classification, path string, history History, log *slog.Logger) (*Catalog, error) {
	r, err := newReader(url)
	if err != nil {
		return nil, err
	}
	c := &Catalog{
		path: path, history: history, log: log, wake: make(chan struct{}, 1),
		publisher: &publisher{path: path, history: history, log: log, reader: r, changed: make(chan struct{}, 1)},
	}
	saved, err := c.reclassify(ctx, classification, func(publish func()) { publish() })
	if err == nil {
		err = c.save(ctx, c.Snapshot(), saved)
	}
	if err != nil {
		c.publisher.close()
		return nil, err
	}

	running, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var workers sync.WaitGroup
	c.closing = running.Done()
	c.stop = sync.OnceFunc(func() {
		cancel()
		workers.Wait()
		c.saveAtClose()
		c.publisher.close()
	})
	workers.Go(func() { c.poll(running) })
	workers.Go(func() { c.keepHistory(running) })
	return c, nil
}

// LoadWhole is Open for a program that needs one snapshot, with all of the schema in it.
func LoadWhole(ctx context.Context, url string, classification *catalog.Classification, path string, history History, log *slog.Logger) (*catalog.Snapshot, error) {
	c, err := Open(ctx, url, classification, path, history, log)
	if err != nil {
		return nil, err
	}
	c.Close()
	whole, err := c.whole(ctx, c.Snapshot())
	if err != nil {
		return nil, err
	}
	return c.Snapshot().With(whole), nil
}

func (c *Catalog) whole(ctx context.Context, partial *catalog.Snapshot) (*schema.Schema, error) {
	conn, _, err := c.publisher.reader.connect(ctx)
	if err != nil {
		return nil, fmt.Errorf("reach the database to read its schema: %w", err)
	}
	defer closeSoon(conn)
	return schema.LoadShared(ctx, conn, partial.Schema())
}

// Snapshot returns the latest snapshot, without blocking. While the database is away, that is the last one read.
func (c *Catalog) Snapshot() *catalog.Snapshot { return c.publisher.snapshot.Load() }

// Primary returns the address, as the URL has it, of the host that the schema was last read from.
func (c *Catalog) Primary() string { return *c.publisher.reader.primary.Load() }

// Age returns the time since the last successful check of the schema began.
func (c *Catalog) Age() time.Duration { return time.Since(*c.publisher.checked.Load()) }

// Reclassify puts another classification in force, or returns an error and keeps the old one. Once it is known
// to fit, swap must call publish, which does not block, and may change something else at the same moment.
func (c *Catalog) Reclassify(ctx context.Context, classification *catalog.Classification, swap func(publish func())) error {
	_, err := c.reclassify(ctx, classification, swap)
	return err
}

func (c *Catalog) reclassify(ctx context.Context, classification *catalog.Classification, swap func(publish func())) (stored, error) {
	saved, err := c.load(ctx)
	if err != nil {
		return saved, err
	}
	var bound *catalog.Snapshot
	var mistakes error
	err = c.publisher.reclassify(ctx, classification, saved.names, func(snapshot *catalog.Snapshot) bool {
		var outdated []catalog.Problem
		outdated, mistakes = c.problems(snapshot, saved.seen)
		for _, p := range outdated {
			c.log.Warn("the schema has changed under the configuration", "file", c.path, "line", p.Line, "problem", p.Message)
		}
		bound = snapshot
		return mistakes == nil
	}, swap)
	if mistakes == nil {
		return saved, err
	}
	if whole, err := c.whole(ctx, bound); err == nil { // it can suggest names
		_, withSuggestions := c.problems(bound.With(whole), saved.seen)
		mistakes = cmp.Or(withSuggestions, mistakes)
	}
	return saved, mistakes
}

// Preview returns the snapshot that Reclassify would make now, whether or not it would accept it.
// It reads what that needs between the checks, which Reclassify would hold up.
func (c *Catalog) Preview(ctx context.Context, classification *catalog.Classification) (*catalog.Snapshot, error) {
	if _, err := c.Refresh(ctx); err != nil {
		return nil, err
	}
	var snapshot *catalog.Snapshot
	err := c.Resolve(ctx, func(old *catalog.Snapshot) { snapshot = binderOf(classification, old.History(), nil)(old.Schema()) })
	if err != nil {
		return nil, err
	}
	snapshot = snapshot.With(snapshot.Schema().Unrecorded())
	rejections, err := c.probeConditions(ctx, snapshot)
	return snapshot.Rejecting(rejections), err
}

// probeConditions has its own connection, since any goroutine may call it.
func (c *Catalog) probeConditions(ctx context.Context, snapshot *catalog.Snapshot) (route.Rejections, error) {
	conditions := snapshot.Conditions()
	if conditions == nil {
		return nil, nil
	}
	ctx, cancel := context.WithTimeout(ctx, refreshTimeout)
	defer cancel()
	conn, _, err := c.publisher.reader.connect(ctx)
	if err != nil {
		return nil, fmt.Errorf("reach the database to check the conditions: %w", err)
	}
	defer closeSoon(conn)
	return route.Probe(ctx, conn, conditions)
}

// Close saves what is unsaved, if it can, and ends the connection. Call it before closing the History.
func (c *Catalog) Close() { c.stop() }

// problems returns the classification's mistakes as one error. An entry that once fitted is only outdated:
// a migration must not keep the proxy from starting.
func (c *Catalog) problems(snapshot *catalog.Snapshot, seen []string) (outdated []catalog.Problem, mistakes error) {
	problems, _ := snapshot.Problems()
	var errs []error
	for _, p := range problems {
		if slices.Contains(seen, p.Entry) {
			outdated = append(outdated, p)
		} else {
			errs = append(errs, fmt.Errorf("%s:%d: %s", c.path, p.Line, p.Message))
		}
	}
	return outdated, errors.Join(errs...)
}

func signal(channel chan<- struct{}) {
	select {
	case channel <- struct{}{}:
	default:
	}
}
