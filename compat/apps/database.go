package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

const (
	appRole   = "app"
	proxyRole = "consentproxy"

	seedDatabase = "seed"
	runDatabase  = "run" // a new copy of the seed for each run
)

// endpoint is a way to a database on loopback: direct, or through the proxy.
type endpoint struct {
	Port       int
	Name, User string
}

func (e endpoint) url() string {
	return fmt.Sprintf("postgres://%s:%s@%s/%s?sslmode=disable", e.User, password, address(e.Port), e.Name)
}

// cluster is one application's PostgreSQL.
type cluster struct{ *sandbox.Postgres }

// startCluster starts a server with the two roles and an empty seed database.
func startCluster(ctx context.Context) (cluster, error) {
	// An ANALYZE at a chance moment could change a plan, and so the order of rows.
	server, err := sandbox.Start(ctx, sandbox.Options{Settings: map[string]string{"autovacuum": "off", "jit": "off"}})
	if err != nil {
		return cluster{}, err
	}
	c := cluster{server}
	err = c.execute(ctx,
		"CREATE ROLE "+appRole+" LOGIN PASSWORD '"+password+"'",
		"CREATE ROLE "+proxyRole+" LOGIN PASSWORD '"+password+"'",
		"CREATE DATABASE "+seedDatabase+" OWNER "+appRole)
	if err != nil {
		return cluster{}, errors.Join(err, c.Close())
	}
	return c, nil
}

func (c cluster) endpoint(database, user string) endpoint {
	return endpoint{Port: c.Port, Name: database, User: user}
}

// reset makes the run database a copy of the seed.
func (c cluster) reset(ctx context.Context) error {
	err := c.execute(ctx,
		"DROP DATABASE IF EXISTS "+runDatabase+" WITH (FORCE)",
		"CREATE DATABASE "+runDatabase+" TEMPLATE "+seedDatabase+" OWNER "+appRole,
		"GRANT CREATE ON DATABASE "+runDatabase+" TO "+proxyRole)
	if err != nil {
		return err
	}
	// The proxy looks people up with its own login.
	return c.withConn(ctx, runDatabase, func(conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "GRANT SELECT ON ALL TABLES IN SCHEMA public TO "+proxyRole)
		return err
	})
}

func (c cluster) execute(ctx context.Context, statements ...string) error {
	return c.withConn(ctx, "postgres", func(conn *pgx.Conn) error {
		for _, sql := range statements {
			if _, err := conn.Exec(ctx, sql); err != nil {
				return fmt.Errorf("%s: %w", sql, err)
			}
		}
		return nil
	})
}

// withConn lends a direct connection as the superuser.
func (c cluster) withConn(ctx context.Context, database string, use func(*pgx.Conn) error) error {
	conn, err := pgx.Connect(ctx, c.SuperuserURL(database))
	if err != nil {
		return err
	}
	return errors.Join(use(conn), conn.Close(ctx))
}
