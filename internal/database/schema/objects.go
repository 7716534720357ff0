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

// Objects lists all that the schema holds.
func (s *Schema) Objects() Objects {
	o := Objects{
		Version: s.Version(), Database: s.Database(), Encoding: s.Encoding(), UserCasts: s.userCasts, EventTriggers: s.eventTriggers,
		Roles:      sortedBy(maps.Values(s.roles.byOID), func(r *Role) OID { return r.OID }),
		Namespaces: sortedBy(s.namespacesNamed.values(), func(n *Namespace) string { return n.Name }),
		Relations:  sortedBy(s.Relations(), func(r *Relation) OID { return r.OID }),
		Types:      sortedBy(s.Types(), func(t *Type) OID { return t.OID }),
		Functions:  sortedBy(s.Functions(), func(f *Function) OID { return f.OID }),
		Operators:  sortedBy(s.operators.values(), func(o *Operator) OID { return o.OID }),
	}
	for c := range s.casts.values() {
		if !slices.Contains(s.userCasts, *c) {
			o.BuiltinCasts = append(o.BuiltinCasts, *c)
		}
	}
	slices.SortFunc(o.BuiltinCasts, compareCasts)
	return o
}

func sortedBy[T any, K cmp.Ordered](values iter.Seq[T], key func(T) K) []T {
	return slices.SortedFunc(values, func(x, y T) int { return cmp.Compare(key(x), key(y)) })
}

// Schema indexes the objects. The result answers lookups, but Load cannot bring it up to date.
func (o Objects) Schema() *Schema {
	d := newDraft(&Schema{server: server{Version: o.Version, Database: o.Database, Encoding: o.Encoding}, eventTriggers: o.EventTriggers})
	d.roles = indexRoles(o.Roles)
	for _, n := range o.Namespaces {
		d.indexNamespace(n, true)
	}
	for _, r := range o.Relations {
		replace(&d.relations, r.OID, r, d.indexRelation)
	}
	for _, t := range o.Types {
		replace(&d.types, t.OID, t, d.indexType)
	}
	for _, f := range o.Functions {
		replace(&d.functions, f.OID, f, d.indexFunction)
	}
	for _, operator := range o.Operators {
		replace(&d.operators, operator.OID, operator, d.indexOperator)
	}
	for first, casts := range map[OID][]Cast{0: o.BuiltinCasts, FirstUserOID: o.UserCasts} {
		for i, c := range casts {
			oid := first + OID(i)
			replace(&d.casts, oid, &c, func(c *Cast, present bool) { d.indexCast(oid, c, present) })
		}
	}
	return d.Schema
}
