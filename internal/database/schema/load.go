package schema

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
)

// LoadShared runs Load in a transaction of its own on an idle connection.
func LoadShared(ctx context.Context, conn *pgconn.PgConn, previous *Schema) (*Schema, error) {
	if err := conn.Exec(ctx, beginSQL+"; SET LOCAL lock_timeout = '100ms'").Close(); err != nil {
		return nil, fmt.Errorf("read the system catalogs: %w", err)
	}
	loaded, err := Load(ctx, Over(conn), previous)
	if endErr := conn.Exec(ctx, "ROLLBACK").Close(); err == nil && endErr != nil {
		return nil, fmt.Errorf("read the system catalogs: %w", endErr)
	}
	return loaded, err
}

const beginSQL = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"

// Load reads the whole of the catalogs, apart from temporary objects, in a transaction block that the caller has opened.
// It takes the built-ins from previous, which may be nil, if that is of the same server.
func Load(ctx context.Context, query Querier, previous *Schema) (loaded *Schema, err error) {
	r := &reader{query: query, hasSavepoints: true}
	if err = checkAccess(ctx, query); err == nil {
		err = withSettings(query.Sender(ctx), readSettings, func() (err error) {
			if loaded, err = r.whole(ctx, previous); err == nil && r.isInSavepoint {
				_, err = query(ctx, "RELEASE deparse")
			}
			return err
		})
	}
	if err != nil {
		return nil, fmt.Errorf("read the system catalogs: %w", err)
	}
	return loaded, nil
}

func (r *reader) whole(ctx context.Context, previous *Schema) (*Schema, error) {
	identity, builtins, err := r.builtins(ctx, previous)
	if err != nil {
		return nil, err
	}
	global, err := r.globals(ctx, builtins)
	if err != nil {
		return nil, err
	}
	all := Objects{Relations: slices.Clone(builtins.Relations), Types: slices.Clone(builtins.Types), Functions: slices.Clone(builtins.Functions)}
	for _, c := range lazyClasses {
		oids, err := r.userOIDs(ctx, c)
		if err != nil {
			return nil, err
		}
		for batch := range slices.Chunk(oids, lockBatch) {
			parts, err := r.objects(ctx, c, batch)
			if err != nil {
				return nil, err
			}
			for _, oid := range batch {
				all.add(assemble(parts[objectOf(c, oid)], global.globals.references), oid)
			}
		}
	}
	fixed := newIndex(all)
	fixed.builtins = builtins
	return &Schema{version: &version{id: Next(), server: identity, fixed: fixed, global: global}}, nil
}

func (r *reader) userOIDs(ctx context.Context, c class) ([]OID, error) {
	own := sources[slices.IndexFunc(sources, func(s source) bool { return s.class == c })]
	rows, err := r.query.numbers(ctx, 1, fmt.Sprintf(
		"SELECT r.oid FROM %s r WHERE r.oid >= 16384 AND NOT pg_is_other_temp_schema(%s) ORDER BY 1", own.catalog, own.namespace))
	oids := make([]OID, len(rows))
	for i, row := range rows {
		oids[i] = object(row[0]).oid()
	}
	return oids, err
}

// server identifies one database of one running server. Built-ins and row versions hold only within it.
type server struct {
	Version            int
	Database, Encoding string
	Instance           string
}

// builtins identifies the server, and reads what initdb made unless previous has it. Only a superuser can change that,
// so it is not watched. Schemas are the exception: public is an ordinary one, with a built-in's OID.
func (r *reader) builtins(ctx context.Context, previous *Schema) (identity server, builtins Objects, err error) {
	row, err := r.query.row(ctx, 1, "SELECT getdatabaseencoding()")
	if err != nil {
		return identity, builtins, err
	}
	r.codec = codec(row[0])
	err = r.json(ctx, &identity, `json_build_object(
		'Version', current_setting('server_version_num')::int, 'Database', current_database(), 'Encoding', getdatabaseencoding(),
		'Instance', concat_ws(' ', extract(epoch FROM pg_postmaster_start_time()),
			(SELECT oid FROM pg_database WHERE datname = current_database())))`)
	if err != nil {
		return identity, builtins, err
	}
	if previous != nil && previous.server == identity {
		return identity, previous.fixed.builtins, nil
	}
	parts, err := r.parts(ctx, r.builtinsSQL())
	return identity, assembleAll(parts, referencesIn(parts, nil)), err
}
