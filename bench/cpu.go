package main

import (
	"context"
	"fmt"
	"regexp"
	"strconv"

	"github.com/prometheus/procfs"
)

// clockTick is the unit of the times in /proc/PID/stat, in microseconds.
const clockTick = 1e4

// userTimeLine divides the means of longer rounds, since the kernel only samples whether a process is in user mode.
func (s *stage) userTimeLine() line {
	ours, theirs := userTime(s.proxy), userTime(s.bouncer)
	return line{"user time, " + cell("point SELECT", "prepared", 16), "PgBouncer's", "≤ 2", func(ctx context.Context) (string, error) {
		p, err := s.alternate(ctx, ours, theirs)
		if err != nil {
			return "", err
		}
		return fmt.Sprintf("**%.2f** (%s : %s µs)", mean(p.ours)/mean(p.theirs), figure(mean(p.ours)), figure(mean(p.theirs))), nil
	}, always(microseconds, ours)}
}

var processed = regexp.MustCompile(`actually processed: ([1-9]\d*)`)

// userTime returns the microseconds that a relay spends outside the kernel for each prepared point SELECT.
func userTime(relay endpoint) round {
	args := append(pgbenchArgs(lookUp("customers"), "prepared", 16), "--time=2", relay.url("app"))
	return func(ctx context.Context) (float64, error) {
		before, err := processStat(relay.pid)
		if err != nil {
			return 0, err
		}
		out, err := pgbenchCommand(ctx, lookUp("customers"), args)
		if err != nil {
			return 0, err
		}
		after, err := processStat(relay.pid)
		if err != nil {
			return 0, err
		}
		match := processed.FindStringSubmatch(out)
		if match == nil {
			return 0, fmt.Errorf("pgbench ran no statement: %s", out)
		}
		statements, err := strconv.ParseFloat(match[1], 64)
		return float64(after.UTime-before.UTime) * clockTick / statements, err
	}
}

func processStat(pid int) (procfs.ProcStat, error) {
	process, err := procfs.NewProc(pid)
	if err != nil {
		return procfs.ProcStat{}, fmt.Errorf("CPU times come from Linux's /proc: %w", err)
	}
	return process.Stat()
}
