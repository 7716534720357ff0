package proxy

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/consentproxy/consentproxy/enforce"
)

// The outcomes of a decision.
const (
	forwarded = "forwarded"
	filtered  = "filtered"
	masked    = "masked"
	denied    = "denied"
	observed  = "observed"
)

// metrics has only labels from the configuration and from fixed lists, never a client's text.
type metrics struct {
	decisions        *prometheus.CounterVec
	latency          prometheus.Histogram
	connections, lag prometheus.Gauge
	hits, misses     prometheus.Counter
	all              []prometheus.Collector
}

func newMetrics() *metrics {
	lookups := prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "consentproxy_analysis_cache_total", Help: "Statements whose analysis was reused (hit) or made (miss).",
	}, []string{"result"})
	m := &metrics{
		decisions: prometheus.NewCounterVec(prometheus.CounterOpts{
			Name: "consentproxy_decisions_total", Help: "Executions by purpose, outcome (forwarded, filtered, masked, denied, observed) and reason.",
		}, []string{"purpose", "outcome", "reason"}),
		latency: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "consentproxy_decision_seconds", Help: "Time to decide on an execution, for one in 16; it includes waits for the server and the store.",
			Buckets: prometheus.ExponentialBuckets(1e-6, 4, 12),
		}),
		connections: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "consentproxy_connections", Help: "Clients that are logged in to the protected database.",
		}),
		lag: prometheus.NewGauge(prometheus.GaugeOpts{
			Name: "consentproxy_replica_lag_seconds", Help: "How far the consents on a client's server were behind the store, when last measured.",
		}),
		hits: lookups.WithLabelValues("hit"), misses: lookups.WithLabelValues("miss"),
	}
	m.all = []prometheus.Collector{m.decisions, m.latency, m.connections, m.lag, lookups}
	return m
}

// timedEvery says that one decision in so many is timed. Most take less time than reading the clock twice.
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
