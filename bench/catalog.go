package main

import (
	"context"
	"fmt"
	"strings"
	"syscall"

	"golang.org/x/sync/errgroup"
	"golang.org/x/text/language"
	"golang.org/x/text/message"

	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

const (
	tablesPerSchema = 50
	// tenantTables of each schema have rows. In the first schema, which is on the search path, all have.
	tenantTables = 3
	rowsPerTable = 20
)

// catalogLines come last, since their databases leave the kernel with many files.
func (s *stage) catalogLines() (lines []line) {
	medium, large := s.tables/10, s.tables
	sizes := []int{tablesPerSchema, medium, large}
	lines = append(lines, s.ddlLines(sizes)...)
	lines = append(lines, s.temporaryTableLines(medium, large)...)
	lines = append(lines, s.neighbourLine(medium), s.watchLine(medium), s.watchLine(large))
	for _, tables := range sizes {
		lines = append(lines, s.viewLine(tables))
	}
	return append(lines, s.startUpLine(large), s.tenantLine(large), s.giteaLine())
}

func counted(count int, things string) string {
	return message.NewPrinter(language.English).Sprintf("%d %s", count, things)
}

// catalogServer is started by the first line that needs it.
type catalogServer struct{ postgres *sandbox.Postgres }

func (c *catalogServer) close() {
	if c.postgres != nil {
		_ = c.postgres.Close()
	}
}

// onCatalogServer returns a stage for a database there.
func (s *stage) onCatalogServer(ctx context.Context, database string) (*stage, error) {
	if err := s.once("catalog server", func() (err error) {
		s.catalogs.postgres, err = sandbox.Start(ctx, sandbox.Options{Durable: true, Settings: serverSettings})
		return err
	}); err != nil {
		return nil, err
	}
	there := *s
	there.postgres = s.catalogs.postgres
	there.direct = endpoint{addr: there.postgres.Addr(), database: database}
	return &there, s.once("catalog server's roles", func() error {
		_, err := there.admin(ctx, "postgres", roles)
		return err
	})
}

// withTables returns a stage for a database with so many tables, which the first call builds. It starts no proxy.
func (s *stage) withTables(ctx context.Context, tables int) (*stage, error) {
	database := fmt.Sprint("tables_", tables)
	there, err := s.onCatalogServer(ctx, database)
	if err != nil {
		return nil, err
	}
	return there, s.once(database, func() error { return there.buildCatalog(ctx, tables/tablesPerSchema) })
}

// proxyWithTables is withTables, and starts a proxy that has the first schema classified.
func (s *stage) proxyWithTables(ctx context.Context, tables int) (*stage, error) {
	there, err := s.withTables(ctx, tables)
	if err == nil {
		there.proxy, err = there.startProxyWith(ctx, there.direct.database, catalogPolicy(1, tablesPerSchema))
	}
	return there, err
}

// catalogPolicy classifies the first tables of the first schemas. It restricts mailer, and not app.
func catalogPolicy(schemas, tables int) string {
	var policy strings.Builder
	policy.WriteString("clients:\n  - {user: app, purpose: contractual}\n  - {user: mailer, purpose: marketing}\ntables:\n")
	for schema := range schemas {
		for table := range tables {
			fmt.Fprintf(&policy, "  tenant%d.t%d: {subject: email, columns: {email: pii, account: financial}}\n", schema, table)
		}
	}
	return policy.String()
}

func (s *stage) buildCatalog(ctx context.Context, schemas int) error {
	database := s.direct.database
	if _, err := s.admin(ctx, "postgres", "ALTER SYSTEM SET fsync = off", "SELECT pg_reload_conf()"); err != nil { // only while it loads
		return err
	}
	if _, err := s.admin(ctx, "postgres", "CREATE DATABASE "+database+" OWNER everyone", "GRANT CREATE ON DATABASE "+database+" TO proxy",
		"ALTER DATABASE "+database+" SET search_path = tenant0"); err != nil {
		return err
	}
	stopProxy := s.closers.mark()
	_, err := s.startProxyWith(ctx, database, "tables: {}") // makes the store
	if stopProxy(); err != nil {
		return err
	}
	// A backend slows down as its caches grow, so each makes only a few schemas.
	const schemasPerBackend = 10
	group, building := errgroup.WithContext(ctx)
	group.SetLimit(loaders)
	for first := 0; first < schemas; first += schemasPerBackend {
		group.Go(func() error {
			scripts := []string{"SET ROLE everyone"}
			for schema := first; schema < min(first+schemasPerBackend, schemas); schema++ {
				scripts = append(scripts, schemaSQL(schema))
			}
			_, err := s.admin(building, database, scripts...)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return err
	}
	analyzed, err := s.admin(ctx, database, addConsents(1, rowsPerTable), `SELECT string_agg(oid::regclass::text, ', ') FROM pg_class
		WHERE relkind = 'r' AND relnamespace IN ('pg_catalog'::regnamespace, 'consent'::regnamespace)`)
	if err != nil {
		return err
	}
	_, err = s.admin(ctx, database, "VACUUM ANALYZE "+string(analyzed[0][0]), "CHECKPOINT", "ALTER SYSTEM RESET fsync", "SELECT pg_reload_conf()")
	syscall.Sync() // or the kernel would write the files during a measurement
	return err
}

// schemaSQL makes tables with a key, an index and a foreign key each. Every tenth has a text column, and so a TOAST
// table, and a view, a function and a trigger.
func schemaSQL(schema int) string {
	var sql strings.Builder
	fmt.Fprintf(&sql, "CREATE SCHEMA tenant%d; SET LOCAL search_path = tenant%[1]d;\n", schema)
	sql.WriteString("CREATE FUNCTION touch() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN NEW.changed_at := now(); RETURN NEW; END$$;\n")
	for table := range tablesPerSchema {
		fmt.Fprintf(&sql, `CREATE TABLE t%d (id int PRIMARY KEY, parent_id int REFERENCES t%d, email varchar(100), account varchar(100),
			note varchar(100), amount int, changed_at timestamptz DEFAULT now());
			CREATE INDEX ON t%[1]d (parent_id);`, table, table/2)
		if table%10 == 9 {
			fmt.Fprintf(&sql, `ALTER TABLE t%d ADD body text;
				CREATE VIEW v%[1]d AS SELECT t.id, t.note, parent.email FROM t%[1]d t JOIN t%[2]d parent ON parent.id = t.parent_id;
				CREATE FUNCTION total%[1]d(int) RETURNS bigint LANGUAGE sql STABLE AS 'SELECT sum(amount) FROM t%[1]d WHERE parent_id = $1';
				CREATE TRIGGER touch BEFORE UPDATE ON t%[1]d FOR EACH ROW EXECUTE FUNCTION touch();`, table, table/2)
		}
		if schema == 0 || table < tenantTables {
			fmt.Fprintf(&sql, `INSERT INTO t%d (id, parent_id, email, account, note, amount)
				SELECT i, i, 'person' || i || '@example.com', '%s', 'a note', i FROM generate_series(1, %d) i;`, table, protectedValue, rowsPerTable)
		}
	}
	return sql.String()
}
