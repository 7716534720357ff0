package schema

import (
	"cmp"
	"iter"
	"maps"
	"slices"
)

// class is a kind of object.
type class int64

// The classes, in the order in which they are assembled.
const (
	namespaceClass class = iota
	relationClass
	typeClass
	functionClass
	operatorClass
	castClass
	eventTriggerClass
	nameClass // objects that matter only because SQL texts name them
)

// object is a class and an OID in one number, which the server can compute too.
type object int64

func objectOf(c class, oid OID) object { return object(c)<<32 | object(oid) }

func (o object) class() class { return class(o >> 32) }

func (o object) oid() OID { return OID(o & (1<<32 - 1)) }

// partKey identifies one row of one system catalog.
type partKey struct {
	object object // that the row belongs to
	source int    // an index into sources
	id     OID
	sub    int64
}

func (k partKey) compare(other partKey) int {
	return cmp.Or(cmp.Compare(k.source, other.source), cmp.Compare(k.id, other.id), cmp.Compare(k.sub, other.sub))
}

// part is one catalog row: the unit in which changes are found and read. Objects are assembled from parts.
// It refers to schemas and columns by number, so that only its texts go out of date through a rename.
type part struct {
	partKey
	version int64 // a hash of the row's xmin and ctid
	state   textState
	failed  bool // deparsing it raised an error, which no client's transaction may risk

	Xmin      uint32
	Name      string
	Namespace OID
	Texts     []string // deparsed SQL
	Detail    detail
}

// detail is what a part holds besides its name and texts.
type detail interface {
	// addTo adds the part to its object. An object's parts come in the order of sources.
	addTo(a *assembly, p *part)
}

type textState uint8

const (
	textsCurrent textState = iota
	textsStale             // kept from before a rename
	textsMissing
)

func (p *part) text(i int) string {
	if i >= len(p.Texts) {
		return ""
	}
	return p.Texts[i]
}

func (p *part) equals(other *part) bool {
	return other != nil && p.version == other.version && p.state == other.state && p.failed == other.failed &&
		slices.Equal(p.Texts, other.Texts)
}

func (p *part) withState(state textState) *part {
	changed := *p
	changed.state = state
	return &changed
}

const bucketCount = 256

// bucket holds the parts of some objects. The server lists only the buckets whose digest it finds different.
type bucket struct {
	digest  int64 // the XOR of its parts' versions
	objects map[object][]*part
}

func (s *Schema) partsOf(o object) []*part {
	if b := s.buckets[o%bucketCount]; b != nil {
		return b.objects[o]
	}
	return nil
}

func findPart(parts []*part, key partKey) (int, bool) {
	return slices.BinarySearchFunc(parts, key, func(p *part, key partKey) int { return p.compare(key) })
}

func (s *Schema) part(key partKey) *part {
	parts := s.partsOf(key.object)
	if at, found := findPart(parts, key); found {
		return parts[at]
	}
	return nil
}

func partsIn(buckets ...*bucket) iter.Seq[*part] {
	return func(yield func(*part) bool) {
		for _, b := range buckets {
			if b == nil {
				continue
			}
			for _, parts := range b.objects {
				for _, p := range parts {
					if !yield(p) {
						return
					}
				}
			}
		}
	}
}

// draft is a schema in the making.
type draft struct {
	*Schema
	owned [bucketCount]bool
	dirty map[object]bool // whose parts have changed
}

func newDraft(from *Schema) *draft {
	return &draft{Schema: from.fork(), dirty: map[object]bool{}}
}

// put stores p under key, or removes what is there if p is nil.
func (d *draft) put(key partKey, p *part) {
	b := d.writableBucket(key.object % bucketCount)
	parts := b.objects[key.object]
	if !d.dirty[key.object] {
		d.dirty[key.object], parts = true, slices.Clone(parts)
	}
	at, found := findPart(parts, key)
	if found {
		d.count(b, parts[at], -1)
		parts = slices.Delete(parts, at, at+1)
	}
	if p != nil {
		d.count(b, p, +1)
		parts = slices.Insert(parts, at, p)
	}
	if len(parts) == 0 {
		delete(b.objects, key.object)
	} else {
		b.objects[key.object] = parts
	}
}

func (d *draft) count(b *bucket, p *part, sign int) {
	b.digest ^= p.version
	if p.state != textsCurrent {
		d.unsettled += sign
	}
}

func (d *draft) writableBucket(i object) *bucket {
	if !d.owned[i] {
		clone := &bucket{objects: map[object][]*part{}}
		if b := d.buckets[i]; b != nil {
			clone.digest = b.digest
			maps.Copy(clone.objects, b.objects)
		}
		d.buckets[i], d.owned[i] = clone, true
	}
	return d.buckets[i]
}
