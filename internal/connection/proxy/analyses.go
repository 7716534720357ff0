package proxy

import (
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/maypok86/otter/v2"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

const (
	// messageShare is the part of the memory budget that buffered messages may take; syntax trees get the rest.
	messageShare = 4
	cacheBytes   = 64 << 20
	mostEnvs     = 4096
)

// source is a statement of the client's, with its latest analysis.
type source struct {
	analyze.Source
	unreadable *enforce.Denial // set where its encoding is one that is refused
	env        *analyze.Session
	statement  *analyze.Statement // perhaps of a text with other constants
	entry      *shapeEntry        // that holds it, if any
	types      []uint32           // the users' types that any of its analyses has met
	instance   *instance
	settled    [2]*execution // by stage
	room       *room         // that it lies in, if any
}

// analyses caches analyses, never decisions, for all sessions.
type analyses struct {
	analyzer *analyze.Analyzer
	metrics  *metrics
	cache    *otter.Cache[shapeKey, *shapeEntry]

	mu      sync.Mutex
	catalog *catalog.Snapshot // that envs are of
	envs    map[envKey]*analyze.Session
}

type envKey struct {
	path, pathSetting, user, tempSchema string
	hadEscapes, restrictsViews          bool
}

func keyOf(env *analyze.Session) envKey {
	return envKey{strings.Join(env.Path, "\x00"), env.PathSetting, env.User, env.TempSchema, env.HadBackslashEscapes, env.RestrictsViews}
}

func newAnalyzer(limits config.Limits) *analyze.Analyzer {
	return analyze.New(limits.Depth, limits.MemoryBytes-limits.MemoryBytes/messageShare)
}

func newAnalyses(limits config.Limits, m *metrics) *analyses {
	return &analyses{
		metrics:  m,
		analyzer: newAnalyzer(limits),
		cache: otter.Must(&otter.Options[shapeKey, *shapeEntry]{
			MaximumWeight: cacheBytes,
			Weigher:       func(_ shapeKey, entry *shapeEntry) uint32 { return entry.weight() },
		}),
	}
}

// intern returns one value for all sessions in the same state, so that they share analyses.
func (a *analyses) intern(env, previous *analyze.Session) *analyze.Session {
	if previous != nil && sameEnv(env, previous) {
		return previous
	}
	if env.Committed != nil || len(env.Copies) > 0 {
		return env
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if env.Catalog != a.catalog || len(a.envs) >= mostEnvs {
		a.catalog, a.envs = env.Catalog, map[envKey]*analyze.Session{}
		a.cache.InvalidateAll() // the entries would keep the old snapshot alive
	}
	key := keyOf(env)
	if a.envs[key] == nil {
		a.envs[key] = env
	}
	return a.envs[key]
}

func sameEnv(x, y *analyze.Session) bool {
	return x.Catalog == y.Catalog && x.Committed == y.Committed && keyOf(x) == keyOf(y) &&
		maps.EqualFunc(x.Copies, y.Copies, func(a, b []analyze.Copy) bool { return reflect.DeepEqual(a, b) })
}

func samePath(x, y *analyze.Session) bool {
	return x.User == y.User && x.PathSetting == y.PathSetting && slices.Equal(x.Path, y.Path)
}

// exact analyses this very text.
func (a *analyses) exact(env *analyze.Session, src analyze.Source) *analyze.Statement {
	a.metrics.misses.Inc()
	if len(src.SQL) <= sqltext.LongestShape {
		src.SQL = strings.Clone(src.SQL) // it may be part of a long script, or lie in a room
	}
	return a.analyzer.Analyze(env, src)
}

// emptySelect stands in for the prepared statement of an EXECUTE, which is opaque without one. The analysis then
// covers the rest, such as the arguments. Before an EXECUTE runs, it is analysed with the real statement, or
// handled by unknownName.
var emptySelect = &analyze.Source{SQL: "SELECT"}

// analysis returns a source's analysis in the state last read.
func (s *session) analysis(src *source) *analyze.Statement {
	env := s.lastEnv
	if src.env != env || src.statement.Internal.Limit != nil {
		src.env = env
		src.statement, src.entry = s.shapes.of(env, src.Source)
		if src.statement.Internal.Command.Verb == traits.Execute {
			alone := src.Source
			alone.Executes = emptySelect
			src.statement, src.entry = s.shapes.of(env, alone)
		}
		if met := src.statement.Internal.Types; src.types == nil {
			src.types = met
		} else if !slices.Equal(src.types, met) {
			src.types = slices.Compact(slices.Sorted(slices.Values(slices.Concat(src.types, met))))
		}
	}
	return src.statement
}

func opaque(reason string) *analyze.Statement { return &analyze.Statement{Opaque: reason} }
