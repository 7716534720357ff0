package schema

import (
	"context"
	"maps"
	"slices"
)

// filling reads facts into an overlay that is not yet in use.
type filling struct {
	reader
	send    Sender
	overlay *Overlay
	shared  *Schema
	since   Stamp
}

func (r *SessionReader) filling(o *Overlay, shared *Schema) *filling {
	return &filling{reader{query: r.Send.query, codec: codec(shared.Encoding()), isFrozen: o.isFrozen}, r.Send, o, shared, Next()}
}

func (f *filling) globals() *globals { return f.shared.With(f.overlay).globals() }

func (f *filling) put(facts []*fact) {
	for _, own := range facts {
		own.since, own.isOwn = f.since, true
		f.overlay.facts[own.key] = own
	}
}

// readGlobals keeps the shared roles unless it is alone, so a change of roles counts only once it is committed.
func (f *filling) readGlobals(ctx context.Context) error {
	shared := f.shared.global
	parts, err := f.parts(ctx, f.globalsSQL())
	if err != nil {
		return err
	}
	if parts, err = f.withSurvivors(ctx, parts, shared.parts); err != nil {
		return err
	}
	if f.isFrozen {
		keepRelated(parts, shared.parts)
	}
	roles := shared.globals.Roles
	if f.overlay.isAlone {
		if roles, err = f.roles(ctx); err != nil {
			return err
		}
	}
	own := globalsFrom(parts, f.shared.fixed.builtins, roles, f.overlay.namespace)
	own.since, own.isOwn, own.globals.environment = f.since, true, shared.globals.environment
	if f.overlay.isAlone || !own.equals(shared) {
		f.overlay.global, f.overlay.differsEverywhere = own, f.overlay.isAlone || renames(shared, own)
	}
	return nil
}

// keepRelated gives each unchanged operator the functions of those related to it, which an old snapshot may hide.
func keepRelated(seen, known []*part) {
	was := byKey(known)
	for _, p := range seen {
		if operator, ok := p.Detail.(*operatorRow); ok && was[p.partKey] != nil && was[p.partKey].Xmin == p.Xmin {
			all := *operator
			all.Related = slices.Clone(was[p.partKey].Detail.(*operatorRow).Related)
			for _, function := range operator.Related {
				if !slices.Contains(all.Related, function) {
					all.Related = append(all.Related, function)
				}
			}
			p.Detail = &all
		}
	}
}

// readLists adds the shared members, which an old snapshot may not show. Lookups skip those that are no longer such.
func (f *filling) readLists(ctx context.Context, keys []FactKey) error {
	lists, err := f.lists(ctx, keys, f.globals())
	for _, own := range lists {
		own.uses = nil
		if shared := f.sharedFact(own.key); shared != nil {
			own.members, own.isMerged = union(own.members, shared.members), true
		}
	}
	f.put(lists)
	return err
}

func (f *filling) sharedFact(k FactKey) *fact {
	if f.overlay.isAlone {
		return nil
	}
	return f.shared.facts.asOf(k, f.shared.at)
}

// fill runs first under the reader's settings, and reads the objects among some keys. The client's settings are put back
// in the same round trip.
func (f *filling) fill(ctx context.Context, keys []FactKey, first func() error) error {
	parts := map[object][]*part{}
	var answers []Answer
	err := withSettings(f.send, sessionSettings, func() error {
		err := first()
		for c, oids := range oidsByClass(keys) {
			if oids = f.readable(class(c), oids, parts); len(oids) == 0 || err != nil {
				continue
			}
			var chosen func(*source) bool
			if chosen, err = f.sourcesOf(ctx, class(c), oids); err == nil {
				answers = append(answers, f.send(f.objectsSQL(f.deparsingOf(class(c), oids, chosen), class(c), chosen), arrayOf(oids)))
			}
		}
		return err
	})
	var seen []*part
	for i := 0; i < len(answers) && err == nil; i++ {
		var more []*part
		more, err = f.partsIn(answers[i]())
		seen = append(seen, more...)
	}
	if err != nil {
		return err
	}
	return f.putObjects(ctx, parts, seen)
}

