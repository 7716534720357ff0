package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"

	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

func pgbenchCommand(ctx context.Context, script string, args []string) (string, error) {
	binary, err := sandbox.Binary("pgbench")
	if err != nil {
		return "", err
	}
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Stdin = strings.NewReader(script + ";\n")
	out, err := cmd.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("pgbench: %w: %s", err, out)
	}
	return string(out), nil
}

var tps = regexp.MustCompile(`tps = ([\d.]+)`)

func pgbenchArgs(script, protocol string, clients int) []string {
	args := []string{"--no-vacuum", "--protocol", protocol, "--client", strconv.Itoa(clients), "--jobs", strconv.Itoa(min(clients, 2))}
	if script != "" {
		args = append(args, "--file=-")
	}
	return args
}

// pgbench runs a script for a second; the empty one is TPC-B.
func pgbench(url, script, protocol string, clients int, more ...string) round {
	args := slices.Concat(pgbenchArgs(script, protocol, clients), more, []string{"--time=1", url})
	return func(ctx context.Context) (float64, error) {
		// On a busy machine the logins can take the whole second, and then there is no rate.
		for tries := 1; ; tries++ {
			out, err := pgbenchCommand(ctx, script, args)
			if match := tps.FindStringSubmatch(out); match != nil {
				return strconv.ParseFloat(match[1], 64)
			}
			if err != nil || tries == 5 {
				return 0, errors.Join(err, errors.New("pgbench printed no rate: "+out))
			}
		}
	}
}

// job is one piece of work on a connection.
type job func(context.Context, *pgconn.PgConn) error

// repeat does a job on some connections for a second, and at least once.
func repeat(url string, clients int, do job) round {
	return func(ctx context.Context) (float64, error) {
		conns := make([]*pgconn.PgConn, clients)
		for i := range conns {
			var err error
			if conns[i], err = pgconn.Connect(ctx, url); err != nil {
				return 0, err
			}
			defer conns[i].Close(ctx)
		}
		return rateOf(conns, time.Second, do)
	}
}

func rateOf(conns []*pgconn.PgConn, duration time.Duration, do job) (float64, error) {
	var group errgroup.Group
	var done atomic.Int64
	start := time.Now()
	for _, conn := range conns {
		group.Go(func() (err error) {
			for first := true; err == nil && (first || time.Since(start) < duration); first = false {
				err = do(context.Background(), conn) // pgconn would watch any other context with a goroutine
				done.Add(1)
			}
			return err
		})
	}
	err := group.Wait()
	return float64(done.Load()) / time.Since(start).Seconds(), err
}

// connect opens a connection for the rest of the line.
func (s *stage) connect(ctx context.Context, url string) (*pgconn.PgConn, error) {
	conn, err := pgconn.Connect(ctx, url)
	if err == nil {
		s.closers.add(func() { _ = conn.Close(ctx) })
	}
	return conn, err
}

// query runs a statement, and drops its rows as they come.
func query(sql string, wantRows int) job {
	return func(ctx context.Context, conn *pgconn.PgConn) error {
		results, rows := conn.Exec(ctx, sql), 0
		for results.NextResult() {
			for reader := results.ResultReader(); reader.NextRow(); {
				rows++
			}
		}
		if err := results.Close(); err != nil || rows == wantRows {
			return err
		}
		return fmt.Errorf("got %d rows, want %d", rows, wantRows)
	}
}

// counts runs statements of which the last returns one number.
func counts(sql string, want int) job {
	return func(ctx context.Context, conn *pgconn.PgConn) error {
		results, err := conn.Exec(ctx, sql).ReadAll()
		if err != nil {
			return err
		}
		if got := string(results[len(results)-1].Rows[0][0]); got != strconv.Itoa(want) {
			return fmt.Errorf("counted %s, want %d", got, want)
		}
		return nil
	}
}

// refused expects PostgreSQL's own error for a missing privilege.
func refused(sql string) job {
	return func(ctx context.Context, conn *pgconn.PgConn) error {
		err := conn.Exec(ctx, sql).Close()
		if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok && pgErr.Code == "42501" {
			return nil
		}
		return errors.Join(errors.New("the statement was not refused"), err)
	}
}

// denied expects a denial by the proxy.
func denied(sql, reason string) job {
	return func(ctx context.Context, conn *pgconn.PgConn) error {
		err := conn.Exec(ctx, sql).Close()
		if isDenial(err, reason) {
			return nil
		}
		return errors.Join(errors.New("the statement was not denied for "+reason), err)
	}
}

func isDenial(err error, reason string) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && strings.HasPrefix(pgErr.Detail, "reason: "+reason+",")
}

func copyOut(ctx context.Context, conn *pgconn.PgConn) error {
	_, err := conn.CopyTo(ctx, io.Discard, "COPY customers TO STDOUT")
	return err
}

func copyIn(rows int) job {
	return func(ctx context.Context, conn *pgconn.PgConn) error {
		const perChunk = 1000
		chunk := bytes.Repeat([]byte("123456\tperson123456@example.com\tPerson 123456\n"), perChunk)
		chunks := make([]io.Reader, rows/perChunk)
		for i := range chunks {
			chunks[i] = bytes.NewReader(chunk)
		}
		_, err := conn.CopyFrom(ctx, io.MultiReader(chunks...), "COPY intake FROM STDIN")
		return errors.Join(err, conn.Exec(ctx, "TRUNCATE intake").Close())
	}
}

// distinct runs statements that share no shape.
func distinct() job {
	var serial atomic.Int64
	return func(ctx context.Context, conn *pgconn.PgConn) error {
		return query(fmt.Sprintf("SELECT email AS c%d FROM customers WHERE id = 1", serial.Add(1)), 1)(ctx, conn)
	}
}

// beside measures one round while another runs.
func beside(measured, disturbance round) round {
	return func(ctx context.Context) (float64, error) {
		var group errgroup.Group
		group.Go(func() error {
			_, err := disturbance(ctx)
			return err
		})
		rate, err := measured(ctx)
		return rate, errors.Join(err, group.Wait())
	}
}
