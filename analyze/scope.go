package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/layout"
	"github.com/consentproxy/consentproxy/internal/schema"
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
	sources   []*item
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
	single   bool // it is a function's one value, which its name then stands for
	source   *layout.Source
	keyNeeds []layout.Need // of a write's target, whose keys an INSERT does not read
	created  *createdTable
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
		it.columns[i] = &column{cell: c.cell, name: c.name, wildcard: c.wildcard, owners: []owner{{it, c.name}}}
	}
}

var systemColumns = []string{"ctid", "xmin", "xmax", "cmin", "cmax", "tableoid"}

// matches holds the columns that a name may mean.
type matches struct {
	columns []*column
	exact   bool  // one of them surely has that name
	system  *item // the table whose system column it is
}

func (m *matches) search(it *item, name string) {
	found := m.among(it.columns, name)
	if !found && it.relation != nil && it.relation.Kind != schema.View && slices.Contains(systemColumns, name) {
		m.columns = append(m.columns, &column{cell: &cell{value: value{scalar: true}}, name: name, owners: []owner{{item: it}}})
		m.exact, m.system = true, it
	}
}

func (m *matches) among(columns []*column, name string) (found bool) {
	for _, c := range columns {
		if c.wildcard || c.name == name {
			m.columns = append(m.columns, c)
			found = found || !c.wildcard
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
	for ; s != nil && found == nil; s = s.parent {
		for _, e := range s.entries {
			if e.named && e.name == name.name && (relation == nil || e.relation == relation && !e.aliased) {
				found = append(found, e.item)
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

// empty reports whether no FROM item is in sight.
func (s *scope) empty() bool {
	return s == nil || len(s.entries) == 0 && s.parent.empty()
}
