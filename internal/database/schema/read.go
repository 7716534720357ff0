package schema

import (
	"context"
	"maps"
	"slices"
)

const (
	// lockBatch is how many parts one statement deparses. Its locks are released before the next,
	// so that they neither fill the server's lock table nor hold up a migration.
	lockBatch = 500
	// maxFailures bounds the search for the parts that cannot be deparsed.
	maxFailures = 24
)

// read returns the parts with those keys, as far as they still exist.
func (l *loader) read(ctx context.Context, keys []partKey) ([]*part, error) {
	if l.session {
		// A client's transaction may be an implicit one, which has no savepoints.
		return l.readKeys(ctx, slices.DeleteFunc(slices.Clone(keys), func(key partKey) bool {
			p := l.draft.part(key)
			return p != nil && p.failed
		}), true)
	}
	var locking, plain []partKey
	for _, key := range keys {
		if sources[key.source].locks {
			locking = append(locking, key)
		} else {
			plain = append(plain, key)
		}
	}
	parts, err := l.readGuarded(ctx, plain)
	if err != nil {
		return nil, err
	}
	for batch := range slices.Chunk(locking, lockBatch) {
		more, err := l.readGuarded(ctx, batch)
		if err != nil {
			return nil, err
		}
		parts = append(parts, more...)
	}
	return parts, nil
}

// readGuarded survives a failure to deparse, such as a lock taken after pg_locks was read, by halving the
// batch until it has the parts at fault. Those it reads without their texts.
func (l *loader) readGuarded(ctx context.Context, keys []partKey) ([]*part, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	if _, err := l.query(ctx, "SAVEPOINT deparse"); err != nil {
		return nil, err
	}
	parts, readErr := l.readKeys(ctx, keys, true)
	if _, err := l.query(ctx, "ROLLBACK TO deparse"); err != nil {
		return nil, err
	}
	if readErr == nil {
		return parts, nil
	}
	if l.failures++; len(keys) == 1 || l.failures > maxFailures {
		parts, err := l.readKeys(ctx, keys, false)
		for _, p := range parts {
			p.failed = p.state == textsMissing
		}
		return parts, err
	}
	first, err := l.readGuarded(ctx, keys[:len(keys)/2])
	if err != nil {
		return nil, err
	}
	second, err := l.readGuarded(ctx, keys[len(keys)/2:])
	return append(first, second...), err
}

func (l *loader) readKeys(ctx context.Context, keys []partKey, deparse bool) ([]*part, error) {
	if len(keys) == 0 {
		return nil, nil
	}
	ids := map[int][]int64{}
	for _, key := range keys {
		ids[key.source] = append(ids[key.source], int64(key.id))
	}
	var queries []string
	for _, index := range slices.Sorted(maps.Keys(ids)) {
		slices.Sort(ids[index])
		condition := sources[index].idSQL() + " = ANY (" + arrayOf(slices.Compact(ids[index])) + "::oid[])"
		queries = append(queries, l.readSQL(index, condition, deparse, l.codec))
	}
	return l.readParts(ctx, queries)
}

func (l *loader) readParts(ctx context.Context, queries []string) ([]*part, error) {
	rows, err := l.query(ctx, busySQL+unionAll(queries...))
	if err != nil {
		return nil, err
	}
	parts := make([]*part, len(rows))
	for i, row := range rows {
		if parts[i], err = l.codec.parsePart(row); err != nil {
			return nil, err
		}
	}
	return parts, nil
}
