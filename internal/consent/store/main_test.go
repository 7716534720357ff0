package store

import (
	"context"
	"fmt"
	"log"
	"log/slog"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

const password = "s3cret-pw"

var (
	server    *sandbox.Postgres
	databases atomic.Int32

	_ enforce.Consents = (*Store)(nil)
)

func TestMain(m *testing.M) {
	var err error
	server, err = sandbox.Start(context.Background(), sandbox.Options{Settings: map[string]string{"max_connections": "300"}})
	if err != nil {
		log.Fatal(err)
	}
	code := m.Run()
	if err := server.Close(); err != nil {
		log.Fatal(err)
	}
	os.Exit(code)
}

// fixture is a database of its own, with a login of the same name that has CREATE on it and no more.
type fixture struct {
	t     *testing.T
	name  string
	admin *pgx.Conn
}

func newFixture(t *testing.T, encoding string) *fixture {
	t.Helper()
	f := &fixture{t: t, name: fmt.Sprintf("db%d", databases.Add(1))}
	f.admin = f.connect(server.SuperuserURL("postgres"))
	f.exec("CREATE DATABASE " + f.name + " TEMPLATE template0 ENCODING " + encoding)
	f.exec(fmt.Sprintf("CREATE ROLE %s LOGIN PASSWORD '%s'; GRANT CREATE ON DATABASE %[1]s TO %[1]s", f.name, password))
	must(t, f.admin.Close(t.Context()))
	f.admin = f.connect(server.SuperuserURL(f.name))
	return f
}

// migrated returns a fixture with a store that is ready to use.
func migrated(t *testing.T) (*fixture, *Store) {
	t.Helper()
	f := newFixture(t, "UTF8")
	return f, f.migrate()
}

func (f *fixture) url() string { return server.URL(f.name, password, f.name) }

func (f *fixture) connect(url string) *pgx.Conn {
	f.t.Helper()
	conn, err := pgx.Connect(f.t.Context(), url)
	must(f.t, err)
	f.t.Cleanup(func() { conn.Close(context.Background()) })
	return conn
}

func (f *fixture) open(url string) *Store {
	f.t.Helper()
	s, err := Open(f.t.Context(), url, slog.New(slog.DiscardHandler))
	must(f.t, err)
	f.t.Cleanup(s.Close)
	return s
}

func (f *fixture) migrate() *Store {
	f.t.Helper()
	s := f.open(f.url())
	must(f.t, s.Migrate(f.t.Context()))
	return s
}

// try runs SQL as the superuser.
func (f *fixture) try(sql string) error {
	_, err := f.admin.Exec(f.t.Context(), sql)
	return err
}

func (f *fixture) exec(sql string) {
	f.t.Helper()
	must(f.t, f.try(sql))
}

// lines returns the one text column of a query by the superuser.
func (f *fixture) lines(sql string) []string {
	f.t.Helper()
	rows, err := f.admin.Query(f.t.Context(), sql)
	must(f.t, err)
	lines, err := pgx.CollectRows(rows, pgx.RowTo[string])
	must(f.t, err)
	return lines
}

func grant(t *testing.T, s *Store, g Grant) Consent {
	t.Helper()
	consent, err := s.Grant(t.Context(), g)
	must(t, err)
	return consent
}

func events(t *testing.T, s *Store, filter EventFilter) []Event {
	t.Helper()
	found, err := s.Events(t.Context(), filter)
	must(t, err)
	return found
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t *testing.T, got, want T, options ...cmp.Option) {
	t.Helper()
	if diff := cmp.Diff(want, got, options...); diff != "" {
		t.Errorf("(-want +got):\n%s", diff)
	}
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) || strings.Contains(err.Error(), password) {
		t.Errorf("got error %v, want one with %q and no password", err, part)
	}
}
