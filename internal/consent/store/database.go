package store

import (
	"context"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// database is a pool whose calls are bounded in time, outlast a restart, and explain their errors.
type database struct {
	pool *pgxpool.Pool
}

func openDatabase(ctx context.Context, config *pgxpool.Config) (*database, error) {
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	return &database{pool: pool}, nil
}

// close gives up waiting after a second: pgx spends 15 on a connection whose server has stopped answering.
func (d *database) close() {
	closed := make(chan struct{})
	go func() {
		d.pool.Close()
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(time.Second):
	}
}

func closeAll(pools ...*database) {
	var group sync.WaitGroup
	for _, db := range pools {
		group.Go(db.close)
	}
	group.Wait()
}

// work is one call's use of a connection. It must be safe to repeat: a connection can be lost after the commit.
type work func(ctx context.Context, conn *pgx.Conn) error

func (d *database) run(ctx context.Context, timeout time.Duration, do work) error {
	bounded, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	stale, err := d.attempt(bounded, do)
	if stale && bounded.Err() == nil {
		d.pool.Reset() // what ended this connection has probably ended the idle ones
		_, err = d.attempt(bounded, do)
	}
	if err != nil && ctx.Err() != nil {
		return ctx.Err()
	}
	return d.explain(err)
}

// attempt reports as stale a connection that was lost, or whose server is no longer the primary.
func (d *database) attempt(ctx context.Context, do work) (stale bool, err error) {
	conn, err := d.pool.Acquire(ctx)
	if err != nil {
		return false, err
	}
	defer conn.Release()
	err = do(ctx, conn.Conn())
	return err != nil && (conn.Conn().IsClosed() || sqlState(err) == readOnlyTransaction), err
}

// collect runs one query and returns its rows.
func collect[T any](ctx context.Context, d *database, timeout time.Duration, scan pgx.RowToFunc[T], sql string, args ...any) ([]T, error) {
	var values []T
	err := d.run(ctx, timeout, func(ctx context.Context, conn *pgx.Conn) error {
		rows, err := conn.Query(ctx, sql, args...)
		if err == nil {
			values, err = pgx.CollectRows(rows, scan)
		}
		return err
	})
	return values, err
}
