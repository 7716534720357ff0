package bind

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// Scope is the names that an expression can see.
type Scope struct {
	parent   *Scope
	level    *Query
	entries  []visibleEntry
	ctes     map[string]*CTE
	sublinks int // how many it is inside
}

// visibleEntry is a range entry with the ways in which it can be named, like PostgreSQL's ParseNamespaceItem.
type visibleEntry struct {
	*RangeEntry
	byName    bool // as entry.column
	byColumns bool // by its columns alone
}

func visible(e *RangeEntry) visibleEntry { return visibleEntry{e, e.Name != "", true} }

// RowScope lets an expression that belongs to no query name the columns of some entries.
func RowScope(entries ...*RangeEntry) *Scope {
	s := &Scope{level: &Query{}}
	for _, e := range entries {
		s.entries = append(s.entries, visible(e))
	}
	return s
}

// nested returns the scope of a query inside this one, which may be nil.
func (s *Scope) nested(level *Query) *Scope {
	inner := &Scope{parent: s, level: level}
	if s != nil {
		inner.sublinks = s.sublinks
	}
	return inner
}

// seeing returns a scope of the same query that sees other entries.
func (s *Scope) seeing(entries ...visibleEntry) *Scope {
	return &Scope{parent: s.parent, level: s.level, entries: entries, sublinks: s.sublinks}
}

// systemColumns gives their types: tid, xid, cid and oid.
var systemColumns = map[string]schema.OID{"ctid": 27, "xmin": 28, "xmax": 28, "cmin": 29, "cmax": 29, "tableoid": schema.ObjectID}

// matches holds the columns that a name may mean.
type matches struct {
	columns []*Column
	exact   bool        // one of them has that name
	sure    bool        // and is not unsure of it
	system  *RangeEntry // the table whose system column it is
}

func (m *matches) searchEntry(e *RangeEntry, name string) {
	found := m.search(e.Columns, name)
	if typ := systemColumns[name]; !found && typ != 0 && e.Relation != nil && e.Relation.Kind != schema.View {
		system := &Expr{Kind: SystemColumn, Value: Value{Type: typ}, Entry: e, Name: name}
		m.columns = append(m.columns, &Column{Name: name, Value: system.Value, Expr: system, Owners: []Owner{{e, name}}})
		m.exact, m.sure, m.system = true, true, e
	}
}

func (m *matches) search(columns []*Column, name string) (found bool) {
	for _, c := range columns {
		if c.Wildcard || c.Name == name {
			m.columns = append(m.columns, c)
			found, m.sure = found || !c.Wildcard, m.sure || !c.Wildcard && !c.unsure
		}
	}
	m.exact = m.exact || found
	return found
}

// searchLevel looks among one query's own entries.
func (m *matches) searchLevel(s *Scope, name string) {
	for _, v := range s.entries {
		if v.byColumns {
			m.searchEntry(v.RangeEntry, name)
		}
	}
}

func (m *matches) read() []*Expr {
	reads := make([]*Expr, len(m.columns))
	for i, c := range m.columns {
		reads[i] = read(c)
	}
	if m.system != nil {
		m.system.NeedsIdentity = true
	}
	return reads
}

// entriesNamed finds the range entries that a qualifier means. More than one is an error that the server reports.
func (s *Scope) entriesNamed(names Resolver, name syntax.Name) []*RangeEntry {
	var relation *schema.Relation
	if name.Schema != "" {
		if relation = names.FindRelation(name); relation == nil {
			return nil
		}
	}
	var found []*RangeEntry
	for sure := false; s != nil && !sure; s = s.parent {
		for _, v := range s.entries {
			if v.byName && v.Name == name.Name && (relation == nil || v.Relation == relation && !v.Aliased) {
				found, sure = append(found, v.RangeEntry), sure || !v.unsure
			}
		}
	}
	return found
}

func (s *Scope) cte(name string) *CTE {
	for ; s != nil; s = s.parent {
		if found := s.ctes[name]; found != nil {
			return found
		}
	}
	return nil
}

// knows reports whether a name alone could mean a column or a whole row.
func (s *Scope) knows(name string) bool {
	var m matches
	for ; s != nil; s = s.parent {
		m.searchLevel(s, name)
		if m.columns != nil || slices.ContainsFunc(s.entries, func(v visibleEntry) bool { return v.Name == name }) {
			return true
		}
	}
	return false
}

// mayKnow is knows, where a name that is unsure may be any.
func (s *Scope) mayKnow(name string) bool {
	unsure := func(v visibleEntry) bool {
		return v.unsure || slices.ContainsFunc(v.Columns, func(c *Column) bool { return c.unsure })
	}
	for outer := s; outer != nil; outer = outer.parent {
		if slices.ContainsFunc(outer.entries, unsure) {
			return true
		}
	}
	return s.knows(name)
}

// isEmpty reports whether no range entry is in sight.
func (s *Scope) isEmpty() bool { return s == nil || len(s.entries) == 0 && s.parent.isEmpty() }
