package integration

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

// The roles that every test can use. None is a superuser.
const (
	appRole     = "app"          // owns each database and its fixture
	proxyRole   = "consentproxy" // has CREATE on each database, and no more
	auditorRole = "dpo"          // has no grants
)

func passwordOf(role string) string { return "password-of-" + role }

func createRoleSQL(role, options string) string {
	return fmt.Sprintf("CREATE ROLE %s LOGIN PASSWORD '%s' %s;", pgx.Identifier{role}.Sanitize(), passwordOf(role), options)
}

var knowVersion sync.Once

func prepareServer(ctx context.Context, server *sandbox.Postgres) (err error) {
	conn, err := pgconn.Connect(ctx, server.SuperuserURL("postgres"))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, conn.Close(ctx)) }()
	knowVersion.Do(func() {
		_, err = fmt.Sscan(strings.ReplaceAll(conn.ParameterStatus("server_version"), ".", " "), &serverVersion)
	})
	return errors.Join(err, conn.Exec(ctx, createRoleSQL(appRole, "")+createRoleSQL(proxyRole, "")+createRoleSQL(auditorRole, "")).Close())
}

// newRole makes a login whose password is passwordOf(name). Options are CREATE ROLE's.
// The role is dropped after the databases that the test makes later.
func newRole(t *testing.T, name, options string) {
	t.Helper()
	asSuperuser(t, "postgres", createRoleSQL(name, options))
	t.Cleanup(func() {
		role := pgx.Identifier{name}.Sanitize()
		asSuperuser(t, "postgres", "DROP OWNED BY "+role, "DROP ROLE "+role)
	})
}

// asSuperuser runs each query string in turn, around the proxy.
func asSuperuser(t *testing.T, database string, queries ...string) {
	t.Helper()
	superuserClient(t, server, database).execAndClose(queries)
}

func (c *client) execAndClose(queries []string) {
	c.t.Helper()
	defer c.close()
	for _, query := range queries {
		c.exec(query)
	}
}

func superuserClient(t *testing.T, server *sandbox.Postgres, database string) *client {
	t.Helper()
	config, err := pgx.ParseConfig(server.SuperuserURL(database))
	check(t, err)
	c, err := dial(t, config, simple)
	check(t, err)
	return c
}

// database is one test's database. Its endpoint leads straight to PostgreSQL.
type database struct {
	endpoint
	name   string
	server *sandbox.Postgres
}

var databaseCount atomic.Int64

// newDatabase makes a database and runs the fixture in it as appRole.
func newDatabase(t *testing.T, fixture string) *database {
	t.Helper()
	db := copyDatabase(t, "template1")
	// Before version 15 the schema is open to everyone and not the owner's.
	db.asSuperuser(t, "ALTER SCHEMA public OWNER TO "+appRole+"; REVOKE CREATE ON SCHEMA public FROM PUBLIC")
	db.exec(t, fixture)
	return db
}

// newPrivateDatabase is newDatabase on a server of its own, for a test that stops or replicates it.
func newPrivateDatabase(t *testing.T, fixture string) *database {
	t.Helper()
	const name = "private"
	own, err := sandbox.Start(deadline(t), sandbox.Options{})
	check(t, err)
	t.Cleanup(func() { check(t, own.Close()) })
	check(t, prepareServer(deadline(t), own))
	superuserClient(t, own, "postgres").execAndClose([]string{"CREATE DATABASE " + name + " OWNER " + appRole, "GRANT CREATE ON DATABASE " + name + " TO " + proxyRole})
	db := &database{endpoint{addr: own.Addr(), database: name}, name, own}
	db.exec(t, fixture)
	return db
}

// replicate restarts a private database's server, and returns the database on a streaming replica.
func (db *database) replicate(t *testing.T) *database {
	t.Helper()
	standby, err := db.server.Standby(deadline(t))
	check(t, err)
	t.Cleanup(func() { check(t, standby.Close()) })
	return &database{endpoint{addr: standby.Addr(), database: db.name}, db.name, standby}
}

// copyDatabase makes a database from another, to which nobody may be connected.
func copyDatabase(t *testing.T, template string) *database {
	t.Helper()
	name := fmt.Sprintf("test%d", databaseCount.Add(1))
	asSuperuser(t, "postgres",
		fmt.Sprintf("CREATE DATABASE %s OWNER %s TEMPLATE %s", name, appRole, template),
		fmt.Sprintf("GRANT CREATE ON DATABASE %s TO %s", name, proxyRole))
	t.Cleanup(func() { asSuperuser(t, "postgres", "DROP DATABASE "+name+" WITH (FORCE)") })
	return &database{endpoint{addr: server.Addr(), database: name}, name, server}
}

// exec runs a query string as appRole, around the proxy.
func (db *database) exec(t *testing.T, query string) {
	t.Helper()
	c := db.connect(t, login{})
	defer c.close()
	c.exec(query)
}

// asSuperuser runs each query string in turn, around the proxy.
func (db *database) asSuperuser(t *testing.T, queries ...string) {
	t.Helper()
	db.superuser(t).execAndClose(queries)
}

// superuser connects around the proxy.
func (db *database) superuser(t *testing.T) *client {
	t.Helper()
	return superuserClient(t, db.server, db.name)
}
