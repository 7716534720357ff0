package store

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

//go:embed migrations/*.sql
var migrationFiles embed.FS

// migrationLock is the key of an advisory lock: "consent" in ASCII.
const migrationLock = 0x636f6e73656e74

// Migrate creates the store or brings it up to date. Any number of processes may call it at once.
func (s *Store) Migrate(ctx context.Context) error {
	if err := s.migrate(ctx); err != nil {
		return s.db.explain(err)
	}
	s.recorder.hasSpool.Store(true)
	return nil
}

func (s *Store) migrate(ctx context.Context) error {
	config := s.db.pool.Config()
	db := stdlib.OpenDB(*config.ConnConfig, stdlib.OptionAfterConnect(config.AfterConnect))
	defer db.Close()
	provider, err := newProvider(db)
	if err != nil {
		return err
	}
	sources := provider.ListSources()
	latest := sources[len(sources)-1].Version

	// The lock goes with this connection. goose's own would not cover the creation of the schema.
	pooled, err := s.db.pool.Acquire(ctx)
	if err != nil {
		return err
	}
	conn := pooled.Hijack()
	defer conn.Close(ctx)

	// Any client can hold an advisory lock, so a current store must not wait for one.
	found, err := inspect(ctx, conn, latest)
	if err != nil || found.version == latest {
		return err
	}
	if err := lockForMigration(ctx, conn); err != nil {
		return err
	}
	if found, err = inspect(ctx, conn, latest); err != nil {
		return err
	}
	if found.version == 0 {
		if err := prepareSchema(ctx, conn, found); err != nil {
			return err
		}
	}
	applied, err := provider.Up(ctx)
	if err != nil {
		return fmt.Errorf("migrate the consent store: %w", err)
	}
	if len(applied) > 0 {
		s.log.Debug("store migrated", "from", found.version, "to", latest)
	}
	return nil
}

// Installed reports whether the store exists, and changes nothing. Its error is why Migrate would fail.
func (s *Store) Installed(ctx context.Context) (installed bool, err error) {
	db := stdlib.OpenDBFromPool(s.db.pool)
	defer db.Close()
	provider, err := newProvider(db)
	if err != nil {
		return false, err
	}
	sources := provider.ListSources()
	err = s.db.run(ctx, callTimeout, func(ctx context.Context, conn *pgx.Conn) error {
		found, err := inspect(ctx, conn, sources[len(sources)-1].Version)
		if installed = found.version > 0; err != nil || found.owner != "" {
			return err
		}
		var mayCreate bool
		err = conn.QueryRow(ctx, "SELECT has_database_privilege(current_database(), 'CREATE')").Scan(&mayCreate)
		if err == nil && !mayCreate {
			return found.cannotCreate()
		}
		return err
	})
	return installed && err == nil, err
}

func newProvider(db *sql.DB) (*goose.Provider, error) {
	files, err := fs.Sub(migrationFiles, "migrations")
	if err != nil {
		return nil, err
	}
	return goose.NewProvider(goose.DialectPostgres, db, files,
		goose.WithTableName("consent.migrations"), goose.WithDisableGlobalRegistry(true))
}

func lockForMigration(ctx context.Context, conn *pgx.Conn) error {
	_, err := conn.Exec(ctx, fmt.Sprintf("SET lock_timeout = '1min'; SELECT pg_advisory_lock(%d)", migrationLock))
	if sqlState(err) == lockNotAvailable {
		return fmt.Errorf("another session has held the migration lock (advisory lock %d) for a minute: "+
			"let it finish, or end it", migrationLock)
	}
	return err
}

// installation is what the database holds under the name "consent".
type installation struct {
	user, database string // quoted for SQL
	owner          string // likewise; "" if there is no schema
	version        int64  // 0 before the first migration
}

func (i installation) cannotCreate() error {
	return fmt.Errorf("user %s may not create the consent store: run GRANT CREATE ON DATABASE %s TO %[1]s", i.user, i.database)
}

// inspect refuses a schema that this program must not use.
func inspect(ctx context.Context, conn *pgx.Conn, latest int64) (installation, error) {
	var found installation
	var occupied, versioned bool
	err := conn.QueryRow(ctx, `
		SELECT quote_ident(current_user), quote_ident(current_database()), coalesce(n.nspowner::regrole::text, ''),
		       EXISTS (SELECT FROM pg_depend WHERE refclassid = 'pg_namespace'::regclass AND refobjid = n.oid AND deptype = 'n'),
		       EXISTS (SELECT FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid
		               WHERE c.relnamespace = n.oid AND c.relname = 'migrations' AND a.attname = 'version_id')
		FROM (SELECT) one LEFT JOIN pg_namespace n ON n.nspname = 'consent'`,
	).Scan(&found.user, &found.database, &found.owner, &occupied, &versioned)
	switch {
	case err != nil || found.owner == "":
		return found, err
	case found.owner != found.user:
		// Its owner decides what our queries run, so even a superuser keeps out.
		return found, fmt.Errorf("schema consent belongs to %s, not to %s: log in as %[1]s if it is consentproxy's store, "+
			"and rename it if it is not", found.owner, found.user)
	case occupied && !versioned:
		return found, errors.New("schema consent holds objects that are not consentproxy's: " +
			"move them, or run ALTER SCHEMA consent RENAME TO another name")
	case !versioned:
		return found, nil
	}
	err = conn.QueryRow(ctx, "SELECT coalesce(max(version_id), 0) FROM consent.migrations").Scan(&found.version)
	if err == nil && found.version > latest {
		err = fmt.Errorf("the consent store is at version %d, newer than the %d that this program knows: upgrade consentproxy",
			found.version, latest)
	}
	return found, err
}

// prepareSchema leaves a schema that only its owner may use, whatever the default privileges are.
func prepareSchema(ctx context.Context, conn *pgx.Conn, found installation) error {
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		if found.owner == "" {
			_, err := tx.Exec(ctx, "CREATE SCHEMA consent")
			if sqlState(err) == insufficientPrivilege {
				return found.cannotCreate()
			}
			if err != nil {
				return err
			}
		}
		var roles []string
		err := tx.QueryRow(ctx, `
			SELECT ARRAY(SELECT pg_get_userbyid(a.grantee)::text FROM aclexplode(nspacl) a WHERE a.grantee NOT IN (0, nspowner))
			FROM pg_namespace WHERE nspname = 'consent'`).Scan(&roles)
		if err != nil {
			return err
		}
		grantees := "PUBLIC"
		for _, role := range roles {
			grantees += ", " + sqltext.Quote(role)
		}
		_, err = tx.Exec(ctx, "REVOKE ALL ON SCHEMA consent FROM "+grantees+" CASCADE")
		return err
	})
}
