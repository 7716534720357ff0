package main

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// serialName numbers the tables that lines create, so that no statement about one has been seen before.
var serialName atomic.Int64

// statements sends each statement by itself.
func statements(list ...string) job {
	return func(ctx context.Context, conn *pgconn.PgConn) error {
		for _, sql := range list {
			if err := conn.Exec(ctx, sql).Close(); err != nil {
				return err
			}
		}
		return nil
	}
}

func inOrder(jobs ...job) job {
	return func(ctx context.Context, conn *pgconn.PgConn) error {
		for _, do := range jobs {
			if err := do(ctx, conn); err != nil {
				return err
			}
		}
		return nil
	}
}

func inTransaction(jobs ...job) job {
	return inOrder(statements("BEGIN"), inOrder(jobs...), statements("COMMIT"))
}

func createAlterDrop(ctx context.Context, conn *pgconn.PgConn) error {
	table := fmt.Sprint("scratch", serialName.Add(1))
	return statements("CREATE TABLE "+table+" (id int PRIMARY KEY, name varchar(100))", "ALTER TABLE "+table+" ADD COLUMN amount int", "DROP TABLE "+table)(ctx, conn)
}

// Everyone whom these read has consented, so the proxy returns as many rows as the server does.
var (
	withTemporaryTable = withTemporary("id int PRIMARY KEY, note text")
	// This one has a single file, so the server does next to nothing.
	withBareTemporaryTable = withTemporary("id int")
	ordinaryTransaction    = inTransaction(query("SELECT email FROM t0 WHERE id = 2", 1))
)

func withTemporary(columns string) job {
	return inTransaction(
		statements("CREATE TEMPORARY TABLE picked ("+columns+") ON COMMIT DROP", "INSERT INTO picked (id) SELECT id FROM t1 WHERE amount IN (2, 4, 6)"),
		query("SELECT email FROM t0 JOIN picked USING (id)", 3))
}

// session is work on one connection that lasts for the whole line.
type session struct {
	user        string
	first, each job // first may be nil
}

// timeSession gives the milliseconds for each piece of a session's work, in rounds of a quarter of a second.
func (s *stage) timeSession(work session, tables int, proxied bool) gauge {
	return gauge{milliseconds, func(ctx context.Context) (round, error) {
		at, err := s.reachTables(ctx, tables, proxied)
		if err != nil {
			return nil, err
		}
		conn, err := s.connect(ctx, at.url(work.user))
		if err == nil && work.first != nil {
			err = work.first(ctx, conn)
		}
		return func(context.Context) (float64, error) {
			rate, err := rateOf([]*pgconn.PgConn{conn}, time.Second/4, work.each)
			return 1e3 / rate, err
		}, err
	}}
}

func (s *stage) reachTables(ctx context.Context, tables int, proxied bool) (endpoint, error) {
	prepare := s.withTables
	if proxied {
		prepare = s.proxyWithTables
	}
	there, err := prepare(ctx, tables)
	switch {
	case err != nil:
		return endpoint{}, err
	case proxied:
		return there.proxy, nil
	}
	return there.direct, nil
}

func (s *stage) growthLine(name string, work session, medium, large int) line {
	return s.ratio(name+", "+counted(large, "tables"), counted(medium, "tables"), "≤ 2", s.timeSession(work, large, true), s.timeSession(work, medium, true))
}

func (s *stage) ddlLines(sizes []int) (lines []line) {
	for _, kind := range []struct {
		name string
		do   job
	}{{"CREATE, ALTER, DROP", createAlterDrop}, {"CREATE, ALTER, DROP in a transaction", inTransaction(createAlterDrop)}} {
		work := session{user: "app", each: kind.do}
		for _, tables := range sizes {
			lines = append(lines, s.ratio(kind.name+", "+counted(tables, "tables"), "direct", "≤ 5", s.timeSession(work, tables, true), s.timeSession(work, tables, false)))
		}
		work.user = "mailer"
		restricted := s.ratio(kind.name+", restricted purpose, "+counted(sizes[1], "tables"), "direct", "", s.timeSession(work, sizes[1], true), s.timeSession(work, sizes[1], false))
		lines = append(lines, s.growthLine(kind.name, session{user: "app", each: kind.do}, sizes[1], sizes[2]), restricted,
			s.growthLine(kind.name+", restricted purpose", work, sizes[1], sizes[2]))
	}
	return lines
}

func (s *stage) temporaryTableLines(medium, large int) (lines []line) {
	const during, after = "a transaction with a temporary table", "ordinary transactions after a temporary table"
	temporary := session{user: "mailer", each: withTemporaryTable}
	afterwards := session{user: "mailer", first: withTemporaryTable, each: ordinaryTransaction}
	never := session{user: "mailer", each: ordinaryTransaction}
	for _, tables := range []int{medium, large} {
		size := ", " + counted(tables, "tables")
		lines = append(lines,
			s.ratio(during+size, "direct", "≤ 3", s.timeSession(temporary, tables, true), s.timeSession(temporary, tables, false)),
			s.ratio(after+size, "a connection that had none", "about 1", s.timeSession(afterwards, tables, true), s.timeSession(never, tables, true)))
	}
	bare := session{user: "mailer", each: withBareTemporaryTable}
	lines = append(lines, s.ratio(during+" of one integer, "+counted(medium, "tables"), "direct", "≤ 3", s.timeSession(bare, medium, true), s.timeSession(bare, medium, false)))
	return append(lines, s.growthLine(during, temporary, medium, large), s.growthLine(after, afterwards, medium, large))
}

// missingTable expects PostgreSQL's error for one.
func missingTable(ctx context.Context, conn *pgconn.PgConn) error {
	err := conn.Exec(ctx, fmt.Sprint("SELECT * FROM missing", serialName.Add(1))).Close()
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok && pgErr.Code == "42P01" {
		return nil
	}
	return errors.Join(errors.New("the table was not reported as missing"), err)
}

// neighbourLine has a restricted client read a column that needs no filter, so that the server does the same on both sides.
func (s *stage) neighbourLine(tables int) line {
	victim := func(at endpoint) round {
		flood := inOrder(statements("TRUNCATE staging"), withTemporaryTable, missingTable)
		return beside(pgbench(at.url("mailer"), fmt.Sprintf("\\set id random(1, %d)\nSELECT note FROM t0 WHERE id = :id", rowsPerTable), "simple", 1),
			repeat(at.url("mailer"), 1, flood))
	}
	ours := gauge{perSecond, func(ctx context.Context) (round, error) {
		there, err := s.proxyWithTables(ctx, tables)
		if err != nil {
			return nil, err
		}
		_, err = there.admin(ctx, there.direct.database, "SET ROLE everyone; CREATE TABLE IF NOT EXISTS staging (id int)")
		return victim(there.proxy), err
	}}
	theirs := gauge{perSecond, func(ctx context.Context) (round, error) {
		there, err := s.withTables(ctx, tables)
		if err != nil {
			return nil, err
		}
		err = there.startBouncer(ctx)
		return victim(there.bouncer), err
	}}
	return s.ratio("one client, while another floods TRUNCATE, temporary and missing tables, "+counted(tables, "tables"), "PgBouncer", "", ours, theirs)
}
