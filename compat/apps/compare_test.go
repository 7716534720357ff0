package main

import (
	"errors"
	"slices"
	"strings"
	"testing"
)

func sampleResult() result {
	return result{
		pages:    []page{{request: "the list", statuses: []int{302, 200}, path: "/issues", mentions: mentionsIn("Abernathy, Bellweather")}},
		data:     data{"issues": {{"id": "1", "assignee": "2"}}},
		observed: 1,
	}
}

func TestDifferenceFailsWhereRunsMustMatch(t *testing.T) {
	for _, test := range []struct {
		name    string
		change  func(*result)
		printed string
	}{
		{"another status", func(r *result) { r.pages[0].statuses = []int{500} }, "[500]"},
		{"a redirect elsewhere", func(r *result) { r.pages[0].path = "/login" }, "at /login"},
		{"a person missing", func(r *result) { r.pages[0].mentions = mentionsIn("Abernathy") }, "with [Abernathy]"},
		{"an address added", func(r *result) {
			r.pages[0].mentions = mentionsIn("Abernathy, Bellweather, bruno.bellweather@example.com")
		}, "bruno.bellweather@example.com"},
		{"another count", func(r *result) { r.pages[0].lacks = "1-17/17" }, `without "1-17/17"`},
		{"no form", func(r *result) { r.pages[0].failure = "not in the page" }, "not in the page"},
		{"other data", func(r *result) { r.data["issues"][0]["assignee"] = null }, "table issues"},
		{"a swallowed denial", func(r *result) { r.denied = []auditEvent{{"unanalysable", "CALL p()"}} }, "unanalysable: CALL p()"},
		{"no start", func(r *result) { r.startErr, r.pages = errors.New("ended at start-up"), nil }, "ended at start-up"},
	} {
		t.Run(test.name, func(t *testing.T) {
			got := sampleResult()
			test.change(&got)
			var failed []string
			for _, s := range scenarios {
				var out strings.Builder
				if report(&out, []comparison{compare("app", s, sampleResult(), got)}, true) != nil {
					failed = append(failed, s.name)
				}
				if !strings.Contains(out.String(), test.printed) {
					t.Errorf("%s: %q is not in:\n%s", s.name, test.printed, &out)
				}
			}
			if want := []string{"direct again", "contractual", "observe"}; !slices.Equal(failed, want) {
				t.Errorf("%q failed, want %q", failed, want)
			}
		})
	}
}

func TestEqualRunsMatch(t *testing.T) {
	for _, s := range scenarios {
		c := compare("app", s, sampleResult(), sampleResult())
		if c.verdict() != "matches" || c.sameStatus != 1 || c.samePage != 1 || c.withoutConsent != 1 {
			t.Errorf("%s: %+v", s.name, c)
		}
	}
}

func TestObserveModeMustRecord(t *testing.T) {
	silent := sampleResult()
	silent.observed = 0
	if c := compare("app", scenario{mode: "observe", mustMatch: true}, sampleResult(), silent); !c.fails() {
		t.Errorf("a run with no observed event passed: %+v", c)
	}
}
