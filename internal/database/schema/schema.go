package schema

import (
	"iter"
	"strconv"
)

// Schema is one database's catalogs at one moment. It is immutable, as is all that it returns,
// and its lookups return nil for what does not exist.
type Schema struct {
	server      server
	environment string // a digest of roles and other things that change no object
	roles       roles
	shared      *Schema // of a session's schema: the shared one that it grew from

	// What Load needs to find and apply changes.
	buckets   [bucketCount]*bucket
	unsettled int // parts whose texts are to be read again

	namespaces      shards[OID, *Namespace]
	namespacesNamed shards[string, *Namespace]
	relations       shards[OID, *Relation]
	relationsNamed  shards[qualified, *Relation]
	children        shards[OID, []OID]
	referrers       shards[OID, []ForeignKey]
	types           shards[OID, *Type]
	typesNamed      shards[qualified, *Type]
	functions       shards[OID, *Function]
	functionsNamed  shards[qualified, []*Function]
	operators       shards[OID, *Operator]
	operatorsNamed  shards[qualified, []*Operator]
	casts           shards[OID, *Cast]
	castsOfType     shards[OID, []Cast]
	temporary       []OID
	userCasts       []Cast
	eventTriggers   []OID
}

// Namespace is a row of pg_namespace.
type Namespace struct {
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

// Settled reports whether every SQL text is up to date. If not, another Load may get further,
// even though the fingerprint is the same.
func (s *Schema) Settled() bool { return s.unsettled == 0 }

// Fingerprint returns what the function [Fingerprint] does while the database matches this shared schema.
func (s *Schema) Fingerprint() string {
	var digest int64
	for _, b := range s.buckets {
		if b != nil {
			digest ^= b.digest
		}
	}
	return strconv.FormatInt(digest, 10) + " " + s.environment
}

// Namespace returns the schema of that name.
func (s *Schema) Namespace(name string) *Namespace { return s.namespacesNamed.get(name) }

// Namespaces yields the name of every schema.
func (s *Schema) Namespaces() iter.Seq[string] {
	return func(yield func(string) bool) {
		for namespace := range s.namespacesNamed.values() {
			if !yield(namespace.Name) {
				return
			}
		}
	}
}

// Relation returns the relation with that OID.
func (s *Schema) Relation(oid OID) *Relation { return s.relations.get(oid) }

// RelationNamed returns the relation of that name, whatever its kind.
func (s *Schema) RelationNamed(namespace, name string) *Relation {
	return s.relationsNamed.get(qualified{namespace, name})
}

// Relations yields every relation, in no particular order.
func (s *Schema) Relations() iter.Seq[*Relation] { return s.relations.values() }

// TemporaryRelations returns the session's own relations.
func (s *Schema) TemporaryRelations() []*Relation {
	relations := make([]*Relation, len(s.temporary))
	for i, oid := range s.temporary {
		relations[i] = s.Relation(oid)
	}
	return relations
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
func (s *Schema) Children(oid OID) []OID { return s.children.get(oid) }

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
func (s *Schema) Referrers(oid OID) []ForeignKey { return s.referrers.get(oid) }

// Type returns the type with that OID.
func (s *Schema) Type(oid OID) *Type { return s.types.get(oid) }

// TypeNamed returns the type of that name.
func (s *Schema) TypeNamed(namespace, name string) *Type {
	return s.typesNamed.get(qualified{namespace, name})
}

// Function returns the function with that OID.
func (s *Schema) Function(oid OID) *Function { return s.functions.get(oid) }

// Functions yields every function, in no particular order.
func (s *Schema) Functions() iter.Seq[*Function] { return s.functions.values() }

// Types yields every type, in no order.
func (s *Schema) Types() iter.Seq[*Type] { return s.types.values() }

// FunctionsNamed returns every overload of a name, by OID.
func (s *Schema) FunctionsNamed(namespace, name string) []*Function {
	return s.functionsNamed.get(qualified{namespace, name})
}

// OperatorsNamed returns every overload of an operator, by OID.
func (s *Schema) OperatorsNamed(namespace, name string) []*Operator {
	return s.operatorsNamed.get(qualified{namespace, name})
}

// Casts returns every cast from or to a type.
func (s *Schema) Casts(typeOID OID) []Cast { return s.castsOfType.get(typeOID) }

// UserCasts returns the casts that initdb did not make.
func (s *Schema) UserCasts() []Cast { return s.userCasts }

// EventTriggers returns the functions of the event triggers that are not disabled.
func (s *Schema) EventTriggers() []OID { return s.eventTriggers }

// fork returns a copy that can be changed without affecting s.
func (s *Schema) fork() *Schema {
	next := *s
	for _, index := range []interface{ share() }{
		&next.namespaces, &next.namespacesNamed, &next.relations, &next.relationsNamed, &next.children,
		&next.referrers, &next.types, &next.typesNamed, &next.functions, &next.functionsNamed,
		&next.operators, &next.operatorsNamed, &next.casts, &next.castsOfType,
	} {
		index.share()
	}
	return &next
}
