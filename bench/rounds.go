package main

import (
	"context"
	"fmt"
	"slices"
)

// round runs one contender briefly, and returns its rate per second.
type round func(context.Context) (float64, error)

// race alternates two contenders after a warm-up. Each ratio is of neighbouring rounds, which share the
// machine's mood.
func (s *stage) race(ours, theirs round) func(context.Context) (string, error) {
	return func(ctx context.Context) (string, error) {
		var rates [2][]float64
		var ratios []float64
		for i := range s.rounds + 1 {
			var pair [2]float64
			for _, side := range []int{i % 2, 1 - i%2} {
				var err error
				if pair[side], err = []round{ours, theirs}[side](ctx); err != nil {
					return "", err
				}
			}
			if i > 0 {
				rates[0], rates[1], ratios = append(rates[0], pair[0]), append(rates[1], pair[1]), append(ratios, pair[0]/pair[1])
			}
		}
		return fmt.Sprintf("**%.2f** (%s : %s per s)", median(ratios), rate(median(rates[0])), rate(median(rates[1]))), nil
	}
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func rate(perSecond float64) string {
	if perSecond < 100 {
		return fmt.Sprintf("%.2f", perSecond)
	}
	return fmt.Sprintf("%.0f", perSecond)
}
