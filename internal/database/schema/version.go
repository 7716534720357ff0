package schema

import "slices"

// version is what all the Schemas of one moment have in common.
type version struct {
	id     Stamp
	server server
	fixed  *index // the built-ins, or everything where facts is nil
	global *fact

	facts *factMap
	at    Stamp // later facts are not of this version
	// changes has the relations that have been read since changesFrom, the latest last.
	changes     []Change
	changesFrom Stamp

	overlay *Overlay
	shared  *version // the same without the overlay, if there is one
}

// Change is a relation that is new, changed or gone. Its name is "" if it is gone.
type Change struct {
	OID             OID
	Namespace, Name string
	at              Stamp
}

// IsPartial reports whether the schema is from a [Cache], and so may lack facts.
func (s *Schema) IsPartial() bool { return s.facts != nil }

// HasGlobalsOf reports whether two schemas of a Cache agree in the namespaces, roles, operators, casts and event triggers
// that all sessions see.
func (s *Schema) HasGlobalsOf(other *Schema) bool { return s.global == other.global }

// IsVersionOf reports whether two schemas give the same answers.
func (s *Schema) IsVersionOf(other *Schema) bool { return s.version == other.version }

// ChangesSince returns the relations that may be otherwise than in an older schema, or false if any may be.
func (s *Schema) ChangesSince(older *Schema) (changes []Change, known bool) {
	switch {
	case s.version == older.version:
		return nil, true
	case !s.IsPartial() || s.facts != older.facts || older.overlay != nil || older.at > s.at || older.at < s.changesFrom:
		return nil, false
	}
	from, _ := slices.BinarySearchFunc(s.changes, older.at+1, func(c Change, at Stamp) int { return int(c.at) - int(at) })
	if s.overlay == nil {
		return s.changes[from:], true
	}
	return slices.Concat(s.changes[from:], s.overlay.changes), !s.overlay.differsEverywhere
}

func (v *version) globalFact() *fact {
	if v.overlay != nil && v.overlay.global != nil {
		return v.overlay.global
	}
	return v.global
}

func (v *version) globals() *globals { return v.globalFact().globals }

func (v *version) isTemporary(namespace string) bool {
	return v.overlay != nil && v.overlay.namespace != nil && v.overlay.namespace.Name == namespace
}

func (v *version) withoutOverlay() *version {
	if v.overlay != nil {
		return v.shared
	}
	return v
}

// find returns a fact, or nil if it has yet to be read.
func (s *Schema) find(k FactKey) *fact {
	switch {
	case k.kind == theGlobals:
		return s.record(s.globalFact())
	case s.overlay != nil:
		return s.overlay.find(s, k)
	case k.kind == theTemporaryObjects:
		return s.record(noTemporaryObjects)
	}
	return s.record(s.findShared(k))
}

// findShared does not record the fact.
func (s *Schema) findShared(k FactKey) *fact {
	f := s.facts.asOf(k, s.at)
	if f == nil && s.isLenient {
		f = s.facts.latest(k)
	}
	if f == nil && s.recorder != nil {
		s.recorder.miss(Missing{Shared: []FactKey{k}})
	}
	return f
}

func (s *Schema) record(f *fact) *fact {
	if f != nil && s.recorder != nil {
		s.recorder.add(read{fact: f, isCommitted: s.isCommitted})
	}
	return f
}
