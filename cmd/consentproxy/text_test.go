package main

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"
)

func TestParseMoment(t *testing.T) {
	now := time.Date(2030, 1, 15, 12, 0, 0, 0, time.UTC)
	for text, want := range map[string]string{
		"90d":                       "2030-04-15T12:00:00Z",
		" 2W ":                      "2030-01-29T12:00:00Z",
		"6mo":                       "2030-07-15T12:00:00Z",
		"1y":                        "2031-01-15T12:00:00Z",
		"1h30m":                     "2030-01-15T13:30:00Z",
		"6min":                      "2030-01-15T12:06:00Z",
		"2030-12-31":                "2030-12-31T00:00:00Z",
		"2030-12-31T18:00:00+02:00": "2030-12-31T16:00:00Z",
	} {
		if got, err := parseMoment(text, now, future); err != nil || timestamp(&got) != want {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
	for _, text := range []string{"", "90", "6m", "-1h", "03/04/2031", "2030-02-30", "2030-12-31T18:00:00", "99999999999999999999d"} {
		if got, err := parseMoment(text, now, future); err == nil {
			t.Errorf("%q was read as %v", text, got)
		}
	}
	for text, want := range map[string]time.Duration{"7d": 7 * 24 * time.Hour, "5m": 5 * time.Minute} {
		if got, err := parseMoment(text, now, past); err != nil || now.Sub(got) != want {
			t.Errorf("%q ago: got %v, %v", text, got, err)
		}
	}
}

func TestUsersTextCannotDriveTheTerminal(t *testing.T) {
	const text = "Zoë 東京 \"a\"\x1b[2J\r\n\t\u009b\u202e\x7f\U000e0041"
	if got, want := safe(text+"\xff"), `Zoë 東京 "a"\x1b[2J\r\n\t\u009b\u202e\x7f\U000e0041\xff`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	encoded, err := json.Marshal(text)
	if err != nil {
		t.Fatal(err)
	}
	var decoded string
	printed := safeJSON(string(encoded))
	if err := json.Unmarshal([]byte(printed), &decoded); err != nil || decoded != text || safe(printed) != printed {
		t.Errorf("%q reads back as %q, %v", printed, decoded, err)
	}
}

func TestEveryCommandHasAnExample(t *testing.T) {
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no example of itself", cmd.CommandPath())
		}
		for _, child := range cmd.Commands() {
			visit(child)
		}
	}
	visit(newRoot())
}

func TestAColumnIsSpeltAsInTheLog(t *testing.T) {
	for text, want := range map[string]string{
		"public.customers.email": "customers.email", "Customers.EMAIL": "customers.email", `crm."Leads".email`: `crm."Leads".email`, "and 3 more": "and 3 more",
	} {
		if got := loggedColumn(text); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}
