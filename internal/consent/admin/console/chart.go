package console

import (
	"math"
	"net/url"
	"slices"
	"time"

	"github.com/consentproxy/consentproxy/internal/consent/store"
)

// The plot's place in the drawing, in pixels. Across, everything is in percent, so that the
// chart fits any width while its text keeps its size.
const (
	plotBottom = 180
	plotHeight = 170
)

type chart struct {
	Step   string
	Bars   []bar
	Levels []level
	Ticks  []tick
}

type bar struct {
	X, Width  float64
	Y, Height int64
	From      time.Time
	Count     int64
	URL       string
}

type level struct{ Y, Count int64 }

type tick struct {
	X     float64
	Label string
	Minor bool // left out on a narrow screen
}

func newChart(kind store.Kind, s span, period store.Period, counts []int64) *chart {
	c := &chart{Step: s.stepName}
	highest := slices.Max(counts)
	interval := gridInterval(highest)
	top := max(1, (highest+interval-1)/interval) * interval
	for count := int64(0); count <= top; count += interval {
		c.Levels = append(c.Levels, level{plotBottom - count*plotHeight/top, count})
	}
	slots := int64(10 * len(counts))
	for i, count := range counts {
		from, left := period.At(i), int64(10*i)
		if from.Truncate(s.tickEvery).Equal(from) {
			c.Ticks = append(c.Ticks, tick{percent(left+5, slots), from.Format(s.tick), len(c.Ticks)%2 == 1})
		}
		if count > 0 {
			height := max(2, count*plotHeight/top)
			c.Bars = append(c.Bars, bar{
				X: percent(left+1, slots), Width: percent(8, slots), Y: plotBottom - height, Height: height, From: from, Count: count,
				URL: eventsURL(url.Values{
					"event": {string(kind)}, "since": {from.Format(time.RFC3339)}, "until": {period.At(i + 1).Format(time.RFC3339)},
				}),
			})
		}
	}
	return c
}

// gridInterval returns the smallest round number of which five reach highest.
func gridInterval(highest int64) int64 {
	for magnitude := int64(1); ; magnitude *= 10 {
		for _, digit := range []int64{1, 2, 5} {
			if 5*digit*magnitude >= highest {
				return digit * magnitude
			}
		}
	}
}

func percent(part, whole int64) float64 { return math.Round(1e4*float64(part)/float64(whole)) / 100 }
