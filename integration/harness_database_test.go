package integration

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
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

func prepareServer(ctx context.Context) (err error) {
	conn, err := pgconn.Connect(ctx, server.SuperuserURL("postgres"))
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, conn.Close(ctx)) }()
	results, err := conn.Exec(ctx, "SELECT current_setting('server_version_num')::int / 10000;"+
		createRoleSQL(appRole, "")+createRoleSQL(proxyRole, "")+createRoleSQL(auditorRole, "")).ReadAll()
	if err != nil {
		return err
	}
	serverVersion, err = strconv.Atoi(string(results[0].Rows[0][0]))
	return err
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
	c := superuserClient(t, database)
	defer c.close()
	for _, query := range queries {
		c.exec(query)
	}
}

func superuserClient(t *testing.T, database string) *client {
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
	name string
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

// copyDatabase makes a database from another, to which nobody may be connected.
func copyDatabase(t *testing.T, template string) *database {
	t.Helper()
	name := fmt.Sprintf("test%d", databaseCount.Add(1))
	asSuperuser(t, "postgres",
		fmt.Sprintf("CREATE DATABASE %s OWNER %s TEMPLATE %s", name, appRole, template),
		fmt.Sprintf("GRANT CREATE ON DATABASE %s TO %s", name, proxyRole))
	t.Cleanup(func() { asSuperuser(t, "postgres", "DROP DATABASE "+name+" WITH (FORCE)") })
	return &database{endpoint{addr: server.Addr(), database: name}, name}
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
	asSuperuser(t, db.name, queries...)
}

// superuser connects around the proxy.
func (db *database) superuser(t *testing.T) *client {
	t.Helper()
	return superuserClient(t, db.name)
}
