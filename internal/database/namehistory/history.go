// Package namehistory remembers every name that a relation and its columns have had, so that a
// classification written for one name survives a rename. It knows no classes.
package namehistory

import (
	"maps"
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// History is an immutable set of records. The zero value is empty.
type History struct {
	records shards[schema.OID, *Record]
	holders shards[Name, []schema.OID]
}

// Name is a relation's qualified name.
type Name struct {
	Schema, Name string
}

// Record is the history of one relation.
type Record struct {
	Names   []Name           // the current one last
	Under   []Name           // the names of its tracked ancestors, past and present
	Columns map[int16]Column // by attribute number, dropped ones included

	// What it was last brought up to date with.
	relation *schema.Relation
	parents  []*Record
}

// Column is the history of one column, which includes that of the columns it inherits.
type Column struct {
	Names []string // the current one last
	// Usurper is set once it has been renamed to a name that another column had before.
	Usurper bool
}

// Record returns a relation's record, or nil if it is not tracked.
func (h *History) Record(relation schema.OID) *Record { return h.records.get(relation) }

// Tracked returns the relations that have a record, in order of OID.
func (h *History) Tracked() []schema.OID { return slices.Sorted(h.records.keys()) }

// Holders returns the relations that have had a name, in order of OID.
func (h *History) Holders(name Name) []schema.OID { return h.holders.get(name) }

// Observe adds the names in s of some relations and of all their descendants, which are tracked from then on.
// It returns h itself if all of them are just as it last saw them.
func (h *History) Observe(s *schema.Schema, roots []schema.OID) *History {
	tracked := make(map[schema.OID]bool, len(roots))
	queue := slices.Clone(roots)
	for i := 0; i < len(queue); i++ {
		if oid := queue[i]; !tracked[oid] && s.Relation(oid) != nil {
			tracked[oid] = true
			queue = append(queue, s.Children(oid)...)
		}
	}

	next := h
	var update func(oid schema.OID) *Record
	update = func(oid schema.OID) *Record {
		if !tracked[oid] {
			return next.Record(oid)
		}
		delete(tracked, oid)
		relation, record := s.Relation(oid), next.Record(oid)
		var parents []*Record
		for _, parent := range relation.Parents {
			if r := update(parent); r != nil && r.relation != nil {
				parents = append(parents, r)
			}
		}
		if record == nil || record.relation != relation || !slices.Equal(record.parents, parents) {
			record = record.observe(relation, parents)
			next = h.writable(next)
			next.put(oid, record)
		}
		return record
	}
	for _, oid := range queue {
		update(oid)
	}
	return next
}

// Prune forgets the relations that s does not have. It returns h itself if there are none.
func (h *History) Prune(s *schema.Schema) *History {
	next := h
	for oid := range h.records.keys() {
		if s.Relation(oid) == nil {
			next = h.writable(next)
			next.put(oid, nil)
		}
	}
	return next
}

// writable returns next, or a copy of h if next is still h.
func (h *History) writable(next *History) *History {
	if next != h {
		return next
	}
	clone := *h
	clone.records.share()
	clone.holders.share()
	return &clone
}

// put replaces a relation's record, or removes it for nil.
func (h *History) put(oid schema.OID, record *Record) {
	if old := h.Record(oid); old != nil {
		for _, name := range old.Names {
			if others := slices.DeleteFunc(slices.Clone(h.Holders(name)), func(holder schema.OID) bool { return holder == oid }); len(others) > 0 {
				h.holders.set(name, others)
			} else {
				h.holders.remove(name)
			}
		}
	}
	if record == nil {
		h.records.remove(oid)
		return
	}
	h.records.set(oid, record)
	for _, name := range record.Names {
		h.holders.set(name, slices.Sorted(slices.Values(append([]schema.OID{oid}, h.Holders(name)...))))
	}
}

// clone accepts nil. The copy has yet to be held against a relation.
func (r *Record) clone() *Record {
	next := &Record{Columns: map[int16]Column{}}
	if r != nil {
		next.Names, next.Under = r.Names, r.Under
		maps.Copy(next.Columns, r.Columns)
	}
	return next
}

func (r *Record) observe(relation *schema.Relation, parents []*Record) *Record {
	next := r.clone()
	next.relation, next.parents = relation, parents
	next.Names = withCurrent(next.Names, Name{relation.Namespace, relation.Name})
	for _, parent := range parents {
		next.Under = withFormer(next.Under, slices.Concat(parent.Names, parent.Under))
	}
	for _, current := range relation.Columns {
		column := next.Columns[current.Number]
		if len(column.Names) > 0 && column.Names[len(column.Names)-1] != current.Name {
			column.Usurper = column.Usurper || r.heldByOther(current.Name, current.Number)
		}
		column.Names = withCurrent(column.Names, current.Name)
		for _, parent := range parents {
			if inherited := parent.relation.Column(current.Name); inherited != nil {
				column = column.Join(parent.Columns[inherited.Number])
			}
		}
		next.Columns[current.Number] = column
	}
	return next
}

func (r *Record) heldByOther(name string, number int16) bool {
	for other, column := range r.Columns {
		if other != number && slices.Contains(column.Names, name) {
			return true
		}
	}
	return false
}

// Join returns the column with other's history added. Its current name stays.
func (c Column) Join(other Column) Column {
	return Column{Names: withFormer(c.Names, other.Names), Usurper: c.Usurper || other.Usurper}
}

func withCurrent[T comparable](names []T, current T) []T {
	if len(names) > 0 && names[len(names)-1] == current {
		return names
	}
	return append(slices.DeleteFunc(slices.Clone(names), func(name T) bool { return name == current }), current)
}

// withFormer puts the names that are new in front.
func withFormer[T comparable](names, former []T) []T {
	var added []T
	for _, name := range former {
		if !slices.Contains(names, name) && !slices.Contains(added, name) {
			added = append(added, name)
		}
	}
	if added == nil {
		return names
	}
	return append(added, names...)
}
