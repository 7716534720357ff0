package main

import (
	"context"
	"fmt"
	"math"
	"slices"
)

// round runs one contender briefly, and returns its figure: a rate per second, unless a gauge has another unit.
type round func(context.Context) (float64, error)

// pairs are the figures of two contenders, and the ratio of each two neighbouring rounds.
type pairs struct{ ours, theirs, ratios []float64 }

// alternate runs two contenders in turn after a warm-up. Neighbouring rounds share the machine's mood.
func (s *stage) alternate(ctx context.Context, ours, theirs round) (p pairs, err error) {
	for i := range s.rounds + 1 {
		var pair [2]float64
		for _, side := range []int{i % 2, 1 - i%2} {
			if pair[side], err = []round{ours, theirs}[side](ctx); err != nil {
				return p, err
			}
		}
		if i > 0 {
			p.ours, p.theirs, p.ratios = append(p.ours, pair[0]), append(p.theirs, pair[1]), append(p.ratios, pair[0]/pair[1])
		}
	}
	return p, nil
}

// race prints the ratio of two rates.
func (s *stage) race(ctx context.Context, ours, theirs round) (string, error) {
	p, err := s.alternate(ctx, ours, theirs)
	if err != nil {
		return "", err
	}
	return p.result(perSecond), nil
}

func (p pairs) result(u unit) string {
	return fmt.Sprintf("**%.2f** (%s : %s)", median(p.ratios), figure(median(p.ours)), u.format(median(p.theirs)))
}

// compare starts two gauges, and runs them in turn.
func (s *stage) compare(ctx context.Context, ours, theirs gauge) (pairs, error) {
	first, err := ours.start(ctx)
	if err != nil {
		return pairs{}, err
	}
	second, err := theirs.start(ctx)
	if err != nil {
		return pairs{}, err
	}
	return s.alternate(ctx, first, second)
}

// ratio is a line that compares two gauges of one unit.
func (s *stage) ratio(work, against, target string, ours, theirs gauge) line {
	return line{work, against, target, func(ctx context.Context) (string, error) {
		p, err := s.compare(ctx, ours, theirs)
		if err != nil {
			return "", err
		}
		return p.result(ours.unit), nil
	}, ours}
}

// versus is a line that races the proxy against another contender.
func (s *stage) versus(work, against, target string, ours, theirs round) line {
	return s.ratio(work, against, target, always(perSecond, ours), always(perSecond, theirs))
}

// solo is a line that prints the median of a gauge's rounds.
func (s *stage) solo(work, target string, own gauge) line {
	return s.summary(work, target, own, median)
}

func (s *stage) summary(work, target string, own gauge, summarize func([]float64) float64) line {
	return line{work, "", target, func(ctx context.Context) (string, error) {
		take, err := own.start(ctx)
		figures := make([]float64, s.rounds)
		for i := 0; i < len(figures) && err == nil; i++ {
			figures[i], err = take(ctx)
		}
		return "**" + own.unit.format(summarize(figures)) + "**", err
	}, own}
}

// gauge measures the binary alone, so that two builds can be compared.
type gauge struct {
	unit  unit
	start func(context.Context) (round, error) // what it starts is stopped at the end of the line
}

// always is a gauge that needs no set-up.
func always(u unit, r round) gauge {
	return gauge{u, func(context.Context) (round, error) { return r, nil }}
}

type unit string

const (
	perSecond    unit = "per s" // the only one of which more is better
	milliseconds unit = "ms"
	microseconds unit = "µs"
	roundTrips   unit = "round trips"
	kibibytes    unit = "KiB"
	percent      unit = "%"
)

// gaveUp is the figure of a round that got no answer in time, or whose analysis ran out of budget.
var gaveUp = math.Inf(1)

func (u unit) format(value float64) string {
	if value == gaveUp {
		return "gave up"
	}
	return figure(value) + " " + string(u)
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func mean(values []float64) (mean float64) {
	for _, value := range values {
		mean += value / float64(len(values))
	}
	return mean
}

func figure(value float64) string {
	if value < 100 {
		return fmt.Sprintf("%.2f", value)
	}
	return fmt.Sprintf("%.0f", value)
}
