package importer

import (
	"strings"
	"testing"
	"time"
)

func TestDateSpellings(t *testing.T) {
	for _, c := range []struct {
		order DateOrder
		want  string // the moment in UTC, or part of the error
		cells []string
	}{
		{"", "2025-03-04T00:00:00Z", []string{"2025-03-04", "2025/3/4", "20250304", "04.03.2025", "4 March 2025", "4-Mar-25",
			"March 4th, 2025", "Tue, 04 Mar 2025", "45720", "2025-03-04 12:00 AM", "1741046400", "1741046400000"}},
		{"", "2025-03-14T18:00:00Z", []string{"2025-03-14 18:00:00", "2025-03-14 19:00:00+01", "2025-03-14T12:30:00-0530", "14/03/2025 18:00",
			"3/14/2025 6:00\u202fPM", "2025-03-14 18:00:00 UTC", "20250314T180000Z", "45730,75", "Fri, 14 Mar 2025 18:00:00 GMT"}},
		{"", "2025-03-14T18:00:00Z", []string{"2025-03-14 19:00:00 +0100 CET", "2025-03-14 23:30:00 +0530 IST", "2025-03-14 15:00:00 -0300 -03",
			"2025-03-14 18:00:00 +0000 +0000", "2025-03-14 18:00:00 +0000 UTC m=+0.000012", "2025-03-14 19:00 CET", "2025-03-14 2:00pm EDT",
			"2025-03-14 19:00:00 Europe/Berlin", "2025-03-14T19:00:00+01:00[Europe/Berlin]", "2025-03-14 10:00:00 (UTC-8)", "Fri Mar 14 19:00:00 CET 2025",
			"Fri Mar 14 2025 19:00:00 GMT+0100 (Central European Standard Time)", "Fri, Mar 14, 2025, 06:00PM", "1741975200000000", "1741975200.0"}},
		{"", "2025-03-04T01:02:03.123456Z", []string{"2025-03-04 01:02:03.123456", "1741050123.123456"}},
		{DayFirst, "2025-04-03T00:00:00Z", []string{"03/04/2025", "3/4/25", "2025-04-03"}},
		{MonthFirst, "2025-03-04T00:00:00Z", []string{"03/04/2025", "03.04.2025"}},
		{YearFirst, "2025-03-04T00:00:00Z", []string{"25/03/04"}},
		{"", "--date-order", []string{"03/04/2025", "3-4-2025 10:00", "13/04/25"}},
		{MonthFirst, "under --date-order mdy", []string{"14/03/2025"}},
		{"", "is not a date", []string{"2025-02-30", "yes", "2025", "2025-03-04 25:00", "2025-03-04 10:00 XYZ", "2025-03-04 10:00 IST", "4 Foo 2025"}},
		{"", "no date", []string{"", "NULL", `\N`, "0000-00-00"}},
	} {
		for _, cell := range c.cells {
			got := "no date"
			if moment, err := (calendar{c.order, time.UTC}).parse(cell); err != nil {
				got = err.Error()
			} else if moment != nil {
				got = moment.UTC().Format(time.RFC3339Nano)
			}
			if !strings.Contains(got, c.want) {
				t.Errorf("%q under %q: got %s, want %s", cell, c.order, got, c.want)
			}
		}
	}
}
