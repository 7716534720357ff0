package schema

import (
	"context"
	"errors"
	"fmt"
)

// Querier runs one statement without parameters, and returns its rows as text, nil standing for NULL.
type Querier func(ctx context.Context, sql string) ([][][]byte, error)

var errMalformed = errors.New("unexpected reply from the server")

func (q Querier) row(ctx context.Context, sql string, fields int) ([][]byte, error) {
	rows, err := q(ctx, sql)
	if err != nil {
		return nil, err
	}
	if len(rows) != 1 || len(rows[0]) != fields {
		return nil, errMalformed
	}
	return rows[0], nil
}

// Options says whose connection Load runs on.
type Options struct {
	// Session is set for a client's connection, in the middle of any transaction. Load then sees that
	// client's uncommitted and temporary objects, and leaves its settings as they were. Under REPEATABLE READ
	// it cannot see what others have committed since, and takes that from the shared schema that previous
	// is or grew from: so pass the shared schema whenever that has changed.
	//
	// Without Session, the caller opens a READ COMMITTED transaction block with a lock_timeout.
	Session bool
}

// Load reads the catalogs, or what has changed in them since previous, which may be nil.
// It returns previous itself if nothing has. All its statements must run in one transaction.
func Load(ctx context.Context, query Querier, previous *Schema, options Options) (*Schema, error) {
	l := &loader{query: query, view: view{session: options.Session}}
	leave, err := l.enter(ctx)
	var loaded *Schema
	if err == nil {
		loaded, err = l.load(ctx, previous)
	}
	if leave != "" {
		if _, leaveErr := query(ctx, leave); err == nil {
			err = leaveErr
		}
	}
	if err != nil {
		return nil, fmt.Errorf("read the system catalogs: %w", err)
	}
	return loaded, nil
}

// Fingerprint returns a value that changes whenever Load, without Session, would find a change.
// The connection's search_path must be pg_catalog.
func Fingerprint(ctx context.Context, query Querier) (string, error) {
	row, err := query.row(ctx, fingerprintSQL, 1)
	if err != nil {
		return "", fmt.Errorf("check the system catalogs for changes: %w", err)
	}
	return string(row[0]), nil
}

// server identifies one database of one running server. Built-ins and row versions hold only within it.
type server struct {
	Version            int
	Database, Encoding string
	Instance           string
}

type loader struct {
	view
	query        Querier
	codec        codec
	draft        *draft
	rolesChanged bool // perhaps
	failures     int  // statements that failed while deparsing
}

func (l *loader) load(ctx context.Context, previous *Schema) (*Schema, error) {
	base := previous
	if l.frozen && previous != nil && previous.shared != nil {
		// The snapshot cannot show what a rollback to a savepoint has brought back.
		base = previous.shared
	}
	if err := l.begin(ctx, base); err != nil {
		return nil, err
	}
	if err := l.catchUp(ctx); err != nil {
		return nil, err
	}
	for _, known := range []*Schema{previous, base} {
		if known != nil && l.draft.equals(known) {
			return known, nil
		}
	}
	if l.session && l.draft.shared == nil {
		l.draft.shared = base
	}
	return l.draft.assemble(), nil
}

// begin starts the draft from base, or from the built-ins if base is of another server.
func (l *loader) begin(ctx context.Context, base *Schema) error {
	if l.session && base != nil {
		l.draft = newDraft(base)
		return nil
	}
	row, err := l.query.row(ctx, "SELECT "+environmentSQL+", "+l.codec.encodeSQL(`json_build_object(
		'Version', current_setting('server_version_num')::int, 'Database', current_database(), 'Encoding', getdatabaseencoding(),
		'Instance', concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()),
			(SELECT oid FROM pg_database WHERE datname = current_database())))`), 2)
	if err != nil {
		return err
	}
	var current server
	if err := l.codec.decode(row[1], &current); err != nil {
		return err
	}
	if base == nil || base.server != current {
		if base, err = l.builtins(ctx, current); err != nil {
			return err
		}
	}
	l.draft = newDraft(base)
	l.draft.environment = string(row[0])
	if l.rolesChanged = l.draft.environment != base.environment; l.rolesChanged {
		l.draft.roles, err = l.readRoles(ctx)
	}
	return err
}

// builtins reads what initdb made. Only a superuser can change it, so its parts are not kept for comparison.
// Schemas are the exception: public is an ordinary one, with a built-in's OID.
func (l *loader) builtins(ctx context.Context, current server) (*Schema, error) {
	var queries []string
	for i := range sources {
		if s := &sources[i]; s.builtin {
			queries = append(queries, l.readSQL(i, s.idSQL()+" < 16384", true, l.codec))
		}
	}
	parts, err := l.readParts(ctx, queries)
	if err != nil {
		return nil, err
	}
	d := newDraft(&Schema{server: current})
	for _, p := range parts {
		d.put(p.partKey, p)
	}
	d.assemble()
	d.buckets, d.owned, d.unsettled = [bucketCount]*bucket{}, [bucketCount]bool{}, 0
	for _, p := range parts {
		if p.object.class() == namespaceClass {
			d.put(p.partKey, p)
		}
	}
	return d.Schema, nil
}

// equals reports whether the draft holds just what s does.
func (d *draft) equals(s *Schema) bool {
	if d.server != s.server || d.environment != s.environment || d.unsettled != s.unsettled {
		return false
	}
	for i, b := range d.buckets {
		if b != s.buckets[i] && (!covers(s, b) || !covers(d.Schema, s.buckets[i])) {
			return false
		}
	}
	return true
}

func covers(s *Schema, b *bucket) bool {
	for p := range partsIn(b) {
		if !p.equals(s.part(p.partKey)) {
			return false
		}
	}
	return true
}
