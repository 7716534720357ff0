package schema

import (
	"cmp"
	"iter"
	"maps"
	"slices"
)

// Objects is a schema as plain values in a stable order, so that a test can keep one in a file.
type Objects struct {
	Version            int
	Database, Encoding string
	Roles              []*Role
	Namespaces         []*Namespace
	Relations          []*Relation
	Types              []*Type
	Functions          []*Function
	Operators          []*Operator
	BuiltinCasts       []Cast
	UserCasts          []Cast
	EventTriggers      []OID
}

// Objects lists all that a whole schema holds.
func (s *Schema) Objects() Objects {
	o := s.globals().Objects
	o.Version, o.Database, o.Encoding = s.Version(), s.Database(), s.Encoding()
	o.Relations = sortedBy(maps.Values(s.fixed.relations), func(r *Relation) OID { return r.OID })
	o.Types = sortedBy(maps.Values(s.fixed.types), func(t *Type) OID { return t.OID })
	o.Functions = sortedBy(maps.Values(s.fixed.functions), func(f *Function) OID { return f.OID })
	return o
}

func sortedBy[T any, K cmp.Ordered](values iter.Seq[T], key func(T) K) []T {
	return slices.SortedFunc(values, func(x, y T) int { return cmp.Compare(key(x), key(y)) })
}

// Schema indexes the objects.
func (o Objects) Schema() *Schema {
	identity := server{Version: o.Version, Database: o.Database, Encoding: o.Encoding}
	return &Schema{version: &version{id: Next(), server: identity, fixed: newIndex(o), global: &fact{globals: newGlobals(o)}}}
}

// index finds the relations, types and functions of a set that never changes.
type index struct {
	builtins       Objects // for the next reading of the same server
	relations      map[OID]*Relation
	relationsNamed map[qualified]*Relation
	children       map[OID][]OID
	referrers      map[OID][]ForeignKey
	types          map[OID]*Type
	typesNamed     map[qualified]*Type
	functions      map[OID]*Function
	functionsNamed map[qualified][]*Function
}

// newIndex takes objects in order of OID.
func newIndex(o Objects) *index {
	x := &index{
		relations: map[OID]*Relation{}, relationsNamed: map[qualified]*Relation{}, children: map[OID][]OID{}, referrers: map[OID][]ForeignKey{},
		types: map[OID]*Type{}, typesNamed: map[qualified]*Type{}, functions: map[OID]*Function{}, functionsNamed: map[qualified][]*Function{},
	}
	for _, r := range o.Relations {
		x.relations[r.OID], x.relationsNamed[qualified{r.Namespace, r.Name}] = r, r
		for _, parent := range r.Parents {
			x.children[parent] = append(x.children[parent], r.OID)
		}
		for _, key := range r.ForeignKeys {
			x.referrers[key.Target] = append(x.referrers[key.Target], key)
		}
	}
	for _, keys := range x.referrers {
		slices.SortFunc(keys, compareForeignKeys)
	}
	for _, t := range o.Types {
		x.types[t.OID], x.typesNamed[qualified{t.Namespace, t.Name}] = t, t
	}
	for _, f := range o.Functions {
		name := qualified{f.Namespace, f.Name}
		x.functions[f.OID], x.functionsNamed[name] = f, append(x.functionsNamed[name], f)
	}
	clipAll(x.children)
	clipAll(x.referrers)
	clipAll(x.functionsNamed)
	return x
}

// clipAll keeps a caller's append from writing to a shared list.
func clipAll[K comparable, V any](lists map[K][]V) {
	for key, list := range lists {
		lists[key] = slices.Clip(list)
	}
}

func compareForeignKeys(a, b ForeignKey) int {
	return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(a.Name, b.Name))
}
