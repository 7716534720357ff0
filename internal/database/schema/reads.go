package schema

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Recording returns the same schema, which notes the facts that are looked up through it from now on.
func (s *Schema) Recording() *Schema {
	if !s.IsPartial() {
		return s
	}
	recording := &Schema{version: s.version, recorder: &recorder{}}
	recording.record(s.globalFact())
	return recording
}

// RecordingPart is Recording for a part of the work that is done with s. Pass its reads to [Schema.Include].
func (s *Schema) RecordingPart() *Schema {
	part := s.Recording()
	if part != s {
		part.isLenient = s.isLenient
	}
	return part
}

// Unrecorded undoes Recording.
func (s *Schema) Unrecorded() *Schema { return &Schema{version: s.version, isLenient: true} }

// Committed returns the schema as other sessions see it. It records along with s.
func (s *Schema) Committed() *Schema {
	return &Schema{version: s.withoutOverlay(), recorder: s.recorder, isCommitted: true, isLenient: s.isLenient}
}

// Reads returns what has been recorded so far, or nil if the schema is not recording.
func (s *Schema) Reads() *Reads {
	if s.recorder == nil {
		return nil
	}
	if reads := s.recorder.latest.Load(); reads != nil {
		return reads
	}
	return s.recorder.freeze()
}

// Include records that a result is used which was worked out from some reads.
func (s *Schema) Include(reads *Reads) {
	if reads == nil || s.recorder == nil {
		return
	}
	if s.recorder.add(read{nested: reads, isCommitted: s.isCommitted}); reads.missing.Any() {
		s.recorder.miss(reads.missing)
	}
}

// Missing is the facts that were looked up in vain.
type Missing struct {
	Shared []FactKey // for the Cache to read
	Own    []FactKey // for the session to read into its Overlay
}

// Any reports whether there is one.
func (m Missing) Any() bool { return m.Shared != nil || m.Own != nil }

// Reads is the facts that some result was worked out from. A nil one stands for a schema that never changes.
type Reads struct {
	reads   []read
	missing Missing
	newest  Stamp
	hasOwn  bool

	heldIn    atomic.Uint64 // the last version
	keptUntil atomic.Int64
}

// read is a fact, or the reads behind a result that was used.
type read struct {
	fact        *fact
	nested      *Reads
	isCommitted bool
}

// Missing returns what the result was worked out without. If there is any, the result is worthless.
func (r *Reads) Missing() Missing {
	if r == nil {
		return Missing{}
	}
	return r.missing
}

// HoldIn reports whether the same lookups give the same answers in a schema.
func (r *Reads) HoldIn(s *Schema) bool { return r == nil || r.holdIn(s.version) }

func (r *Reads) holdIn(v *version) bool {
	if r.heldIn.Load() == uint64(v.id) {
		return true
	}
	if r.missing.Any() || v.facts == nil {
		return false
	}
	for _, past := range r.reads {
		in := Schema{version: v}
		if past.isCommitted {
			in.version = v.withoutOverlay()
		}
		if past.nested != nil && !past.nested.holdIn(in.version) || past.fact != nil && in.find(past.fact.key) != past.fact {
			return false
		}
	}
	r.heldIn.Store(uint64(v.id))
	return true
}

// Newest returns the moment since which all the facts are known to have been true.
func (r *Reads) Newest() Stamp {
	if r == nil {
		return 0
	}
	return r.newest
}

// Len returns how many reads it holds itself.
func (r *Reads) Len() int {
	if r == nil {
		return 0
	}
	return len(r.reads)
}

// HasOwn reports whether any of the facts is from an Overlay.
func (r *Reads) HasOwn() bool { return r != nil && r.hasOwn }

// KeepFor has the Cache go on watching the facts for that long, and at most twice as long.
func (r *Reads) KeepFor(span time.Duration) {
	if now := uptime(); r != nil && r.keptUntil.Load() < now+int64(span) {
		r.keepUntil(now + 2*int64(span))
	}
}

func (r *Reads) keepUntil(deadline int64) {
	if r.keptUntil.Load() >= deadline {
		return
	}
	r.keptUntil.Store(deadline)
	for _, past := range r.reads {
		if past.nested != nil {
			past.nested.keepUntil(deadline)
		} else {
			past.fact.keepUntil(deadline)
		}
	}
}

// Release lets the Cache drop the facts at once that were read only for this result.
func (r *Reads) Release() {
	for i := 0; r != nil && i < len(r.reads); i++ {
		if f := r.reads[i].fact; f != nil {
			f.expires.CompareAndSwap(f.storedAt+int64(shortLife), 0)
		}
	}
}

// Reclaim undoes Release, for the facts that have not been dropped yet.
func (r *Reads) Reclaim() {
	for i := 0; r != nil && i < len(r.reads); i++ {
		if f := r.reads[i].fact; f != nil {
			f.expires.CompareAndSwap(0, f.storedAt+int64(shortLife))
		}
	}
}

// Locked returns the objects whose texts a lock has kept from being read.
func (r *Reads) Locked() (keys []FactKey) {
	seen := map[*Reads]bool{}
	var visit func(*Reads)
	visit = func(r *Reads) {
		if r == nil || seen[r] {
			return
		}
		seen[r] = true
		for _, past := range r.reads {
			if visit(past.nested); past.fact != nil && past.fact.isIncomplete() && !past.fact.hasFailed() {
				keys = append(keys, past.fact.key)
			}
		}
	}
	visit(r)
	return keys
}

// recorder collects Reads. It only ever appends, so each Reads can share its memory.
type recorder struct {
	mu      sync.Mutex
	reads   []read
	seen    map[read]bool // nil while a search of reads is as quick
	missing Missing
	missed  map[missedKey]bool
	newest  Stamp
	hasOwn  bool
	latest  atomic.Pointer[Reads] // nil after an addition
}

func (r *recorder) add(next read) {
	const shortList = 32
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.seen[next] || r.seen == nil && slices.Contains(r.reads, next) {
		return
	}
	if r.reads = append(r.reads, next); r.seen != nil {
		r.seen[next] = true
	} else if len(r.reads) > shortList {
		r.seen = map[read]bool{}
		for _, past := range r.reads {
			r.seen[past] = true
		}
	}
	if next.nested != nil {
		r.newest, r.hasOwn = max(r.newest, next.nested.newest), r.hasOwn || next.nested.hasOwn
	} else {
		r.newest, r.hasOwn = max(r.newest, next.fact.since), r.hasOwn || next.fact.isOwn
	}
	r.latest.Store(nil)
}

func (r *recorder) miss(more Missing) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.missed == nil {
		r.missed = map[missedKey]bool{}
	}
	for isOwn, keys := range map[bool][]FactKey{false: more.Shared, true: more.Own} {
		for _, k := range keys {
			switch {
			case r.missed[missedKey{k, isOwn}]:
			case isOwn:
				r.missing.Own = append(r.missing.Own, k)
			default:
				r.missing.Shared = append(r.missing.Shared, k)
			}
			r.missed[missedKey{k, isOwn}] = true
		}
	}
	r.latest.Store(nil)
}

type missedKey struct {
	FactKey
	isOwn bool
}

func (r *recorder) freeze() *Reads {
	r.mu.Lock()
	defer r.mu.Unlock()
	reads := &Reads{reads: r.reads, missing: r.missing, newest: r.newest, hasOwn: r.hasOwn}
	r.latest.Store(reads)
	return reads
}
