package livecatalog

import (
	"context"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/namehistory"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// publisher makes each snapshot from the one before. It is safe for concurrent use.
type publisher struct {
	path    string
	history History
	log     *slog.Logger
	changed chan struct{} // signalled when the history of names, or what fits the classification, may have changed

	snapshot atomic.Pointer[catalog.Snapshot]
	checked  atomic.Pointer[time.Time] // when the last successful check began

	mu             sync.Mutex // held while the reader works, or a snapshot is made
	reader         *reader
	classification *catalog.Classification
	rejections     route.Rejections // of its conditions
}

// binder makes a snapshot of a schema.
type binder func(*schema.Schema) *catalog.Snapshot

// update reads the schema, and publishes it if it has changed.
func (p *publisher) update(ctx context.Context, request schema.Request) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	began, connections, old := time.Now(), p.reader.connections, p.snapshot.Load()
	changed, err := p.reader.update(ctx, request)
	if err != nil {
		return err
	}
	if !p.reader.cache.Latest().IsVersionOf(old.Schema()) {
		bind := func(live *schema.Schema) *catalog.Snapshot { return pinChanges(old, old.With(live)) }
		if p.reader.connections != connections {
			if restored := p.restoredNames(ctx); restored != nil {
				bind = binderOf(p.classification, new(namehistory.History), restored)
			}
		}
		snapshot, err := p.settle(ctx, bind)
		if err != nil {
			return err
		}
		hasOtherNames := snapshot.History() != old.History()
		if changed || hasOtherNames {
			snapshot = p.probeAgain(ctx, snapshot)
		}
		if p.snapshot.Store(snapshot); hasOtherNames || !snapshot.Schema().HasGlobalsOf(old.Schema()) {
			signal(p.changed)
		}
	}
	p.checked.Store(&began)
	return nil
}

// binderOf adds saved names to a history, and binds a classification anew.
func binderOf(classification *catalog.Classification, history *namehistory.History, saved []schema.Names) binder {
	return func(live *schema.Schema) *catalog.Snapshot {
		return pinAll(catalog.Bind(classification, live, history.Prune(live).Merge(saved, live)))
	}
}

// settle binds the latest schema, and reads what that looks up until nothing is missing. Those facts are kept for good.
func (p *publisher) settle(ctx context.Context, bind binder) (*catalog.Snapshot, error) {
	const forGood = 50 * 365 * 24 * time.Hour
	for {
		recording := p.reader.cache.Latest().Recording()
		snapshot := bind(recording)
		reads := recording.Reads()
		if reads.KeepFor(forGood); !reads.Missing().Any() {
			return snapshot.With(recording.Unrecorded()), nil
		}
		if _, err := p.reader.update(ctx, schema.Request{Wanted: reads.Missing().Shared}); err != nil {
			return nil, err
		}
	}
}

// probeAgain is for a column that may have changed its type. If the server cannot be asked, the new schema must still
// come into force.
func (p *publisher) probeAgain(ctx context.Context, snapshot *catalog.Snapshot) *catalog.Snapshot {
	if rejections, err := route.Probe(ctx, p.reader.conn, snapshot.Conditions()); err == nil {
		if len(rejections) > len(p.rejections) {
			p.log.Warn("the schema has changed, and PostgreSQL rejects a `when` or `not_personal`; its table has no subject now, so run consentproxy check", "file", p.path)
		}
		if !maps.Equal(rejections, p.rejections) {
			p.rejections, snapshot = rejections, snapshot.With(p.reader.cache.Outdate())
		}
	}
	return snapshot.Rejecting(p.rejections)
}

// restoredNames returns the saved history if the database now at the URL comes from a dump.
// The OIDs in memory then mean nothing.
func (p *publisher) restoredNames(ctx context.Context) []schema.Names {
	ctx, cancel := context.WithTimeout(ctx, briefTimeout)
	defer cancel()
	saved, err := p.history.LoadNames(ctx)
	if err != nil || !slices.ContainsFunc(saved, func(n schema.Names) bool { return n.Restored }) {
		return nil // keepHistory tries again, and reports a failure
	}
	return saved
}

// merge takes in the names that other proxies have saved, and forgets the relations that are gone.
func (p *publisher) merge(ctx context.Context, saved []schema.Names) (*catalog.Snapshot, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	old, addsNames := p.snapshot.Load(), false
	snapshot, err := p.settle(ctx, func(live *schema.Schema) *catalog.Snapshot {
		current := pinChanges(old, old.With(live))
		pruned := current.History().Prune(live)
		merged := pruned.Merge(saved, live)
		if addsNames = merged != pruned; addsNames {
			return pinAll(catalog.Bind(p.classification, live, merged))
		}
		if merged != current.History() {
			return catalog.Bind(p.classification, live, merged)
		}
		return current
	})
	if err != nil {
		return nil, err
	}
	if snapshot.History() == old.History() && snapshot.Schema().IsVersionOf(old.Schema()) {
		return old, nil
	}
	if addsNames { // no fact shows that
		snapshot = snapshot.With(p.reader.cache.Outdate())
	}
	snapshot = snapshot.Rejecting(p.rejections)
	p.snapshot.Store(snapshot)
	return snapshot, nil
}

// reclassify binds another classification, and has swap publish it if it fits.
func (p *publisher) reclassify(ctx context.Context, classification *catalog.Classification, saved []schema.Names,
	fits func(*catalog.Snapshot) bool, swap func(publish func()),
) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	began, old := time.Now(), p.snapshot.Load()
	if _, err := p.reader.update(ctx, schema.Request{}); err != nil {
		return err
	}
	snapshot, err := p.settle(ctx, func(live *schema.Schema) *catalog.Snapshot {
		history := new(namehistory.History)
		if old != nil { // the old classification sees the latest names too
			history = old.With(live).History()
		}
		return binderOf(classification, history, saved)(live)
	})
	if err != nil {
		return err
	}
	rejections, err := route.Probe(ctx, p.reader.conn, snapshot.Conditions())
	if err != nil {
		return err
	}
	if snapshot = snapshot.Rejecting(rejections); !fits(snapshot) {
		return nil
	}
	p.classification, p.rejections, snapshot = classification, rejections, snapshot.With(p.reader.cache.Outdate())
	swap(func() { p.snapshot.Store(snapshot) })
	p.checked.Store(&began)
	signal(p.changed)
	return nil
}

func (p *publisher) close() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.reader.close()
}
