package main

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"
)

const (
	// poolSize shares no factor with tenantTables, so every poolSize-th shape leads through all the tables.
	poolSize             = 4
	statementsPerRequest = 5
)

// tenantShapes each return one row for an even id. Those that read email are filtered.
var tenantShapes = func() (shapes []string) {
	for _, template := range []string{
		"SELECT id, note FROM t%d WHERE id = $1",
		"SELECT email FROM t%d WHERE id = $1",
		"SELECT count(*) FROM t%d WHERE parent_id = $1",
		"SELECT id, amount FROM t%d WHERE parent_id = $1 ORDER BY changed_at DESC LIMIT 20",
		"SELECT id, email, note, changed_at FROM t%d WHERE id = $1 LIMIT 1",
		"SELECT 1 AS one FROM t%d WHERE id = $1 AND amount > 0 LIMIT 1",
		"SELECT t.note, parent.note FROM t%d t JOIN t0 parent ON parent.id = t.parent_id WHERE t.id = $1",
		"SELECT max(changed_at), sum(amount) FROM t%d WHERE id <= $1",
		"SELECT lower(email), amount FROM t%d WHERE parent_id = $1 ORDER BY id",
		"SELECT EXISTS (SELECT FROM t%d WHERE parent_id = $1 AND note IS NOT NULL)",
	} {
		for table := range tenantTables {
			shapes = append(shapes, fmt.Sprintf(template, table))
		}
	}
	return shapes
}()

// request chooses a tenant, and runs some of the shapes.
func request(ctx context.Context, conn *pgconn.PgConn, tenant int, shapes []string) error {
	if err := conn.Exec(ctx, fmt.Sprint("SET search_path TO tenant", tenant)).Close(); err != nil {
		return err
	}
	for _, sql := range shapes {
		id := strconv.Itoa(2 + 2*rand.N(rowsPerTable/2))
		result := conn.ExecParams(ctx, sql, [][]byte{[]byte(id)}, nil, nil, nil).Read()
		if result.Err != nil {
			return result.Err
		} else if len(result.Rows) != 1 {
			return fmt.Errorf("%s: got %d rows, want 1", sql, len(result.Rows))
		}
	}
	return nil
}

func (s *stage) tenantLine(tables int) line {
	tenants := tables / tablesPerSchema
	return line{fmt.Sprintf("%s with %d shapes each", counted(tenants, "tenant schemas"), len(tenantShapes)), "one tenant", "≥ 0.8",
		func(ctx context.Context) (string, error) {
			stop := s.closers.mark()
			proxied, err := s.compare(ctx, s.tenantRequests(tables, tenants, true), s.tenantRequests(tables, 1, true))
			if stop(); err != nil {
				return "", err
			}
			direct, err := s.compare(ctx, s.tenantRequests(tables, tenants, false), s.tenantRequests(tables, 1, false))
			if err != nil {
				return "", err
			}
			return fmt.Sprintf("%s; direct %.2f", proxied.result(perSecond), median(direct.ratios)), nil
		}, s.tenantRequests(tables, tenants, true)}
}

// tenantRequests gives the rate of requests on a pool, each for any of the first tenants. Each gauge has a proxy of
// its own, which has seen every shape of every tenant.
func (s *stage) tenantRequests(tables, tenants int, proxied bool) gauge {
	return gauge{perSecond, func(ctx context.Context) (round, error) {
		there, err := s.withTables(ctx, tables)
		if err != nil {
			return nil, err
		}
		at := there.direct
		if proxied {
			if at, err = there.startProxyWith(ctx, at.database, catalogPolicy(tenants, tenantTables)); err != nil {
				return nil, err
			}
		}
		pool := make([]*pgconn.PgConn, poolSize)
		for i := range pool {
			if pool[i], err = s.connect(ctx, at.url("mailer")); err != nil {
				return nil, err
			}
		}
		return func(context.Context) (float64, error) {
			return rateOf(pool, time.Second/2, func(ctx context.Context, conn *pgconn.PgConn) error {
				var shapes [statementsPerRequest]string
				for i := range shapes {
					shapes[i] = tenantShapes[rand.N(len(tenantShapes))]
				}
				return request(ctx, conn, rand.N(tenants), shapes[:])
			})
		}, warmPool(ctx, pool, tenants)
	}}
}

// warmPool shares out the shapes, and runs them for each tenant. So each backend opens every table.
func warmPool(ctx context.Context, pool []*pgconn.PgConn, tenants int) error {
	var group errgroup.Group
	for i, conn := range pool {
		var share []string
		for shape := i; shape < len(tenantShapes); shape += len(pool) {
			share = append(share, tenantShapes[shape])
		}
		group.Go(func() (err error) {
			for tenant := 0; tenant < tenants && err == nil; tenant++ {
				err = request(ctx, conn, tenant, share)
			}
			return err
		})
	}
	return group.Wait()
}
