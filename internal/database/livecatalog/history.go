package livecatalog

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

const (
	// The pause between exchanges with the store is shortest after a change, when other proxies save what
	// they saw, and then doubles.
	shortestPause = 250 * time.Millisecond
	longestPause  = time.Minute
	// briefTimeout bounds the exchanges that something else is waiting for.
	briefTimeout = 2 * time.Second
)

// stored is what the History holds.
type stored struct {
	names []schema.Names
	seen  []string
}

func (c *Catalog) load(ctx context.Context) (saved stored, err error) {
	if saved.names, err = c.history.LoadNames(ctx); err == nil {
		saved.seen, err = c.history.LoadSeenEntries(ctx)
	}
	if err != nil {
		return stored{}, fmt.Errorf("load the history of names: %w", err)
	}
	return saved, nil
}

// save writes what the snapshot knows beyond saved. The snapshot's schema must have been read after saved was:
// otherwise a new table that another proxy has saved would be taken for a dropped one.
func (c *Catalog) save(ctx context.Context, snapshot *catalog.Snapshot, saved stored) error {
	if upsert, drop := snapshot.History().Unsaved(saved.names); len(upsert)+len(drop) > 0 {
		if err := c.history.SaveNames(ctx, upsert, drop); err != nil {
			return fmt.Errorf("save the history of names: %w", err)
		}
	}
	// Entries that this file lacks stay: another proxy may be running with another version of it.
	_, fitting := snapshot.Problems()
	seen := slices.Concat(saved.seen, fitting)
	slices.Sort(seen)
	if seen = slices.Compact(seen); len(seen) > len(saved.seen) {
		if err := c.history.SaveSeenEntries(ctx, seen); err != nil {
			return fmt.Errorf("save the entries seen: %w", err)
		}
	}
	return nil
}

// exchange takes in what other proxies have saved, and saves what only this one knows.
func (c *Catalog) exchange(ctx context.Context, refresh func(context.Context) error) error {
	saved, err := c.load(ctx)
	if err != nil {
		return err
	}
	if err := refresh(ctx); err != nil {
		return err
	}
	snapshot, err := c.publisher.merge(ctx, saved.names)
	if err != nil {
		return err
	}
	return c.save(ctx, snapshot, saved)
}

func (c *Catalog) keepHistory(ctx context.Context) {
	refresh := func(ctx context.Context) error {
		_, err := c.Refresh(ctx)
		return err
	}
	for pause, failing := shortestPause, false; ; {
		select {
		case <-ctx.Done():
			return
		case <-c.publisher.changed:
			pause = shortestPause
		case <-time.After(pause):
			pause = min(2*pause, longestPause)
		}
		began := time.Now()
		err := c.exchange(ctx, refresh)
		if err != nil && !failing && ctx.Err() == nil {
			c.log.Warn("cannot share the history of names; trying again", "error", err)
		}
		rest := max(shortestPause, 4*time.Since(began)) // a long migration must not keep a large history in transit
		if failing = err != nil; failing {
			pause, rest = shortestPause, time.Second
		}
		select {
		case <-ctx.Done():
		case <-time.After(rest):
		}
	}
}

// saveAtClose runs once polling has stopped, so it reads the schema itself.
func (c *Catalog) saveAtClose() {
	ctx, cancel := context.WithTimeout(context.Background(), briefTimeout)
	defer cancel()
	if err := c.exchange(ctx, func(ctx context.Context) error { return c.publisher.update(ctx, schema.Request{}) }); err != nil {
		c.log.Warn("cannot save the history of names", "error", err)
	}
}
