package catalog

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// Route is a `subject:` key in the schema's current names. It is one hop: Other has a route of its own.
type Route struct {
	Kind        SubjectKind
	Column      string
	Other       uint32 // for SubjectReferences and SubjectReferencedBy
	OtherColumn string
}

func (s Subject) via() bool { return s.Kind == SubjectReferences || s.Kind == SubjectReferencedBy }

// Route returns how the rows reached through a relation lead to their subjects: by its own `subject:`, else its
// nearest ancestor's, else the one that its classified descendants share. The kind is NoSubject if there is
// none, if a descendant's protected rows go by another, or if a table or column that it names is gone.
func (s *Snapshot) Route(relation uint32) Route {
	if !s.Classified(relation) {
		return Route{}
	}
	return s.routes.get(relation, func() Route {
		start := s.schema.Relation(relation)
		route, stated := s.statedRoute(start)
		var ofOpenRows []Route
		for _, descendant := range s.descendants(start) {
			other, otherStated := s.statedRoute(descendant)
			switch {
			case !s.hasEntry(descendant, (*Table).protects):
				if otherStated {
					ofOpenRows = append(ofOpenRows, other)
				}
			case !otherStated && len(s.ownEntries(descendant)) == 0 && s.schema.Children(descendant.OID) != nil:
				// A level in between, like start itself, goes by what is below it.
			case !stated:
				route, stated = other, true
			case other != route:
				return Route{}
			}
		}
		if !stated {
			route = common(ofOpenRows)
		}
		if route.Column != "" && start.Column(route.Column) == nil {
			return Route{}
		}
		return route
	})
}

// TrustsRowSecurity reports whether an entry at or above the relation has `row_security: trusted`.
func (s *Snapshot) TrustsRowSecurity(relation uint32) bool {
	return s.Classified(relation) && s.hasEntry(s.schema.Relation(relation), func(t *Table) bool { return t.TrustsRowSecurity })
}

func common(routes []Route) Route {
	if routes = slices.Compact(routes); len(routes) != 1 {
		return Route{}
	}
	return routes[0]
}

func (s *Snapshot) descendants(start *schema.Relation) []*schema.Relation {
	found, seen := []*schema.Relation{start}, map[schema.OID]bool{start.OID: true}
	for i := 0; i < len(found); i++ {
		for _, child := range s.schema.Children(found[i].OID) {
			if !seen[child] {
				seen[child], found = true, append(found, s.schema.Relation(child))
			}
		}
	}
	return found[1:]
}

// generations returns the relation, then its parents, then theirs, and so on.
func (s *Snapshot) generations(start *schema.Relation) [][]*schema.Relation {
	all, seen := [][]*schema.Relation{{start}}, map[schema.OID]bool{start.OID: true}
	for {
		var parents []*schema.Relation
		for _, relation := range all[len(all)-1] {
			for _, oid := range relation.Parents {
				if parent := s.schema.Relation(oid); parent != nil && !seen[oid] {
					seen[oid], parents = true, append(parents, parent)
				}
			}
		}
		if parents == nil {
			return all
		}
		all = append(all, parents)
	}
}

// hasEntry reports whether an entry at or above the relation is of some kind.
func (s *Snapshot) hasEntry(start *schema.Relation, is func(*Table) bool) bool {
	return slices.ContainsFunc(slices.Concat(s.generations(start)...), func(r *schema.Relation) bool {
		return slices.ContainsFunc(slices.Concat(s.ownEntries(r), s.formerAncestorEntries(r)), is)
	})
}

// statedRoute returns the route of the nearest entries at or above the relation that have a `subject:`.
func (s *Snapshot) statedRoute(start *schema.Relation) (route Route, stated bool) {
	for _, generation := range s.generations(start) {
		var own, inherited []Route
		for _, relation := range generation {
			tables := s.ownEntries(relation)
			hasSubject := slices.ContainsFunc(tables, func(t *Table) bool { return t.Subject.Kind != NoSubject })
			for _, table := range tables {
				// A table that was protected without a subject does not gain one by taking another's name.
				if table.Subject.Kind != NoSubject || hasSubject && table.protects() {
					own = append(own, s.resolve(relation, table))
				}
			}
			for _, table := range s.formerAncestorEntries(relation) {
				if table.Subject.Kind != NoSubject {
					inherited = append(inherited, s.resolve(relation, table))
				}
			}
		}
		if own != nil {
			return common(own), true
		}
		if inherited != nil {
			return common(inherited), true
		}
	}
	return Route{}, false
}

// resolve puts an entry's subject into the current names.
func (s *Snapshot) resolve(relation *schema.Relation, table *Table) Route {
	subject := table.Subject
	route := Route{Kind: subject.Kind}
	if subject.Kind == NoSubject || subject.Kind == SubjectSession {
		return route
	}
	if route.Column = s.followColumn(relation, table, subject.Column); route.Column == "" {
		return Route{}
	}
	if subject.via() {
		other := s.followTable(subject.Other.Table)
		if other == nil {
			return Route{}
		}
		route.Other = other.OID
		if route.OtherColumn = s.followColumn(other, s.entries.tables[subject.Other.Table], subject.Other.Column); route.OtherColumn == "" {
			return Route{}
		}
	}
	return route
}

// followColumn returns the current name of the column that an entry, which may be nil, means by name.
func (s *Snapshot) followColumn(relation *schema.Relation, table *Table, name string) string {
	listed := func(current string) bool { return table != nil && table.column(current) != nil }
	return follow(s.columnsOnceNamed(relation, name), name, listed, func(current string) bool {
		return !s.columnHistory(relation.OID, relation.Column(current)).Usurper
	})
}

func (s *Snapshot) followTable(name Name) *schema.Relation {
	listed := func(r *schema.Relation) bool { return s.entries.tables[Name{r.Namespace, r.Name}] != nil }
	return follow(s.relationsOnceNamed(name), s.schema.RelationNamed(name.Schema, name.Name), listed, func(r *schema.Relation) bool {
		return len(s.ownEntries(r)) <= 1
	})
}

// follow picks among the objects that have had a name. One that was renamed away is still the one meant, until
// the classification lists it under its new name. Then it is the name's holder, if that is a newcomer. Where that
// leaves doubt, as after a swap, follow returns zero: a wrong guess would show one person's rows as another's.
func follow[T comparable](candidates []T, holder T, listed, newcomer func(T) bool) (meant T) {
	if len(candidates) == 1 {
		return candidates[0]
	}
	held := slices.Contains(candidates, holder)
	renamed := slices.DeleteFunc(candidates, func(c T) bool { return c == holder || listed(c) })
	switch {
	case len(renamed) == 1:
		return renamed[0]
	case len(renamed) == 0 && held && newcomer(holder):
		return holder
	}
	return meant
}
