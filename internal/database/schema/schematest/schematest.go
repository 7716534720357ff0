// Package schematest gives each test that reads system catalogs a database of its own.
package schematest

import (
	"context"
	"fmt"
	"log"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

const password = "s3cret-pw"

var (
	server    *sandbox.Postgres
	databases atomic.Int32
)

// Main runs a package's tests around one server, and returns their exit code.
func Main(m *testing.M) int {
	var err error
	if server, err = sandbox.Start(context.Background(), sandbox.Options{}); err != nil {
		log.Print(err)
		return 1
	}
	defer server.Close()
	return m.Run()
}

// Server returns the server that Main started.
func Server() *sandbox.Postgres { return server }

// Database is a new database, with a login of the same name that has CREATE on it and nothing else.
type Database struct {
	Name  string
	Admin *pgx.Conn // the superuser's
	t     testing.TB
}

// New creates a UTF-8 database and runs setUp in it as the superuser.
func New(t testing.TB, setUp string) *Database {
	t.Helper()
	return NewEncoded(t, "UTF8", setUp)
}

// NewEncoded is New with another server encoding.
func NewEncoded(t testing.TB, encoding, setUp string) *Database {
	t.Helper()
	d := &Database{Name: fmt.Sprintf("db%d", databases.Add(1)), t: t}
	d.Admin = d.connect(server.SuperuserURL("postgres"))
	d.Exec(fmt.Sprintf("CREATE DATABASE %s TEMPLATE template0 ENCODING '%s' LOCALE 'C'", d.Name, encoding))
	d.Exec(fmt.Sprintf("CREATE ROLE %s LOGIN PASSWORD '%s'; GRANT CREATE ON DATABASE %[1]s TO %[1]s", d.Name, password))
	Must(t, d.Admin.Close(t.Context()))
	d.Admin = d.Superuser()
	d.Exec(setUp)
	return d
}

// URL returns the unprivileged login's URL.
func (d *Database) URL() string { return server.URL(d.Name, password, d.Name) }

// Login opens a connection as the unprivileged login.
func (d *Database) Login() *pgx.Conn { return d.connect(d.URL()) }

// Superuser opens another connection as the superuser.
func (d *Database) Superuser() *pgx.Conn { return d.connect(server.SuperuserURL(d.Name)) }

func (d *Database) connect(url string) *pgx.Conn {
	d.t.Helper()
	conn, err := pgx.Connect(d.t.Context(), url+"&client_encoding=UTF8")
	Must(d.t, err)
	d.t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

// Exec runs statements as the superuser.
func (d *Database) Exec(sql string) {
	d.t.Helper()
	Exec(d.t, d.Admin, sql)
}

// Exec runs statements on a connection.
func Exec(t testing.TB, conn *pgx.Conn, sql string) {
	t.Helper()
	if err := conn.PgConn().Exec(t.Context(), sql).Close(); err != nil {
		t.Fatalf("%.120s: %v", sql, err)
	}
}

// Must ends the test at an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
