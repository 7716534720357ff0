package proxy

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

// Metrics returns the proxy's own metrics.
func (p *Proxy) Metrics() prometheus.Collector { return p.metrics }

// Store returns the consent store.
func (p *Proxy) Store() *store.Store { return p.store }

// Config returns the configuration in force.
func (p *Proxy) Config() *config.Config { return p.live.config.Load() }

// Snapshot returns the latest catalog.
func (p *Proxy) Snapshot() *catalog.Snapshot { return p.live.catalog.Snapshot() }

// Ready returns why the proxy cannot do its work, or nil.
func (p *Proxy) Ready(ctx context.Context) error {
	if _, err := p.store.Standing(ctx, "readiness", "readiness"); err != nil {
		return err
	}
	const staleAfter = 10 * time.Second
	if p.live.catalog.Age() > staleAfter {
		return errors.New("the schema could not be read for " + staleAfter.String())
	}
	if p.topology == ownUpstream {
		return p.reachUpstream(ctx)
	}
	return nil
}
