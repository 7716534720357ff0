package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
)

// scope is the names that an expression can see.
type scope struct {
	parent  *scope
	level   *level
	entries []entry
	ctes    map[string]*cte
}

// level is one query. Its clauses see different parts of it.
type level struct {
	outermost bool
	grouped   bool // by something other than grouping sets
	sources   []*item
	with      *scope // of its own WITH clause, if it has one
	grouping
}

// entry is an item with the ways in which it can be named here.
type entry struct {
	*item
	named bool // as item.column
	bare  bool // by its columns alone
}

// item is something in a FROM clause, or a row that stands in for one, such as EXCLUDED.
type item struct {
	name     string
	aliased  bool
	relation *schema.Relation
	columns  []*column
	rowType  schema.OID
	level    *level
	members  []*item // of a join: the items that are no joins
	nullable bool
	unsure   bool // of its name, as a column can be
	single   bool // it is a function's one value, which its name then stands for
	source   *layout.Source
	keyNeeds []layout.Need // of a write's target, whose keys an INSERT does not read
	created  *createdTable
	inserted bool // it is the target of an INSERT
	changed  bool // the statement changes its existing rows
}

func visible(it *item) entry { return entry{it, it.name != "", true} }

// with returns a scope of the same query that sees other entries.
func (s *scope) with(entries ...entry) *scope {
	return &scope{parent: s.parent, level: s.level, entries: entries}
}

func rowScope(parent *scope, entries ...entry) *scope {
	return &scope{parent: parent, level: &level{}, entries: entries}
}

// own makes an item the owner of its columns.
func (it *item) own(columns []*column) {
	it.columns = make([]*column, len(columns))
	for i, c := range columns {
		twin := *c
		twin.owners, it.columns[i] = []owner{{it, c.name}}, &twin
	}
}

// systemColumns gives their types: tid, xid, cid and oid.
var systemColumns = map[string]schema.OID{"ctid": 27, "xmin": 28, "xmax": 28, "cmin": 29, "cmax": 29, "tableoid": schema.ObjectID}

// matches holds the columns that a name may mean.
type matches struct {
	columns []*column
	exact   bool  // one of them has that name
	sure    bool  // and is not unsure of it
	system  *item // the table whose system column it is
}

func (m *matches) search(it *item, name string) {
	found := m.among(it.columns, name)
	if !found && it.relation != nil && it.relation.Kind != schema.View && systemColumns[name] != 0 {
		m.columns = append(m.columns, &column{cell: &cell{value: value{typ: systemColumns[name]}}, name: name, owners: []owner{{it, name}}})
		m.exact, m.sure, m.system = true, true, it
	}
}

func (m *matches) among(columns []*column, name string) (found bool) {
	for _, c := range columns {
		if c.wildcard || c.name == name {
			m.columns = append(m.columns, c)
			found, m.sure = found || !c.wildcard, m.sure || !c.wildcard && !c.unsure
		}
	}
	m.exact = m.exact || found
	return found
}

// local finds a column among this query's own items.
func (s *scope) local(name string, m *matches) {
	for _, e := range s.entries {
		if e.bare {
			m.search(e.item, name)
		}
	}
}

// item finds the items that a qualifier means. More than one is an error that the server reports.
func (a *analysis) items(s *scope, name qualified) []*item {
	var relation *schema.Relation
	if name.schema != "" {
		if relation = a.findRelation(name); relation == nil {
			return nil
		}
	}
	var found []*item
	for sure := false; s != nil && !sure; s = s.parent {
		for _, e := range s.entries {
			if e.named && e.name == name.name && (relation == nil || e.relation == relation && !e.aliased) {
				found, sure = append(found, e.item), sure || !e.unsure
			}
		}
	}
	return found
}

func (s *scope) cte(name string) *cte {
	for ; s != nil; s = s.parent {
		if found := s.ctes[name]; found != nil {
			return found
		}
	}
	return nil
}

// knows reports whether a name alone could mean a column or a whole row.
func (s *scope) knows(name string) bool {
	var m matches
	for ; s != nil; s = s.parent {
		if s.local(name, &m); m.columns != nil || slices.ContainsFunc(s.entries, func(e entry) bool { return e.name == name }) {
			return true
		}
	}
	return false
}

// mayKnow is knows, where a name that is unsure may be any.
func (s *scope) mayKnow(name string) bool {
	unsure := func(e entry) bool {
		return e.unsure || slices.ContainsFunc(e.columns, func(c *column) bool { return c.unsure })
	}
	for outer := s; outer != nil; outer = outer.parent {
		if slices.ContainsFunc(outer.entries, unsure) {
			return true
		}
	}
	return s.knows(name)
}

// empty reports whether no FROM item is in sight.
func (s *scope) empty() bool {
	return s == nil || len(s.entries) == 0 && s.parent.empty()
}
