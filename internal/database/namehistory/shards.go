package namehistory

import (
	"hash/maphash"
	"iter"
	"maps"
)

const shardCount = 64

var shardSeed = maphash.MakeSeed()

// shards is a map whose copies share memory: a copy clones only the shards that it writes to.
// A copy must call share before its first write.
type shards[K comparable, V any] struct {
	maps  [shardCount]map[K]V
	owned [shardCount]bool
}

func shardOf[K comparable](key K) uint64 { return maphash.Comparable(shardSeed, key) % shardCount }

func (s *shards[K, V]) share() { s.owned = [shardCount]bool{} }

func (s *shards[K, V]) get(key K) V { return s.maps[shardOf(key)][key] }

func (s *shards[K, V]) set(key K, value V) { s.writable(key)[key] = value }

func (s *shards[K, V]) remove(key K) { delete(s.writable(key), key) }

func (s *shards[K, V]) writable(key K) map[K]V {
	i := shardOf(key)
	if !s.owned[i] {
		clone := make(map[K]V, len(s.maps[i])+1)
		maps.Copy(clone, s.maps[i])
		s.maps[i], s.owned[i] = clone, true
	}
	return s.maps[i]
}

func (s *shards[K, V]) keys() iter.Seq[K] {
	return func(yield func(K) bool) {
		for i := range s.maps {
			for key := range s.maps[i] {
				if !yield(key) {
					return
				}
			}
		}
	}
}
