package effects

import (
	"weak"

	"github.com/maypok86/otter/v2"

	"github.com/consentproxy/consentproxy/catalog"
)

const (
	cacheBytes = 32 << 20
	// largestOwnWork bounds a summary's weight, since the work of computing it includes that of the summaries under it.
	largestOwnWork = 8 << 10
)

// Cache keeps summaries for all analyses in which their facts hold. It is safe for concurrent use.
type Cache struct {
	summaries *otter.Cache[cacheKey, *summary]
}

type cacheKey struct {
	cacheScope
	summaryKey
}

// cacheScope is all of a session that a summary can depend on.
type cacheScope struct {
	// snapshot is set where no reads are recorded. The cache must not keep it alive, and evicts its entries in time.
	snapshot                                   weak.Pointer[catalog.Snapshot]
	path, user, tempSchema                     string
	hadBackslashEscapes, listsOpen, wholeLists bool
}

// NewCache returns an empty cache.
func NewCache() *Cache {
	return &Cache{otter.Must(&otter.Options[cacheKey, *summary]{
		MaximumWeight: cacheBytes,
		Weigher:       func(_ cacheKey, s *summary) uint32 { return uint32(s.bytes) },
	})}
}

// isShareable reports whether summaries depend on nothing but a cacheScope.
func (s *summaries) isShareable() bool {
	env, session := s.analysis.Env, s.analysis.Session
	if s.cache == nil || session.Copies != nil || env.BodyRunsDDL || env.TracksNames || env.Reshaped != nil || env.Created != nil {
		return false
	}
	if s.scope.path == "" {
		var snapshot weak.Pointer[catalog.Snapshot]
		if env.Schema.Reads() == nil {
			snapshot = weak.Make(env.Catalog)
		}
		s.scope = cacheScope{
			snapshot, s.analysis.sessionPath.key, session.User, env.TempSchema,
			session.HadBackslashEscapes, session.ListsOpen, env.WholeLists,
		}
	}
	return true
}

func (s *summaries) shared(key summaryKey) *summary {
	if !s.isShareable() {
		return nil
	}
	found, _ := s.cache.summaries.GetIfPresent(cacheKey{s.scope, key})
	live := s.analysis.Env.Schema
	if found == nil || !found.reads.HoldIn(live) {
		return nil
	}
	live.Include(found.reads)
	return found
}

// share keeps a summary, unless its analysis was cut short, or ran DDL through the hooks.
func (s *summaries) share(key summaryKey, complete *summary) {
	if !s.isShareable() || s.analysis.Env.Budget.Exhausted() || complete.notes.Limit != nil || complete.notes.Flags.Has(RunsDDL) {
		return
	}
	// One that rests on a session's own objects would take the place of one that serves all.
	if complete.reads = s.analysis.Env.Schema.Reads(); !complete.reads.Missing().Any() && (!complete.reads.HasOwn() || s.scope.tempSchema != "") {
		s.cache.summaries.Set(cacheKey{s.scope, key}, complete)
	}
}
