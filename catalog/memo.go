package catalog

import (
	"sync"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// memo keeps what a snapshot has worked out, for all snapshots of its binding in which the same facts hold.
type memo[K comparable, V any] struct{ results sync.Map }

type memoized[V any] struct {
	value V
	reads *schema.Reads
}

func (m *memo[K, V]) get(s *Snapshot, key K, compute func(*Snapshot) V) V {
	if kept, ok := m.results.Load(key); ok {
		if result := kept.(memoized[V]); result.reads.HoldIn(s.schema) {
			s.schema.Include(result.reads)
			return result.value
		}
	}
	part := &Snapshot{s.binding, s.schema.RecordingPart()}
	result := memoized[V]{value: compute(part)}
	result.reads = part.schema.Reads()
	if s.schema.Include(result.reads); !result.reads.Missing().Any() {
		m.results.Store(key, result)
	}
	return result.value
}
