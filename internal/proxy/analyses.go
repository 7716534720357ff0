package proxy

import (
	"encoding/binary"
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
	"github.com/consentproxy/consentproxy/internal/traits"
)

const (
	// messageShare is the part of the memory budget that buffered messages may take; syntax trees get the rest.
	messageShare = 4
	cacheBytes   = 64 << 20
	// longestCached keeps one-off bulk statements from pushing the others out.
	longestCached = 64 << 10
	entryBytes    = 1024
	mostEnvs      = 4096
)

// source is a statement of the client's, with its latest analysis.
type source struct {
	analyze.Source
	raw        string          // the client's bytes, for one statement of a script
	unreadable *enforce.Denial // set where its encoding is one that is refused
	env        *analyze.Session
	statement  *analyze.Statement
}

// analyses caches analyses, never decisions, for all sessions.
type analyses struct {
	analyzer *analyze.Analyzer
	metrics  *metrics
	cache    *otter.Cache[analysisKey, *analyze.Statement]

	mu      sync.Mutex
	catalog *catalog.Snapshot // that envs are of
	envs    map[envKey]*analyze.Session
}

// analysisKey is everything that an analysis depends on.
type analysisKey struct {
	env                 *analyze.Session
	sql, parameterTypes string
	backslashEscapes    bool
	executes            *analyze.Source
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
		cache: otter.Must(&otter.Options[analysisKey, *analyze.Statement]{
			MaximumWeight: cacheBytes,
			Weigher: func(key analysisKey, statement *analyze.Statement) uint32 {
				const copiesOfText, perTouch = 4, 128 // the rewritten texts count too
				return uint32(entryBytes + copiesOfText*len(key.sql) + perTouch*(len(statement.Touches)+len(statement.Unclassified)))
			},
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

func (a *analyses) of(env *analyze.Session, src analyze.Source) *analyze.Statement {
	// An entry for a session's own catalog would keep all of that alive, long after the session has left it.
	if len(src.SQL) > longestCached || env.Committed != nil {
		a.metrics.misses.Inc()
		return a.analyzer.Analyze(env, src)
	}
	var types []byte
	for _, oid := range src.ParameterTypes {
		types = binary.BigEndian.AppendUint32(types, oid)
	}
	key := analysisKey{env, src.SQL, string(types), src.BackslashEscapes, src.Executes}
	statement, found := a.cache.GetIfPresent(key)
	if found {
		a.metrics.hits.Inc()
		return statement
	}
	a.metrics.misses.Inc()
	src.SQL = strings.Clone(src.SQL) // it may be part of a long script
	key.sql, statement = src.SQL, a.analyzer.Analyze(env, src)
	// A limit may be a matter of the moment, and DDL outdates its own catalog.
	if facts := &statement.Internal; facts.Limit == nil && !facts.Traits.Has(traits.ChangesSchema) {
		a.cache.Set(key, statement)
	}
	return statement
}

// analysis returns a source's analysis in the state last read.
func (s *session) analysis(src *source) *analyze.Statement {
	env := s.lastEnv
	if src.env != env || src.statement.Internal.Limit != nil {
		src.env, src.statement = env, s.proxy.analyses.of(env, src.Source)
	}
	return src.statement
}

func opaque(reason string) *analyze.Statement { return &analyze.Statement{Opaque: reason} }
