package main

import (
	"context"
	"fmt"
	"io"
	"slices"
)

const (
	tolerance    = 1.05 // how far a median may move before the line is marked
	fewestRounds = 5    // fewer often agree by chance
)

// compareWithBaseline runs each line on two builds in turn, before the same PostgreSQL.
func (s *stage) compareWithBaseline(ctx context.Context, out io.Writer) (err error) {
	old := *s
	old.binary = s.baseline
	if old.proxy, err = old.startProxy(ctx, "bench", ""); err != nil {
		return fmt.Errorf("the baseline: %w", err)
	}
	fmt.Fprintln(out, "| work | new | baseline | new ÷ baseline | least and most | |\n|---|---|---|---|---|---|")
	oldLines := old.lines()
	return s.eachLine(func(i int, l line) error {
		ours, err := l.own.start(ctx)
		if err != nil {
			return err
		}
		theirs, err := oldLines[i].own.start(ctx)
		if err != nil {
			return fmt.Errorf("the baseline: %w", err)
		}
		p, err := s.alternate(ctx, ours, func(ctx context.Context) (float64, error) {
			value, err := theirs(ctx)
			if err != nil {
				err = fmt.Errorf("the baseline: %w", err)
			}
			return value, err
		})
		if err == nil {
			fmt.Fprintf(out, "| %s | %s |\n", l.work, p.cells(l.own.unit))
		}
		return err
	})
}

// cells prints the columns after "work".
func (p pairs) cells(u unit) string {
	ours, theirs := median(p.ours), median(p.theirs)
	ratios := fmt.Sprintf("**%.2f** | %.2f–%.2f", median(p.ratios), slices.Min(p.ratios), slices.Max(p.ratios))
	if ours == gaveUp || theirs == gaveUp {
		ratios = " | "
	}
	return fmt.Sprintf("%s | %s | %s | %s", u.format(ours), u.format(theirs), ratios, p.verdict(u))
}

// verdict is "worse" or "better" if every round says so, and the median does by more than the tolerance.
func (p pairs) verdict(u unit) string {
	more, less := "worse", "better"
	if u == perSecond {
		more, less = less, more
	}
	switch middle := median(p.ratios); {
	case len(p.ratios) < fewestRounds:
		return ""
	case slices.Min(p.ratios) > 1 && middle > tolerance:
		return more
	case slices.Max(p.ratios) < 1 && middle < 1/tolerance:
		return less
	default:
		return ""
	}
}
