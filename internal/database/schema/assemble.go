package schema

// assembly is one object being put together from its parts. At most one of its pointers gets set.
type assembly struct {
	known         *references
	namespaceName string // of the object's own

	namespace    *Namespace
	relation     *Relation
	typ          *Type
	function     *Function
	operator     *Operator
	cast         *Cast
	eventTrigger OID // its function, unless it is disabled

	children []OID
	related  []OID // the other relations that a relation's parts name
}

// references is what an object takes from the globals.
type references struct {
	namespaceNames  map[OID]string // without other sessions' temporary ones
	looseCollations map[OID]bool
	temporary       *Namespace // the session's own, or nil
}

func referencesIn(parts []*part, temporary *Namespace) *references {
	known := &references{map[OID]string{}, map[OID]bool{}, temporary}
	for _, p := range parts {
		switch row := p.Detail.(type) {
		case *namespaceRow:
			known.namespaceNames[p.id] = p.Name
		case *collationRow:
			known.looseCollations[p.id] = row.Loose
		}
	}
	return known
}

func (r *references) namespaceName(oid OID) string {
	if r.temporary != nil && oid == r.temporary.OID {
		return r.temporary.Name
	}
	return r.namespaceNames[oid]
}

func assemble(parts []*part, known *references) *assembly {
	a := &assembly{known: known}
	// Without the row of its own, an object is gone.
	if len(parts) == 0 || sources[parts[0].source].owner != "r.oid" {
		return a
	}
	if a.namespaceName = known.namespaceName(parts[0].Namespace); a.namespaceName == "" && parts[0].Namespace != 0 {
		return a
	}
	incomplete := false
	for _, p := range parts {
		p.Detail.addTo(a, p)
		incomplete = incomplete || p.lacksTexts
		if p.lacksTexts && sources[p.source].hasExpressions {
			a.relation.LacksExpressions = true
		}
	}
	switch {
	case a.relation != nil:
		a.relation.Incomplete = incomplete
	case a.function != nil:
		a.function.Incomplete = incomplete
	case a.typ != nil:
		a.typ.Incomplete = incomplete
	}
	return a
}

// add puts an assembled object among others.
func (o *Objects) add(a *assembly, oid OID) {
	switch {
	case a.namespace != nil:
		o.Namespaces = append(o.Namespaces, a.namespace)
	case a.relation != nil:
		o.Relations = append(o.Relations, a.relation)
	case a.typ != nil:
		o.Types = append(o.Types, a.typ)
	case a.function != nil:
		o.Functions = append(o.Functions, a.function)
	case a.operator != nil:
		o.Operators = append(o.Operators, a.operator)
	case a.cast != nil && IsBuiltin(oid):
		o.BuiltinCasts = append(o.BuiltinCasts, *a.cast)
	case a.cast != nil:
		o.UserCasts = append(o.UserCasts, *a.cast)
	case a.eventTrigger != 0:
		o.EventTriggers = functionSet(append(o.EventTriggers, a.eventTrigger), 1)
	}
}

func assembleAll(parts []*part, known *references) (all Objects) {
	grouped := byObject(parts)
	for i, p := range parts {
		if i == 0 || p.object != parts[i-1].object {
			all.add(assemble(grouped[p.object], known), p.object.oid())
		}
	}
	return all
}
