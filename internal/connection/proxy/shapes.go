package proxy

import (
	"encoding/binary"
	"hash/maphash"
	"slices"
	"strings"
	"sync/atomic"
	"unsafe"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/connection/cancelable"
	"github.com/consentproxy/consentproxy/internal/sql/rewrite"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// shortText is the longest text for which a session keeps memory between statements.
const shortText = 2 << 10

var hashSeed = maphash.MakeSeed()

// shapeKey is everything that an analysis depends on, besides the facts of the catalog that it has read.
type shapeKey struct {
	env              *analyze.Session
	shape            string // with the parameters' types, and the constants that are pinned
	backslashEscapes bool
	executes         *analyze.Source
}

// shapeEntry is the analysis of a shape, or else the constants that must be added to the key to find it.
// Which constants matter can depend on others, so there may be several such steps.
type shapeEntry struct {
	key       shapeKey
	statement *analyze.Statement
	pins      []int
	weighed   atomic.Int64 // the bytes of its rewrites, when the cache last weighed it
}

func (e *shapeEntry) weight() uint32 {
	const perEntry, perFact, perRead = 1280, 160, 64
	bytes := perEntry + len(e.key.shape) + 8*len(e.pins)
	if s := e.statement; s != nil {
		bytes += len(s.Internal.Text) + 8*len(s.Internal.Pinned) + perFact*(len(s.Touches)+len(s.Unclassified)+len(s.Moves)) + perRead*readsOf(s).Len()
	}
	return uint32(min(int64(bytes)+e.weighed.Load(), cacheBytes+1))
}

// shapes finds analyses by a text's shape, which is the text without its constants. It serves one goroutine, and
// keeps a few recent entries itself: those are found without the shared cache's bookkeeping, and no other client
// can evict them.
type shapes struct {
	*analyses
	catalog       catalogSource
	runCancelable cancelable.Runner // nil where no client can cancel
	shape         sqltext.Shape
	recent        [32]*shapeEntry
}

// of returns the analysis of a text, or of another that is analysed alike. The entry is nil if it is not kept.
func (f *shapes) of(env *analyze.Session, src analyze.Source) (*analyze.Statement, *shapeEntry, error) {
	if len(src.SQL) > sqltext.LongestShape {
		statement, err := f.exact(env, src)
		return statement, nil, err
	}
	own, _, err := f.catalog.current()
	if err != nil {
		return nil, nil, err
	}
	shape := f.read(src)
	for _, oid := range src.ParameterTypes {
		shape.Key = binary.BigEndian.AppendUint32(append(shape.Key, 0, 'T'), oid)
	}
	key := func() shapeKey {
		return shapeKey{env, unsafe.String(unsafe.SliceData(shape.Key), len(shape.Key)), src.BackslashEscapes, src.Executes}
	}
	pinned := make([]int, 0, 8)
	for entry := f.find(key(), own); entry != nil; entry = f.find(key(), own) {
		if entry.statement != nil {
			f.metrics.hits.Inc()
			return entry.statement, entry, nil
		}
		shape.Pin(src.SQL, entry.pins)
		pinned = append(pinned, entry.pins...)
	}
	statement, err := f.exact(env, src)
	if err != nil {
		return nil, nil, err
	}
	// Most DDL outdates its own facts. An analysis that rests on uncommitted objects would take the place of one that serves all.
	if !isLasting(statement) || isPassing(statement) && statement.Undefined == nil || readsOf(statement).HasOwn() && env.TempSchema == "" {
		return statement, nil, nil
	}
	slices.Sort(pinned)
	more := slices.DeleteFunc(slices.Clone(statement.Internal.Pinned), func(i int) bool {
		_, found := slices.BinarySearch(pinned, i)
		return found
	})
	if len(more) > 0 {
		f.keep(&shapeEntry{key: key(), pins: more})
		shape.Pin(src.SQL, more)
	}
	return statement, f.keep(&shapeEntry{key: key(), statement: statement}), nil
}

func (f *shapes) read(src analyze.Source) *sqltext.Shape {
	shape := &f.shape
	if len(src.SQL) > shortText {
		shape = new(sqltext.Shape)
	}
	shape.Read(src.SQL, src.BackslashEscapes)
	return shape
}

// find returns an entry that holds in a snapshot, or nil.
func (f *shapes) find(key shapeKey, in *catalog.Snapshot) *shapeEntry {
	isUsable := func(entry *shapeEntry) bool {
		return entry != nil && (entry.statement == nil || useIfHolds(entry.statement, in))
	}
	recent := &f.recent[maphash.String(hashSeed, key.shape)%uint64(len(f.recent))]
	if *recent != nil && (*recent).key == key && isUsable(*recent) {
		return *recent
	}
	entry, _ := f.cache.GetIfPresent(key)
	if !isUsable(entry) {
		return nil
	}
	if len(key.shape) <= shortText {
		*recent = entry
	}
	return entry
}

func (f *shapes) keep(entry *shapeEntry) *shapeEntry {
	entry.key.shape = strings.Clone(entry.key.shape)
	f.cache.Set(entry.key, entry)
	return entry
}

// reweigh tells the cache of the rewrites that an entry has gained.
func (f *shapes) reweigh(entry *shapeEntry) {
	if entry == nil {
		return
	}
	if bytes := entry.statement.Internal.Rewrites.Bytes(); bytes != entry.weighed.Load() {
		entry.weighed.Store(bytes)
		f.cache.Set(entry.key, entry)
	}
}

// instance is a shared rewrite with the constants of one source.
type instance struct {
	shared *rewrite.Result
	result rewrite.Result
	edited sqltext.Edited
	text   []byte
}

// instantiate returns a statement's rewrite as it applies to a source, which may have other constants, or nil.
func (f *shapes) instantiate(shared *rewrite.Result, statement *analyze.Statement, src *source) *rewrite.Result {
	if facts := &statement.Internal; facts.Executed != nil || facts.Text == src.SQL {
		return shared
	}
	if src.instance != nil && src.instance.shared == shared {
		return &src.instance.result
	}
	template := shared.Template()
	if template == nil {
		return nil
	}
	var made *instance
	if src.buffer != nil && src.instance == nil {
		made = &src.buffer.instance
	} else {
		made = new(instance)
	}
	text, fits := template.Fill(made.text[:0], src.SQL, f.read(src.Source))
	if !fits {
		return nil
	}
	*made = instance{shared: shared, result: *shared, text: text, edited: template.Edited(unsafe.String(unsafe.SliceData(text), len(text)), src.SQL, src.BackslashEscapes)}
	made.result.Edited, src.instance = &made.edited, made
	return &made.result
}
