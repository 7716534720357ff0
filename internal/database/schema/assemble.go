package schema

import (
	"cmp"
	"maps"
	"reflect"
	"slices"
)

// assembly is one object being put together from its parts. One of its pointers gets set.
type assembly struct {
	schema    *Schema
	namespace *Namespace
	relation  *Relation
	typ       *Type
	function  *Function
	operator  *Operator
	cast      *Cast

	incomplete, stale bool
}

// assemble rebuilds the objects whose parts have changed, and those that repeat their names.
func (d *draft) assemble() *Schema {
	d.spreadDirt()
	for _, o := range slices.Sorted(maps.Keys(d.dirty)) {
		a, oid := d.build(o), o.oid()
		switch o.class() {
		case namespaceClass:
			replace(&d.namespaces, oid, a.namespace, d.indexNamespace)
		case relationClass:
			replace(&d.relations, oid, a.relation, d.indexRelation)
		case typeClass:
			replace(&d.types, oid, a.typ, d.indexType)
		case functionClass:
			replace(&d.functions, oid, a.function, d.indexFunction)
		case operatorClass:
			replace(&d.operators, oid, a.operator, d.indexOperator)
		case castClass:
			replace(&d.casts, oid, a.cast, func(c *Cast, present bool) { d.indexCast(oid, c, present) })
		case eventTriggerClass:
			d.collectEventTriggers()
		case nameClass:
		}
	}
	return d.Schema
}

func (d *draft) spreadDirt() {
	for _, o := range slices.Collect(maps.Keys(d.dirty)) {
		if old := d.namespaces.get(o.oid()); o.class() == namespaceClass && old != nil && old.Name != d.nameOf(o) {
			for p := range partsIn(d.buckets[:]...) {
				if p.Namespace == o.oid() {
					d.dirty[p.object] = true
				}
			}
		}
		if old := d.Relation(o.oid()); o.class() == relationClass && old != nil {
			if old.Indexed >= FirstUserOID {
				d.dirty[objectOf(relationClass, old.Indexed)] = true
			}
			for _, key := range d.Referrers(old.OID) {
				d.dirty[objectOf(relationClass, key.Table)] = true
			}
		}
	}
}

func (d *draft) build(o object) *assembly {
	a := &assembly{schema: d.Schema}
	parts := d.partsOf(o)
	// Without the row of its own, an object was being made or dropped while it was read.
	if len(parts) == 0 || sources[parts[0].source].object != of(o.class(), "r.oid") {
		return a
	}
	for _, p := range parts {
		p.Detail.addTo(a, p)
		a.incomplete, a.stale = a.incomplete || p.state == textsMissing, a.stale || p.state == textsStale
	}
	switch {
	case a.relation != nil:
		a.relation.Incomplete, a.relation.Stale = a.incomplete, a.stale
	case a.function != nil:
		a.function.Incomplete, a.function.Stale = a.incomplete, a.stale
	case a.typ != nil:
		a.typ.Incomplete, a.typ.Stale = a.incomplete, a.stale
	}
	return a
}

func (s *Schema) nameOf(o object) string {
	if parts := s.partsOf(o); len(parts) > 0 {
		return parts[0].Name
	}
	return ""
}

func (a *assembly) namespaceOf(p *part) string {
	return a.schema.nameOf(objectOf(namespaceClass, p.Namespace))
}

// replace puts value, or nothing if it is nil, in the place of an object. An equal object keeps its address.
func replace[T any](byOID *shards[OID, *T], oid OID, value *T, index func(value *T, present bool)) {
	old := byOID.get(oid)
	if reflect.DeepEqual(old, value) {
		return
	}
	if old != nil {
		index(old, false)
		byOID.remove(oid)
	}
	if value != nil {
		index(value, true)
		byOID.set(oid, value)
	}
}

// indexName leaves alone a name that another object has already taken over.
func indexName[K comparable, T any](s *shards[K, *T], name K, value *T, present bool) {
	if present {
		s.set(name, value)
	} else if s.get(name) == value {
		s.remove(name)
	}
}

func indexList[K comparable, V any](s *shards[K, []V], key K, value V, present bool, order func(V, V) int) {
	if present {
		s.set(key, with(s.get(key), value, order))
	} else if rest := without(s.get(key), value, order); rest != nil {
		s.set(key, rest)
	} else {
		s.remove(key)
	}
}

func (d *draft) indexNamespace(n *Namespace, present bool) {
	indexName(&d.namespacesNamed, n.Name, n, present)
}

func (d *draft) indexRelation(r *Relation, present bool) {
	indexName(&d.relationsNamed, qualified{r.Namespace, r.Name}, r, present)
	if r.Temporary && present {
		d.temporary = with(d.temporary, r.OID, cmp.Compare[OID])
	} else if r.Temporary {
		d.temporary = without(d.temporary, r.OID, cmp.Compare[OID])
	}
	for _, parent := range r.Parents {
		indexList(&d.children, parent, r.OID, present, cmp.Compare[OID])
	}
	for _, key := range r.ForeignKeys {
		indexList(&d.referrers, key.Target, key, present, func(a, b ForeignKey) int {
			return cmp.Or(cmp.Compare(a.Table, b.Table), cmp.Compare(a.Name, b.Name))
		})
	}
}

func (d *draft) indexType(t *Type, present bool) {
	indexName(&d.typesNamed, qualified{t.Namespace, t.Name}, t, present)
}

func (d *draft) indexFunction(f *Function, present bool) {
	indexList(&d.functionsNamed, qualified{f.Namespace, f.Name}, f, present, func(a, b *Function) int { return cmp.Compare(a.OID, b.OID) })
}

func (d *draft) indexOperator(o *Operator, present bool) {
	indexList(&d.operatorsNamed, qualified{o.Namespace, o.Name}, o, present, func(a, b *Operator) int { return cmp.Compare(a.OID, b.OID) })
}

func compareCasts(a, b Cast) int {
	return cmp.Or(cmp.Compare(a.Source, b.Source), cmp.Compare(a.Target, b.Target),
		cmp.Compare(a.Function, b.Function), cmp.Compare(a.Context, b.Context))
}

func (d *draft) indexCast(oid OID, c *Cast, present bool) {
	indexList(&d.castsOfType, c.Source, *c, present, compareCasts)
	if c.Target != c.Source {
		indexList(&d.castsOfType, c.Target, *c, present, compareCasts)
	}
	switch {
	case oid < FirstUserOID:
	case present:
		d.userCasts = with(d.userCasts, *c, compareCasts)
	default:
		d.userCasts = without(d.userCasts, *c, compareCasts)
	}
}

func (d *draft) collectEventTriggers() {
	var functions []OID
	for p := range partsIn(d.buckets[:]...) {
		if trigger, ok := p.Detail.(*eventTriggerRow); ok {
			functions = append(functions, trigger.Function)
		}
	}
	d.eventTriggers = functionSet(functions, 1)
}
