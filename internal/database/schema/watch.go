package schema

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// groupSize weighs the statements of each check against the digests after an invalidation.
const groupSize = 64

// watch knows which objects the facts use, and finds those that may have changed without reading the catalogs.
//
// The server parses a prepared statement anew once a relation that it names has been invalidated, as any DDL on it does.
// So each group of relations has a statement that names them all, and returns the time at which it was last parsed.
// Types and functions have no such statement, and are always in doubt.
type watch struct {
	conn    *pgconn.PgConn
	objects map[object]*watched
	groups  []*group
	loose   map[object]bool // in no group
	serial  int
}

type watched struct {
	digest     int64
	isDigested bool
	users      map[FactKey]bool
	group      *group
}

type group struct {
	statement string
	members   map[object]bool
	parsedAt  string // "" before its first run
}

func newWatch() *watch { return &watch{objects: map[object]*watched{}, loose: map[object]bool{}} }

// moveTo starts again on a new connection, which has none of the statements.
func (w *watch) moveTo(ctx context.Context, conn *pgconn.PgConn) error {
	for _, g := range w.groups {
		w.dissolve(g)
	}
	w.conn, w.groups = conn, nil
	_, err := conn.Prepare(ctx, "activity", "SELECT concat(pg_current_snapshot(), pg_conf_load_time()), 'now'::timestamptz", nil)
	return err
}

func (w *watch) dissolve(g *group) {
	for o := range g.members {
		w.objects[o].group, w.loose[o] = nil, true
	}
}

func (w *watch) add(f *fact) {
	for _, o := range f.uses {
		if w.objects[o] == nil {
			w.objects[o], w.loose[o] = &watched{users: map[FactKey]bool{}}, true
		}
		w.objects[o].users[f.key] = true
	}
}

// remove undoes add, apart from the objects that the fact's successor uses.
func (w *watch) remove(f *fact, stillUsed []object) {
	kept := make(map[object]bool, len(stillUsed))
	for _, o := range stillUsed {
		kept[o] = true
	}
	for _, o := range f.uses {
		entry := w.objects[o]
		if entry == nil || kept[o] {
			continue
		}
		if delete(entry.users, f.key); len(entry.users) > 0 {
			continue
		}
		if entry.group != nil {
			delete(entry.group.members, o)
		}
		delete(w.objects, o)
		delete(w.loose, o)
	}
}

func (w *watch) looseRelations() []object {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(w.loose)), func(o object) bool { return o.class() != relationClass })
}

// regroup puts the loose relations into groups, along with the members of groups that are half empty.
func (w *watch) regroup(ctx context.Context) error {
	sparse := slices.DeleteFunc(slices.Clone(w.groups), func(g *group) bool { return len(g.members) > groupSize/2 })
	if len(sparse) < 2 && len(w.looseRelations()) == 0 {
		return nil
	}
	for _, g := range sparse {
		w.dissolve(g)
		w.groups = slices.DeleteFunc(w.groups, func(other *group) bool { return other == g })
		if err := w.conn.Deallocate(ctx, g.statement); err != nil {
			return err
		}
	}
	for members := range slices.Chunk(w.looseRelations(), groupSize) {
		w.serial++
		g, names := &group{statement: "watch" + strconv.Itoa(w.serial), members: map[object]bool{}}, make([]string, len(members))
		for i, o := range members {
			names[i] = "'" + strconv.FormatUint(uint64(o.oid()), 10) + "'::regclass"
			g.members[o], w.objects[o].group = true, g
			delete(w.loose, o)
		}
		w.groups = append(w.groups, g)
		sql := "SELECT 'now'::timestamptz WHERE true OR ARRAY[" + strings.Join(names, ", ") + "] IS NULL"
		if _, err := w.conn.Prepare(ctx, g.statement, sql, nil); err != nil {
			return err
		}
	}
	return nil
}

// activity is what shows that the server has done something.
type activity struct {
	commits string // changes with every commit, and with every reload of its configuration
	resets  string // changes when all prepared statements are invalidated, as any change to a namespace has them
}

// check returns the server's activity, and the members of the groups that have been invalidated since the last call.
// The server sends invalidations after a commit has become visible, so a later snapshot shows their cause.
func (w *watch) check(ctx context.Context, regroups bool) (seen activity, invalidated []object, err error) {
	// It is quick, so a connection that has died in silence is soon found out.
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second+time.Duration(len(w.objects))*time.Millisecond/10)
	defer cancel()
	if regroups || len(w.loose) > groupSize && len(w.looseRelations()) > groupSize {
		if err := w.regroup(ctx); err != nil {
			return seen, nil, err
		}
	}
	var batch pgconn.Batch
	batch.ExecPrepared("activity", nil, nil, nil)
	for _, g := range w.groups {
		batch.ExecPrepared(g.statement, nil, nil, nil)
	}
	results, err := w.conn.ExecBatch(ctx, &batch).ReadAll()
	if err != nil {
		return seen, nil, err
	}
	if len(results) != 1+len(w.groups) || slices.ContainsFunc(results, func(r *pgconn.Result) bool { return len(r.Rows) != 1 || len(r.Rows[0]) == 0 }) ||
		len(results[0].Rows[0]) != 2 {
		return seen, nil, errMalformed
	}
	for i, g := range w.groups {
		if parsedAt := string(results[1+i].Rows[0][0]); parsedAt != g.parsedAt {
			g.parsedAt, invalidated = parsedAt, slices.AppendSeq(invalidated, maps.Keys(g.members))
		}
	}
	return activity{string(results[0].Rows[0][0]), string(results[0].Rows[0][1])}, invalidated, nil
}
