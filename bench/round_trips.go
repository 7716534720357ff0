package main

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/internal/connection/roundtrips"
)

func (s *stage) roundTripLines() []line {
	const own = "SELECT email, name FROM customers WHERE id = 2"
	send := func(sql string) func(context.Context, *pgconn.PgConn) error {
		return func(ctx context.Context, conn *pgconn.PgConn) error { return conn.Exec(ctx, sql).Close() }
	}
	pipeline := func(ctx context.Context, conn *pgconn.PgConn) error {
		var batch pgconn.Batch
		for range 20 {
			batch.ExecParams(own, nil, nil, nil, nil)
		}
		return conn.ExecBatch(ctx, &batch).Close()
	}
	return []line{
		s.roundTripLine(trial{"a pipeline of 20 with a subject", "portal", false, pipeline}),
		s.roundTripLine(trial{"a string with SET LOCAL", "mailer", false, send("BEGIN; SET LOCAL consent.subject = 'person2@example.com'; " + own + "; " + own + "; COMMIT")}),
		s.roundTripLine(trial{"login and one SELECT", "mailer", true, send(own)}),
	}
}

// trial is work whose round trips to PostgreSQL are counted.
type trial struct {
	name, user string
	withLogin  bool
	do         func(context.Context, *pgconn.PgConn) error
}

func (s *stage) roundTripLine(t trial) line {
	own := gauge{roundTrips, func(ctx context.Context) (round, error) { return s.startCounting(ctx, t, true) }}
	return line{"round trips, " + t.name, "direct", "at most 1 more", func(ctx context.Context) (string, error) {
		var counts [2]float64
		for i, proxied := range []bool{true, false} {
			count, err := s.startCounting(ctx, t, proxied)
			if err == nil {
				counts[i], err = count(ctx)
			}
			if err != nil {
				return "", err
			}
		}
		return fmt.Sprintf("**%+.0f** (%.0f : %.0f)", counts[0]-counts[1], counts[0], counts[1]), nil
	}, own}
}

// startCounting puts a relay before PostgreSQL, which a proxy's own connections go through too.
func (s *stage) startCounting(ctx context.Context, t trial, proxied bool) (round, error) {
	relay, err := roundtrips.Listen(s.direct.addr)
	if err != nil {
		return nil, err
	}
	s.closers.add(relay.Close)
	at := endpoint{addr: relay.Addr(), database: "bench"}
	if proxied {
		if at, err = s.startProxyBefore(ctx, at.url("proxy"), at.database, policy); err != nil {
			return nil, err
		}
	}
	return func(ctx context.Context) (float64, error) {
		conn, err := pgconn.Connect(ctx, at.url(t.user))
		if err != nil {
			return 0, err
		}
		defer conn.Close(ctx)
		count, err := relay.Count(20, 0, func() error {
			if !t.withLogin {
				return t.do(ctx, conn)
			}
			fresh, err := pgconn.Connect(ctx, at.url(t.user))
			if err != nil {
				return err
			}
			defer fresh.Close(ctx)
			return t.do(ctx, fresh)
		})
		return float64(count), err
	}, nil
}
