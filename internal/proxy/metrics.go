package proxy

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/store"
)

// The outcomes of a decision.
const (
	forwarded = "forwarded"
	filtered  = "filtered"
	denied    = "denied"
	observed  = "observed"
)

// metrics has only labels from the configuration and from fixed lists, never a client's text.
type metrics struct {
	decisions    *prometheus.CounterVec
	latency      prometheus.Histogram
	connections  prometheus.Gauge
	hits, misses prometheus.Counter
	all          []prometheus.Collector
}

func newMetrics() *metrics {
	lookups := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "consentproxy_analysis_cache_total", Help: "Statements whose analysis was reused (hit) or made (miss).",
	}, []string{"result"})
	m := &metrics{
		decisions: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "consentproxy_decisions_total", Help: "Executions by purpose, outcome (forwarded, filtered, denied, observed) and reason.",
		}, []string{"purpose", "outcome", "reason"}),
		latency: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "consentproxy_decision_seconds", Help: "Time to decide on an execution, for one in 16; it includes waits for the server and the store.",
			Buckets: prometheus.ExponentialBuckets(1e-6, 4, 12),
		}),
		connections: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "consentproxy_connections", Help: "Clients that are logged in to the protected database.",
		}),
		hits: lookups.WithLabelValues("hit"), misses: lookups.WithLabelValues("miss"),
	}
	m.all = []prometheus.Collector{m.decisions, m.latency, m.connections, lookups}
	return m
}

// timedEvery keeps the clock out of most decisions, which take less time than reading it twice.
const timedEvery = 16

func (m *metrics) Describe(to chan<- *prometheus.Desc) {
	for _, collector := range m.all {
		collector.Describe(to)
	}
}

func (m *metrics) Collect(to chan<- prometheus.Metric) {
	for _, collector := range m.all {
		collector.Collect(to)
	}
}

func (m *metrics) counter(purpose *enforce.Purpose, outcome, reason string) prometheus.Counter {
	name := ""
	if purpose != nil {
		name = purpose.Name
	}
	return m.decisions.WithLabelValues(name, outcome, reason)
}

// tally is the counter that a session used last, which saves looking it up.
type tally struct {
	purpose *enforce.Purpose
	outcome string
	counter prometheus.Counter
}

func (s *session) count(purpose *enforce.Purpose, outcome string) {
	if t := &s.tally; t.purpose != purpose || t.outcome != outcome {
		*t = tally{purpose, outcome, s.proxy.metrics.counter(purpose, outcome, "")}
	}
	s.tally.counter.Inc()
}

// Metrics returns the proxy's own metrics.
func (p *Proxy) Metrics() prometheus.Collector { return p.metrics }

// Store returns the consent store.
func (p *Proxy) Store() *store.Store { return p.store }

// Config returns the configuration in force.
func (p *Proxy) Config() *config.Config { return p.config.Load() }

// Snapshot returns the latest catalog.
func (p *Proxy) Snapshot() *catalog.Snapshot { return p.catalog.Snapshot() }

// Ready returns why the proxy cannot do its work, or nil.
func (p *Proxy) Ready(ctx context.Context) error {
	if _, err := p.store.Standing(ctx, "readiness", "readiness"); err != nil {
		return err
	}
	const staleAfter = 10 * time.Second
	if p.catalog.Age() > staleAfter {
		return errors.New("the schema could not be read for " + staleAfter.String())
	}
	return nil
}
