package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/prometheus/procfs"
)

// useTables starts a proxy, and reads each table of the first schema under a restricted purpose.
func (s *stage) useTables(ctx context.Context, tables int) (*stage, error) {
	there, err := s.proxyWithTables(ctx, tables)
	if err != nil {
		return nil, err
	}
	conn, err := s.connect(ctx, there.proxy.url("mailer"))
	for table := 0; table < tablesPerSchema && err == nil; table++ {
		err = query(fmt.Sprintf("SELECT email FROM t%d WHERE id = 2", table), 1)(ctx, conn)
	}
	return there, err
}

// startUpLine prints the worst of three starts.
func (s *stage) startUpLine(tables int) line {
	start := func(ctx context.Context) (elapsed time.Duration, peakBytes uint64, err error) {
		if _, err := s.withTables(ctx, tables); err != nil {
			return 0, 0, err
		}
		defer s.closers.mark()()
		began := time.Now()
		there, err := s.useTables(ctx, tables)
		if err != nil {
			return 0, 0, err
		}
		elapsed = time.Since(began)
		time.Sleep(time.Second) // for whatever it has put off
		peakBytes, err = peakResident(there.proxy.pid)
		return elapsed, peakBytes, err
	}
	return line{fmt.Sprintf("start-up and memory, %s of which %d are used", counted(tables, "tables"), tablesPerSchema), "", "≤ 5 s, ≤ 150 MB",
		func(ctx context.Context) (string, error) {
			var longest time.Duration
			var largest uint64
			for range min(3, s.rounds) {
				elapsed, peak, err := start(ctx)
				if err != nil {
					return "", err
				}
				longest, largest = max(longest, elapsed), max(largest, peak)
			}
			return fmt.Sprintf("**%.2f s**, **%d MB**", longest.Seconds(), largest/1e6), nil
		}, always(milliseconds, func(ctx context.Context) (float64, error) {
			elapsed, _, err := start(ctx)
			return elapsed.Seconds() * 1e3, err
		})}
}

// watchLine takes one long round, since a median of short ones would hide work that is done now and then.
func (s *stage) watchLine(tables int) line {
	watch := func(ctx context.Context) (float64, error) { return s.watchingShare(ctx, tables) }
	return line{"watching the catalog, 5 INSERTs a second, " + counted(tables, "tables"), "one core", "≤ 2 %", func(ctx context.Context) (string, error) {
		share, err := watch(ctx)
		return "**" + percent.format(share) + "**", err
	}, always(percent, watch)}
}

// watchingShare returns the percentage of a core that the proxy and its own backends take.
func (s *stage) watchingShare(ctx context.Context, tables int) (float64, error) {
	const perSecond = 5
	defer s.closers.mark()()
	there, err := s.useTables(ctx, tables)
	if err != nil {
		return 0, err
	}
	writer, err := s.connect(ctx, there.proxy.url("app"))
	if err != nil {
		return 0, err
	}
	observer, err := s.connect(ctx, there.postgres.SuperuserURL("postgres"))
	if err != nil {
		return 0, err
	}
	ticker := time.NewTicker(time.Second / perSecond)
	defer ticker.Stop()
	writeFor := func(seconds int) (ticks uint, err error) {
		for range seconds * perSecond {
			<-ticker.C
			if err := query("INSERT INTO t10 (id, note) SELECT max(id) + 1, 'a note' FROM t10", 0)(ctx, writer); err != nil {
				return 0, err
			}
		}
		return ticksWithBackends(ctx, there.proxy.pid, observer)
	}
	before, err := writeFor(1)
	if err != nil {
		return 0, err
	}
	start := time.Now()
	after, err := writeFor(s.rounds + 1)
	return 100 * (float64(after) - float64(before)) * clockTick / float64(time.Since(start).Microseconds()), err
}

// ticksWithBackends returns the CPU time of the only proxy before a server, of its own backends, and of all backends
// that have ended.
func ticksWithBackends(ctx context.Context, proxy int, observer *pgconn.PgConn) (uint, error) {
	backends := observer.ExecParams(ctx, "SELECT pid FROM pg_stat_activity WHERE usename = 'proxy'", nil, nil, nil, nil).Read()
	if backends.Err != nil {
		return 0, backends.Err
	}
	own, err := processStat(int(observer.PID()))
	if err != nil {
		return 0, err
	}
	postmaster, err := processStat(own.PPID)
	if err != nil {
		return 0, err
	}
	pids, ticks := []int{proxy}, uint(postmaster.CUTime+postmaster.CSTime)
	for _, row := range backends.Rows {
		pid, _ := strconv.Atoi(string(row[0])) // a bad one fails below
		pids = append(pids, pid)
	}
	for _, pid := range pids {
		stat, err := processStat(pid)
		if err != nil {
			return 0, err
		}
		ticks += stat.UTime + stat.STime
	}
	return ticks, nil
}

func peakResident(pid int) (bytes uint64, err error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return 0, err
	}
	status, err := process.NewStatus()
	return status.VmHWM, err
}

// protectedValue is in the column account, which marketing may not read.
const protectedValue = "protected"

// viewLine prints the longest of its rounds.
func (s *stage) viewLine(tables int) line {
	own := gauge{milliseconds, func(ctx context.Context) (round, error) {
		there, err := s.useTables(ctx, tables)
		if err != nil {
			return nil, err
		}
		owner, err := s.connect(ctx, there.direct.url("app")+"&role=everyone")
		if err != nil {
			return nil, err
		}
		reader, err := s.connect(ctx, there.proxy.url("mailer"))
		return func(ctx context.Context) (float64, error) { return s.exposure(ctx, owner, reader) }, err
	}}
	return s.summary("a view redefined around the proxy, "+counted(tables, "tables"), "no protected value after 1000 ms", own, slices.Max)
}

// exposure points a view that is in use at a protected column, and returns the milliseconds from the commit to the last
// answer with its value.
func (s *stage) exposure(ctx context.Context, owner, reader *pgconn.PgConn) (float64, error) {
	var lastSeen time.Time
	// redefine reads the view until its new definition has taken effect.
	redefine := func(column string, hasEffect func(error) bool) (committed time.Time, err error) {
		if err := statements("CREATE OR REPLACE VIEW shown AS SELECT id, "+column+" AS note FROM t0")(ctx, owner); err != nil {
			return committed, err
		}
		for committed = time.Now(); time.Since(committed) < 3*s.patience; time.Sleep(2 * time.Millisecond) {
			results, err := reader.Exec(ctx, "SELECT note FROM shown WHERE id = 2").ReadAll()
			if len(results) == 1 && len(results[0].Rows) == 1 && string(results[0].Rows[0][0]) == protectedValue {
				lastSeen = time.Now()
			}
			if _, isRefusal := errors.AsType[*pgconn.PgError](err); err != nil && !isRefusal {
				return committed, err
			} else if hasEffect(err) {
				return committed, nil
			}
		}
		return committed, errors.New("the proxy did not notice the view's new definition")
	}
	if _, err := redefine("note", func(err error) bool { return err == nil }); err != nil {
		return 0, err
	}
	time.Sleep(rand.N(time.Second / 4)) // so that the change comes at any moment between two checks
	committed, err := redefine("account", func(err error) bool { return isDenial(err, "purpose_forbidden") })
	return max(0, lastSeen.Sub(committed).Seconds()*1e3), err
}
