package main

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// The directions in which a span counts from now.
const (
	future = 1
	past   = -1
)

var calendarSpan = regexp.MustCompile(`^(\d{1,5})(d|w|mo|y|m)$`)

// parseMoment reads a span from now, a date (its start, in UTC) or an RFC 3339 time.
func parseMoment(text string, now time.Time, direction int) (time.Time, error) {
	text = strings.TrimSpace(text)
	for _, layout := range []string{time.RFC3339, time.DateOnly} {
		if moment, err := time.Parse(layout, strings.ToUpper(text)); err == nil {
			return moment, nil
		}
	}
	span := strings.ToLower(text)
	if match := calendarSpan.FindStringSubmatch(span); match != nil {
		n, _ := strconv.Atoi(match[1]) // at most five digits
		switch n *= direction; match[2] {
		case "d":
			return now.UTC().AddDate(0, 0, n), nil
		case "w":
			return now.UTC().AddDate(0, 0, 7*n), nil
		case "mo":
			return now.UTC().AddDate(0, n, 0), nil
		case "y":
			return now.UTC().AddDate(n, 0, 0), nil
		}
		if direction == future { // a consent that lasts 6 minutes instead of 6 months would go unnoticed
			return time.Time{}, fmt.Errorf("%q could be minutes or months; write %smin or %[2]smo", text, match[1])
		}
	}
	if d, err := time.ParseDuration(strings.Replace(span, "min", "m", 1)); err == nil && d >= 0 {
		return now.Add(time.Duration(direction) * d), nil
	}
	return time.Time{}, fmt.Errorf("cannot read %q; write a span (12h, 90d, 6mo, 1y), a date (2030-12-31), "+
		"or a time with its zone (2030-12-31T18:00:00Z)", text)
}
