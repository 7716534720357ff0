package config

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

const (
	kibibyte = 1 << 10
	mebibyte = 1 << 20
	gibibyte = 1 << 30
)

func readLimits(v value) Limits {
	f := v.fields("statement_size", "depth", "memory", "connections", "login_timeout", "drain_timeout", "replica_lag")
	return Limits{
		StatementBytes: f.get("statement_size").size(64*mebibyte, sqltext.MaxBytes),
		Depth:          f.get("depth").count(4000, sqltext.MaxDepth),
		MemoryBytes:    f.get("memory").size(gibibyte, 1024*gibibyte),
		Connections:    f.get("connections").count(2500, 1_000_000),
		LoginTimeout:   f.get("login_timeout").duration(time.Minute, time.Millisecond),
		DrainTimeout:   f.get("drain_timeout").duration(30*time.Second, 0),
		ReplicaLag:     f.get("replica_lag").duration(5*time.Second, 0),
	}
}

func (v value) count(fallback, most int) int {
	return parsed(v, fallback, func(text string) (int, error) {
		n, err := strconv.Atoi(strings.ReplaceAll(text, "_", ""))
		if err != nil || n < 1 || n > most {
			return 0, fmt.Errorf("expected a whole number from 1 to %d, not %q", most, text)
		}
		return n, nil
	})
}

var (
	// Three decimals are left out: 1.024 is a thousand in much of the world.
	sizePattern = regexp.MustCompile(`^(\d+(?:\.\d\d?)?) *(?:([kmg])(?:i?b)?|b?)$`)
	sizeUnits   = map[string]float64{"": 1, "k": kibibyte, "m": mebibyte, "g": gibibyte}
)

// size reads MB as PostgreSQL's settings do: the same as MiB.
func (v value) size(fallback, most int64) int64 {
	return parsed(v, fallback, func(text string) (int64, error) {
		if match := sizePattern.FindStringSubmatch(strings.ToLower(text)); match != nil {
			number, err := strconv.ParseFloat(match[1], 64)
			if bytes := number * sizeUnits[match[2]]; err == nil && bytes >= kibibyte && bytes <= float64(most) {
				return int64(bytes), nil
			}
		}
		return 0, fmt.Errorf("expected a size from 1KiB to %dGiB, as in 64MiB, not %q", most/gibibyte, text)
	})
}

func (v value) duration(fallback, least time.Duration) time.Duration {
	return parsed(v, fallback, func(text string) (time.Duration, error) {
		d, err := time.ParseDuration(strings.NewReplacer(" ", "", "min", "m").Replace(strings.ToLower(text)))
		if err != nil || d < least {
			return 0, fmt.Errorf("expected a time of at least %v with its unit, as in 30s or 2m, not %q", least, text)
		}
		return d, nil
	})
}
