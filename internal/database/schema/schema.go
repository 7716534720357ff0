package schema

import (
	"iter"
	"maps"
	"slices"
)

// Schema is one database's catalogs at one moment. It is safe for concurrent use, all that it returns is immutable,
// and its lookups return nil for what does not exist.
//
// Where a fact has yet to be read, a lookup finds nothing. A recording schema's lookup by OID then returns an empty
// object instead, so that its caller need not expect nil where the catalogs never have it.
type Schema struct {
	*version
	recorder *recorder // nil unless it is recording
	// isCommitted is set where its recorder is shared with a schema that has an overlay.
	isCommitted bool
	// isLenient lets it take a newer fact for one that it is too old for, or that may be outdated.
	isLenient bool
}

// Namespace is a row of pg_namespace.
type Namespace struct {
	OID   OID
	Name  string
	Users []OID // the roles that have been granted USAGE
}

type qualified struct{ namespace, name string }

// Version returns server_version_num.
func (s *Schema) Version() int { return s.server.Version }

// Database returns the database's name.
func (s *Schema) Database() string { return s.server.Database }

// Encoding returns the server's encoding, as PostgreSQL names it.
func (s *Schema) Encoding() string { return s.server.Encoding }

// Namespace returns the schema of that name.
func (s *Schema) Namespace(name string) *Namespace {
	if s.isTemporary(name) {
		return s.overlay.namespace
	}
	return s.globals().namespaces[name]
}

// Namespaces yields the name of every schema.
func (s *Schema) Namespaces() iter.Seq[string] {
	return func(yield func(string) bool) {
		if s.overlay == nil || s.overlay.namespace == nil || yield(s.overlay.namespace.Name) {
			maps.Keys(s.globals().namespaces)(yield)
		}
	}
}

// Relation returns the relation with that OID.
func (s *Schema) Relation(oid OID) *Relation {
	if !s.IsPartial() || IsBuiltin(oid) {
		return s.fixed.relations[oid]
	}
	if f := s.find(FactKey{kind: relationByOID, oid: oid}); f != nil {
		return f.relation
	}
	return standIn(s, Relation{OID: oid, Incomplete: true})
}

func standIn[T Relation | Type | Function](s *Schema, empty T) *T {
	if s.recorder == nil {
		return nil
	}
	return &empty
}

// RelationNamed returns the relation of that name, whatever its kind.
func (s *Schema) RelationNamed(namespace, name string) *Relation {
	if r := s.fixed.relationsNamed[qualified{namespace, name}]; r != nil {
		return r
	}
	for _, m := range s.named(relationsByName, namespace, name) {
		if r := s.Relation(m.oid); r != nil && r.Namespace == namespace && r.Name == name {
			return r
		}
	}
	return nil
}

// PartitionParent returns nil for a relation that is no partition.
func (s *Schema) PartitionParent(r *Relation) *Relation {
	if len(r.Parents) == 1 {
		if parent := s.Relation(r.Parents[0]); parent != nil && parent.Kind == PartitionedTable {
			return parent
		}
	}
	return nil
}

// PartitionRoot returns the table that a relation is a partition of, at any depth, or else the relation.
func (s *Schema) PartitionRoot(r *Relation) *Relation {
	if parent := s.PartitionParent(r); parent != nil {
		return s.PartitionRoot(parent)
	}
	return r
}

// Children returns a relation's direct partitions and child tables.
func (s *Schema) Children(oid OID) []OID {
	if !s.IsPartial() || IsBuiltin(oid) {
		return s.fixed.children[oid]
	}
	if f := s.find(FactKey{kind: relationByOID, oid: oid}); f != nil {
		return f.children
	}
	return nil
}

// InheritanceTree returns a relation, followed by its partitions and child tables at any depth.
func (s *Schema) InheritanceTree(r *Relation) []*Relation {
	tree := []*Relation{r}
	if s.Children(r.OID) == nil {
		return tree
	}
	seen := map[OID]bool{}
	for i := 0; i < len(tree); i++ {
		for _, oid := range s.Children(tree[i].OID) {
			if child := s.Relation(oid); child != nil && !seen[oid] {
				seen[oid], tree = true, append(tree, child)
			}
		}
	}
	return tree
}

// Referrers returns the foreign keys whose target is the relation.
func (s *Schema) Referrers(oid OID) (keys []ForeignKey) {
	if !s.IsPartial() || IsBuiltin(oid) {
		return s.fixed.referrers[oid]
	}
	var tables []*Relation
	if target := s.Relation(oid); target != nil && target.Temporary { // only temporary tables can refer to one
		tables = s.TemporaryRelations()
	} else {
		tables = s.relationsOf(s.list(FactKey{kind: referringTables, oid: oid}))
	}
	for _, table := range tables {
		for _, key := range table.ForeignKeys {
			if key.Target == oid {
				keys = append(keys, key)
			}
		}
	}
	slices.SortFunc(keys, compareForeignKeys)
	return keys
}

// Type returns the type with that OID.
func (s *Schema) Type(oid OID) *Type {
	if !s.IsPartial() || IsBuiltin(oid) {
		return s.fixed.types[oid]
	}
	if f := s.find(FactKey{kind: typeByOID, oid: oid}); f != nil {
		return f.typ
	}
	return standIn(s, Type{OID: oid, Incomplete: true})
}

// TypeNamed returns the type of that name.
func (s *Schema) TypeNamed(namespace, name string) *Type {
	if t := s.fixed.typesNamed[qualified{namespace, name}]; t != nil {
		return t
	}
	for _, m := range s.named(typesByName, namespace, name) {
		if t := s.Type(m.oid); t != nil && t.Namespace == namespace && t.Name == name {
			return t
		}
	}
	return nil
}

// Function returns the function with that OID.
func (s *Schema) Function(oid OID) *Function {
	if !s.IsPartial() || IsBuiltin(oid) {
		return s.fixed.functions[oid]
	}
	if f := s.find(FactKey{kind: functionByOID, oid: oid}); f != nil {
		return f.function
	}
	return standIn(s, Function{OID: oid, Incomplete: true})
}

// FunctionsNamed returns every overload of a name, by OID.
func (s *Schema) FunctionsNamed(namespace, name string) []*Function {
	found := s.fixed.functionsNamed[qualified{namespace, name}]
	for _, m := range s.named(functionsByName, namespace, name) {
		if m.namespace != namespace {
			continue
		}
		if f := s.Function(m.oid); f != nil && f.Namespace == namespace && f.Name == name {
			found = append(slices.Clip(found), f)
		}
	}
	return found
}

// OperatorsNamed returns every overload of an operator, by OID.
func (s *Schema) OperatorsNamed(namespace, name string) []*Operator {
	return s.globals().operators[qualified{namespace, name}]
}

// Casts returns every cast from or to a type.
func (s *Schema) Casts(typeOID OID) []Cast { return s.globals().casts[typeOID] }

// UserCasts returns the casts that initdb did not make.
func (s *Schema) UserCasts() []Cast { return s.globals().UserCasts }

// EventTriggers returns the functions of the event triggers that are not disabled.
func (s *Schema) EventTriggers() []OID { return s.globals().EventTriggers }
