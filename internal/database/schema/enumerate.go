package schema

import (
	"cmp"
	"iter"
	"maps"
	"slices"
	"strings"
)

// Relations yields every relation, in no particular order. A partial schema has to read them all for that.
func (s *Schema) Relations() iter.Seq[*Relation] {
	return concat(maps.Values(s.fixed.relations), s.relationsIn(FactKey{kind: allRelations}))
}

// Functions yields every function, in no particular order. A partial schema has to read them all for that.
func (s *Schema) Functions() iter.Seq[*Function] {
	var functions []*Function
	for _, m := range union(s.list(FactKey{kind: allFunctions}), s.temporary().functions) {
		if f := s.Function(m.oid); f != nil {
			functions = append(functions, f)
		}
	}
	return concat(maps.Values(s.fixed.functions), functions)
}

func concat[T any](first iter.Seq[T], rest []T) iter.Seq[T] {
	return func(yield func(T) bool) {
		for value := range first {
			if !yield(value) {
				return
			}
		}
		slices.Values(rest)(yield)
	}
}

// MaterializedViews returns them in order of OID.
func (s *Schema) MaterializedViews() []*Relation {
	return s.relationsWhere(FactKey{kind: materializedViews}, func(r *Relation) bool { return r.Kind == MaterializedView })
}

// WithGeneratedColumns returns tables that have one, among them all where it calls a user's function or operator.
func (s *Schema) WithGeneratedColumns() []*Relation {
	return s.relationsWhere(FactKey{kind: generatingTables}, func(r *Relation) bool {
		return slices.ContainsFunc(r.Columns, func(c Column) bool { return c.Generated })
	})
}

// WithTriggersOf returns the relations that have a trigger with that function.
func (s *Schema) WithTriggersOf(function OID) []*Relation {
	return s.relationsWhere(FactKey{kind: triggeredTables, oid: function}, func(r *Relation) bool {
		return slices.ContainsFunc(r.Triggers, func(t Trigger) bool { return t.Function == function })
	})
}

func (s *Schema) relationsWhere(candidates FactKey, is func(*Relation) bool) []*Relation {
	found := s.relationsIn(candidates)
	if !s.IsPartial() {
		found = sortedBy(maps.Values(s.fixed.relations), func(r *Relation) OID { return r.OID })
	}
	return slices.DeleteFunc(found, func(r *Relation) bool { return !is(r) })
}

// relationsIn returns a list's relations with the temporary ones, which no shared list has.
func (s *Schema) relationsIn(list FactKey) []*Relation {
	return s.relationsOf(union(s.list(list), s.temporary().relations))
}

func (s *Schema) relationsOf(members []member) (relations []*Relation) {
	for _, m := range members {
		if r := s.Relation(m.oid); r != nil {
			relations = append(relations, r)
		}
	}
	return relations
}

// TemporaryRelations returns the session's own relations, without their indexes and TOAST tables.
func (s *Schema) TemporaryRelations() []*Relation { return s.relationsOf(s.temporary().relations) }

// TemporaryTypes returns the session's own types, in order of OID.
func (s *Schema) TemporaryTypes() (types []*Type) {
	for _, m := range s.temporaryTypes() {
		if t := s.Type(m.oid); t != nil {
			types = append(types, t)
		}
	}
	return types
}

func (s *Schema) temporaryTypes() []member {
	named := s.temporary().types
	var arrays []member
	for _, m := range named {
		if t := s.Type(m.oid); t != nil && t.Array != 0 {
			arrays = append(arrays, member{oid: t.Array})
		}
	}
	return union(named, arrays)
}

// Domains returns every domain that a user has made, in order of OID.
func (s *Schema) Domains() (domains []*Type) {
	for _, t := range s.fixed.types {
		domains = append(domains, t)
	}
	for _, m := range union(s.list(FactKey{kind: allDomains}), s.temporary().types) {
		domains = append(domains, s.Type(m.oid))
	}
	domains = slices.DeleteFunc(domains, func(t *Type) bool { return t == nil || t.Kind != Domain || IsBuiltin(t.OID) })
	slices.SortFunc(domains, func(a, b *Type) int { return cmp.Compare(a.OID, b.OID) })
	return domains
}

// MayHold returns those of the namespaces that may have a relation or a type of that name. Asking each of many
// would take a fact for each.
func (s *Schema) MayHold(name string, namespaces []string) []string {
	if !s.IsPartial() {
		return namespaces
	}
	holders := map[string]bool{}
	for _, m := range s.list(FactKey{kind: holdersOfName, name: name}) {
		holders[m.namespace] = true
	}
	return slices.DeleteFunc(slices.Clone(namespaces), func(namespace string) bool {
		builtin := qualified{namespace, name}
		return !holders[namespace] && !s.isTemporary(namespace) && s.fixed.relationsNamed[builtin] == nil && s.fixed.typesNamed[builtin] == nil
	})
}

// named returns the objects that may have a name. The caller checks that they do.
func (s *Schema) named(list kind, namespace, name string) []member {
	switch {
	case !s.IsPartial() || s.Namespace(namespace) == nil:
		return nil
	case !s.isTemporary(namespace) && list == functionsByName: // most are built in, so one fact answers for all namespaces
		return s.list(FactKey{kind: list, name: name})
	case !s.isTemporary(namespace):
		return s.list(FactKey{kind: list, namespace: namespace, name: name})
	case list == typesByName && strings.HasPrefix(name, "_"): // the server picks the name of an array
		return s.temporaryTypes()
	}
	return s.temporary().named[FactKey{kind: list, name: name}]
}

func (s *Schema) list(k FactKey) []member {
	if s.IsPartial() {
		if f := s.find(k); f != nil {
			return f.members
		}
	}
	return nil
}

func (s *Schema) temporary() *temporaryObjects {
	if !s.IsPartial() {
		return noTemporaryObjects.temporary
	}
	return s.find(noTemporaryObjects.key).temporary
}