// readable gives each object an entry in parts, and returns those that are to be read.
func (f *filling) readable(c class, oids []OID, parts map[object][]*part) []OID {
	return slices.DeleteFunc(oids, func(oid OID) bool {
		o := objectOf(c, oid)
		parts[o] = nil
		if shared := f.sharedFact(o.key()); shared != nil && shared.hasFailed() {
			parts[o] = shared.parts
		}
		return parts[o] != nil
	})
}

func (f *filling) putObjects(ctx context.Context, parts map[object][]*part, seen []*part) (err error) {
	var known []*part
	for o, given := range parts {
		if shared := f.sharedFact(o.key()); shared != nil && given == nil {
			known = append(known, shared.parts...)
		}
	}
	if seen, err = f.withSurvivors(ctx, seen, known); err != nil {
		return err
	}
	maps.Copy(parts, byObject(seen))
	references := *f.globals().references
	references.temporary = f.overlay.namespace
	facts, err := f.objectFacts(ctx, parts, &references)
	f.put(facts)
	return err
}

// deparsingOf spares the look at others' locks where deparsing takes none but on the session's own relations.
func (f *filling) deparsingOf(c class, oids []OID, chosen func(*source) bool) deparsing {
	if c != relationClass || slices.ContainsFunc(oids, func(oid OID) bool { return !f.overlay.private[objectOf(c, oid)] }) {
		return skippingLocked
	}
	for i := range sources {
		if s := &sources[i]; s.class == c && s.hasQueries && chosen(s) {
			return skippingLocked
		}
	}
	return waitingForLocks
}

// dependenciesSQL finds the kinds of what depends on some relations, a TOAST table apart, and of what they depend on.
const dependenciesSQL = `SELECT CASE classid WHEN 'pg_constraint'::regclass THEN concat('constraint ', (SELECT contype FROM pg_constraint WHERE oid = objid))
		ELSE classid::regclass::text END FROM pg_depend WHERE refclassid = 'pg_class'::regclass AND refobjid = ANY ($1::oid[])
		AND NOT (classid = 'pg_class'::regclass AND deptype = 'i' AND objid <> refobjid)
	UNION ALL SELECT concat('on ', refclassid::regclass) FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = ANY ($1::oid[])`

// sourcesOf picks the sources that can have rows. A session cannot keep a plan, and planning them all takes long.
func (f *filling) sourcesOf(ctx context.Context, c class, oids []OID) (func(*source) bool, error) {
	if c != relationClass {
		return nil, nil
	}
	rows, err := f.query(ctx, dependenciesSQL, arrayOf(oids))
	return func(s *source) bool {
		return s.shownBy == nil || slices.ContainsFunc(rows, func(row [][]byte) bool { return len(row) == 1 && slices.Contains(s.shownBy, string(row[0])) })
	}, err
}

// withSurvivors adds those of the known parts that an old snapshot hides, and that the transaction has not removed.
// It cannot deparse them, and their texts may print a name that it has changed.
func (f *filling) withSurvivors(ctx context.Context, seen, known []*part) ([]*part, error) {
	if !f.isFrozen {
		return seen, nil
	}
	visible := byKey(seen)
	unseen := slices.DeleteFunc(slices.Clone(known), func(p *part) bool { return visible[p.partKey] != nil })
	if len(unseen) == 0 {
		return seen, nil
	}
	var indexes, ids, subs, xmins []int64
	for _, p := range unseen {
		indexes, ids, subs, xmins = append(indexes, int64(p.source)), append(ids, int64(p.id)), append(subs, p.sub), append(xmins, int64(p.Xmin))
	}
	var rows [][]int64
	err := withSettings(f.send, sessionSettings, func() (err error) {
		rows, err = f.query.numbers(ctx, 1, survivorsSQL, arrayOf(indexes), arrayOf(ids), arrayOf(subs), arrayOf(xmins))
		return err
	})
	for _, row := range rows {
		if row[0] < 0 || row[0] >= int64(len(unseen)) {
			return nil, errMalformed
		}
		survivor := *unseen[row[0]]
		survivor.lacksTexts = survivor.hasSQL()
		seen = append(seen, &survivor)
	}
	return seen, err
}
