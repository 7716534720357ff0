package proxy

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/database/livecatalog"
)

// livePolicy is the configuration and the catalog in force, which all sessions share.
type livePolicy struct {
	config   atomic.Pointer[config.Config]
	catalog  *livecatalog.Catalog
	swapping sync.RWMutex // keeps a policy and its classification together
}

// load returns the configuration, with a snapshot that is classified by the same file.
func (l *livePolicy) load() (*config.Config, *catalog.Snapshot) {
	l.swapping.RLock()
	defer l.swapping.RUnlock()
	return l.config.Load(), l.catalog.Snapshot()
}

// swap puts another configuration in force, or fails and changes nothing. prepare sees its snapshot first, and may refuse it.
func (l *livePolicy) swap(ctx context.Context, cfg *config.Config, prepare func(*catalog.Snapshot) error) error {
	next, err := l.catalog.Preview(ctx, cfg.Classification)
	if err != nil {
		return err
	}
	if err := prepare(next); err != nil {
		return err
	}
	return l.catalog.Reclassify(ctx, cfg.Classification, func(publish func()) {
		l.swapping.Lock()
		defer l.swapping.Unlock()
		publish()
		l.config.Store(cfg)
	})
}

// classifyAlike reports whether two snapshots, of which the first may be nil, have the same classification over the same
// classified tables. They may differ in any other.
func classifyAlike(older, latest *catalog.Snapshot) bool {
	return older != nil && older.History() == latest.History() && older.Schema().HasGlobalsOf(latest.Schema())
}
