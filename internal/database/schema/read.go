package schema

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
)

const (
	// lockBatch is how many objects one statement deparses. Its locks are released before the next,
	// so that they neither fill the server's lock table nor hold up a migration.
	lockBatch = 300
	// maxFailures bounds the search for the objects that cannot be deparsed.
	maxFailures = 24
)

// reader reads the catalogs within one transaction.
type reader struct {
	query Querier
	codec codec
	// hasSavepoints is not set for a client's transaction, which may be an implicit one.
	hasSavepoints bool
	isInSavepoint bool
	isFrozen      bool // it is a client's, with an old snapshot
	failures      int  // statements that failed while deparsing
}

func (r *reader) json(ctx context.Context, into any, expression string) error {
	row, err := r.query.row(ctx, 1, "SELECT "+r.codec.encodeSQL(expression))
	if err != nil {
		return err
	}
	return r.codec.decode(row[0], into)
}

func (r *reader) parts(ctx context.Context, sql string, parameters ...[]byte) ([]*part, error) {
	return r.partsIn(r.query(ctx, sql, parameters...))
}

func (r *reader) partsIn(rows [][][]byte, err error) ([]*part, error) {
	if err != nil {
		return nil, err
	}
	parts := make([]*part, len(rows))
	for i, row := range rows {
		if parts[i], err = r.codec.parsePart(row); err != nil {
			return nil, err
		}
	}
	return parts, nil
}

// objects returns the parts of some objects, as far as they exist.
func (r *reader) objects(ctx context.Context, c class, oids []OID) (map[object][]*part, error) {
	read := func(how deparsing, oids []OID) ([]*part, error) {
		return r.parts(ctx, r.objectsSQL(how, c, nil), arrayOf(oids))
	}
	var all []*part
	for batch := range slices.Chunk(oids, lockBatch) {
		parts, err := r.guarded(ctx, batch, read)
		if err != nil {
			return nil, err
		}
		all = append(all, parts...)
	}
	return byObject(all), nil
}

// objectsSQL reads the objects in $1. chosen picks the sources; nil stands for all.
func (r *reader) objectsSQL(how deparsing, c class, chosen func(*source) bool) string {
	return r.readSQL(how, func(s *source) string { return only(s.class == c && (chosen == nil || chosen(s)), s.listedSQL()) })
}

// guarded survives a failure to deparse, such as a lock taken after pg_locks was read, by halving the
// batch until it has the objects at fault. Those it reads without their texts.
func (r *reader) guarded(ctx context.Context, oids []OID, read func(deparsing, []OID) ([]*part, error)) ([]*part, error) {
	if !r.hasSavepoints {
		return read(skippingLocked, oids)
	}
	if !r.isInSavepoint {
		if _, err := r.query(ctx, "SAVEPOINT deparse"); err != nil {
			return nil, err
		}
		r.isInSavepoint = true
	}
	parts, readErr := read(skippingLocked, oids)
	if _, err := r.query(ctx, "ROLLBACK TO deparse"); err != nil || readErr == nil {
		return parts, err
	}
	if r.failures++; len(oids) == 1 || r.failures > maxFailures {
		parts, err := read(withoutTexts, oids)
		for _, p := range parts {
			p.failed = p.lacksTexts && !isLockTimeout(readErr)
		}
		return parts, err
	}
	first, err := r.guarded(ctx, oids[:len(oids)/2], read)
	if err != nil {
		return nil, err
	}
	second, err := r.guarded(ctx, oids[len(oids)/2:], read)
	return append(first, second...), err
}

func isLockTimeout(err error) bool {
	failure, _ := errors.AsType[*pgconn.PgError](err)
	return failure != nil && failure.Code == "55P03"
}

// oidsByClass picks the objects among some keys.
func oidsByClass(keys []FactKey) (oids [functionClass + 1][]OID) {
	for _, k := range keys {
		if !k.isList() {
			oids[k.object().class()] = append(oids[k.object().class()], k.oid)
		}
	}
	return oids
}

// objectFacts assembles a fact for each of some objects, and finds what they use.
func (r *reader) objectFacts(ctx context.Context, parts map[object][]*part, known *references) ([]*fact, error) {
	var facts, owners []*fact
	var catalogs []string
	var ids []OID
	for _, o := range slices.Sorted(maps.Keys(parts)) {
		f := newObjectFact(o, parts[o], known)
		facts = append(facts, f)
		for _, p := range f.parts {
			if column, _ := p.Detail.(*columnRow); p.hasSQL() || column != nil && !IsBuiltin(column.Type) {
				s := &sources[p.source]
				owners, catalogs, ids = append(owners, f), append(catalogs, "pg_catalog."+cmp.Or(s.dependsAs, s.catalog)), append(ids, p.id)
			}
		}
	}
	if owners != nil {
		rows, err := r.query.numbers(ctx, 3, usesSQL, textArray(catalogs), arrayOf(ids))
		if err != nil {
			return nil, err
		}
		for _, row := range rows {
			if row[0] < 1 || row[0] > int64(len(owners)) || !slices.Contains(lazyClasses, class(row[1])) {
				return nil, errMalformed
			}
			owner := owners[row[0]-1]
			owner.uses = append(owner.uses, objectOf(class(row[1]), object(row[2]).oid()))
		}
	}
	for _, f := range facts {
		slices.Sort(f.uses)
		f.uses = slices.Compact(f.uses)
	}
	return facts, nil
}

func newObjectFact(o object, parts []*part, known *references) *fact {
	a := assemble(parts, known)
	f := &fact{key: o.key(), relation: a.relation, typ: a.typ, function: a.function, children: slices.Clip(a.children), uses: []object{o}}
	if a.relation != nil || a.typ != nil || a.function != nil {
		f.parts = parts
	}
	if a.typ != nil && a.typ.Kind == Composite { // it changes with its relation, which is cheaper to watch
		f.uses[0] = objectOf(relationClass, a.typ.Relation)
	}
	for _, oid := range slices.Concat(a.related, a.children) {
		if !IsBuiltin(oid) {
			f.uses = append(f.uses, objectOf(relationClass, oid))
		}
	}
	return f
}
