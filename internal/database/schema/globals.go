package schema

import (
	"cmp"
	"context"
	"slices"
)

// globals is what is read whole, since any statement may depend on any of it: namespaces, roles, operators, casts and
// event triggers. These are few, and seldom change.
type globals struct {
	Objects
	environment
	namespaces map[string]*Namespace
	references *references // nil in a schema from Objects
	operators  map[qualified][]*Operator
	casts      map[OID][]Cast
	roles      roles
}

// environment digests what changes no object that is read.
type environment struct {
	Settings string // may change what a name resolves to
	Members  string // the members of users' operator classes, and extensions' relations, which change without an invalidation
}

const environmentSQL = `concat_ws(' ', extract(epoch FROM pg_conf_load_time()),
	(SELECT bit_xor(hashtextextended(ROW(oid, rolname, rolsuper, rolinherit, rolbypassrls)::text, 0)) FROM pg_roles),
	(SELECT bit_xor(hashtextextended(m::text, 0)) FROM pg_auth_members m),
	(SELECT hashtextextended(ROW(oid, datname, datdba, datacl)::text, 0) FROM pg_database WHERE datname = current_database())),
	concat((SELECT sum(oid::int8) FROM pg_amop WHERE oid >= 16384), ' ', (SELECT sum(oid::int8) FROM pg_amproc WHERE oid >= 16384), ' ',
		(SELECT sum(objid::int8) FROM pg_depend WHERE refclassid = 'pg_extension'::regclass AND classid::int8 = 1259))`

func newGlobals(o Objects) *globals {
	g := &globals{
		Objects: Objects{
			Roles:         sortedBy(slices.Values(o.Roles), func(r *Role) OID { return r.OID }),
			Namespaces:    sortedBy(slices.Values(o.Namespaces), func(n *Namespace) string { return n.Name }),
			Operators:     o.Operators,
			BuiltinCasts:  slices.SortedFunc(slices.Values(o.BuiltinCasts), compareCasts),
			UserCasts:     slices.Clip(slices.SortedFunc(slices.Values(o.UserCasts), compareCasts)),
			EventTriggers: o.EventTriggers,
		},
		namespaces: map[string]*Namespace{}, operators: map[qualified][]*Operator{}, casts: map[OID][]Cast{},
		roles: indexRoles(o.Roles),
	}
	for _, n := range o.Namespaces {
		g.namespaces[n.Name] = n
	}
	for _, operator := range o.Operators {
		name := qualified{operator.Namespace, operator.Name}
		g.operators[name] = append(g.operators[name], operator)
	}
	for _, c := range slices.SortedFunc(slices.Values(slices.Concat(o.BuiltinCasts, o.UserCasts)), compareCasts) {
		if g.casts[c.Source] = append(g.casts[c.Source], c); c.Target != c.Source {
			g.casts[c.Target] = append(g.casts[c.Target], c)
		}
	}
	clipAll(g.operators)
	clipAll(g.casts)
	return g
}

func compareCasts(a, b Cast) int {
	return cmp.Or(cmp.Compare(a.Source, b.Source), cmp.Compare(a.Target, b.Target),
		cmp.Compare(a.Function, b.Function), cmp.Compare(a.Context, b.Context))
}

// globalsFrom assembles the globals. temporary is the session's own namespace, or nil.
func globalsFrom(parts []*part, builtins Objects, roles []*Role, temporary *Namespace) *fact {
	known := referencesIn(parts, temporary)
	o := assembleAll(parts, known)
	o.Roles, o.BuiltinCasts, o.Operators = roles, builtins.BuiltinCasts, slices.Concat(builtins.Operators, o.Operators)
	// Another session's temporary operator or collation must not count as a change.
	parts = slices.DeleteFunc(parts, func(p *part) bool { return p.Namespace != 0 && known.namespaceName(p.Namespace) == "" })
	g := newGlobals(o)
	g.references = known
	return &fact{key: FactKey{kind: theGlobals}, globals: g, parts: parts}
}

func (r *reader) globals(ctx context.Context, builtins Objects) (*fact, error) {
	parts, err := r.parts(ctx, r.globalsSQL())
	if err != nil {
		return nil, err
	}
	roles, err := r.roles(ctx)
	if err != nil {
		return nil, err
	}
	return globalsFrom(parts, builtins, roles, nil), nil
}

// renames reports whether newer globals may change facts whose own rows are the same, since their texts print names.
func renames(older, newer *fact) bool {
	was := byKey(older.parts)
	isRenamed := func(p *part) bool {
		old := was[p.partKey]
		// An operator may also have been a shell, and have got its function.
		return old != nil && (old.Name != p.Name || old.Namespace != p.Namespace || p.object.class() == operatorClass && !old.equals(p))
	}
	hasOtherName := func(role *Role) bool {
		old := older.globals.roles.byOID[role.OID]
		return old != nil && old.Name != role.Name
	}
	return older.globals.Members != newer.globals.Members || slices.ContainsFunc(newer.parts, isRenamed) ||
		slices.ContainsFunc(newer.globals.Roles, hasOtherName)
}
