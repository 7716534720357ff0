package main

import (
	"errors"
	"strings"
	"testing"
	"time"
)

func sampleResult() result {
	return result{
		pages:    []page{{request: request{Name: "the list"}, statuses: []int{302, 200}, path: "/issues", mentions: mentionsIn("Abernathy, Castellano")}},
		data:     data{"issues": {{"id": "1", "assignee": "2"}}},
		observed: 1,
		secrets:  []secret{{"5f4dcc3b", "users.hash", ""}, {"Fish & chips", "notes.text", "2"}},
		subjects: map[string]string{"bbellweather": "2", "ddragomir": "4"},
	}
}

func TestDifferenceFails(t *testing.T) {
	for _, test := range []struct {
		name    string
		change  func(*result)
		printed string
	}{
		{"another status", func(r *result) { r.pages[0].statuses = []int{500} }, "[500]"},
		{"a redirect elsewhere", func(r *result) { r.pages[0].path = "/login" }, "at /login"},
		{"a person missing", func(r *result) { r.pages[0].mentions = mentionsIn("Abernathy") }, "with [Abernathy]"},
		{"an address added", func(r *result) {
			r.pages[0].mentions = mentionsIn("Abernathy, Castellano, bruno.bellweather@example.com")
		}, "bruno.bellweather@example.com"},
		{"another count", func(r *result) { r.pages[0].lacks = "1-17/17" }, `without "1-17/17"`},
		{"no form", func(r *result) { r.pages[0].failure = "not in the page" }, "not in the page"},
		{"other data", func(r *result) { r.data["issues"][0]["assignee"] = null }, "table issues"},
		{"a swallowed denial", func(r *result) { r.denied = []auditEvent{{Reason: "unanalysable", Statement: "CALL p()"}} }, "unanalysable: CALL p()"},
		{"a forbidden value", func(r *result) { r.pages[0].body = "?key=5f4dcc3b" }, "shows users.hash"},
		{"an escaped text", func(r *result) { r.pages[0].body = "<p>Fish &amp; chips" }, "shows notes.text"},
		{"no start", func(r *result) { r.startErr, r.pages = errors.New("ended at start-up"), nil }, "ended at start-up"},
	} {
		t.Run(test.name, func(t *testing.T) {
			got := sampleResult()
			test.change(&got)
			for _, s := range scenarios {
				var out strings.Builder
				if report(&out, []comparison{compare("app", s, sampleResult(), got)}) == nil {
					t.Errorf("%s passed", s.name)
				}
				if !strings.Contains(out.String(), test.printed) {
					t.Errorf("%s: %q is not in:\n%s", s.name, test.printed, &out)
				}
			}
		})
	}
}

func TestEqualRunsMatch(t *testing.T) {
	for _, s := range scenarios {
		c := compare("app", s, sampleResult(), sampleResult())
		if c.verdict() != "matches" || c.sameStatus != 1 || c.samePage != 1 || c.withoutConsent != 0 {
			t.Errorf("%s: %+v", s.name, c)
		}
	}
}

func TestObserveModeMustRecord(t *testing.T) {
	silent := sampleResult()
	silent.observed = 0
	if c := compare("app", scenario{mode: "observe"}, sampleResult(), silent); !c.fails() {
		t.Errorf("a run with no observed event passed: %+v", c)
	}
}

func TestAnExceptionAllowsOnlyItsOwnDifference(t *testing.T) {
	marketing, analytics := scenario{masks: true, needsConsent: true}, scenario{masks: true}
	now := time.Now()
	findsNobody := func(r *result) { r.pages[0].lacks = "Dragomir" }
	deniedAt := func(at time.Time) func(*result) {
		return func(r *result) { r.pages[0].statuses, r.denied = []int{500}, []auditEvent{{OccurredAt: at}} }
	}
	shows := func(text string) func(*result) {
		return func(r *result) {
			r.pages[0].body, r.pages[0].mentions = text, mentionsIn("Abernathy, Castellano, "+text)
		}
	}
	assignee := exception{Kind: derived, Column: "issues.assignee"}
	bruno := exception{Kind: exposure, Person: "bbellweather"}
	for _, test := range []struct {
		name     string
		scenario scenario
		except   exception
		change   func(*result)
		passes   bool
	}{
		{"a search", marketing, exception{Kind: search}, findsNobody, true},
		{"a search that needs no consent", analytics, exception{Kind: search}, findsNobody, false},
		{"a search that fails", marketing, exception{Kind: search}, func(r *result) { r.pages[0].statuses = []int{500} }, false},
		{"a search that finds", marketing, exception{Kind: search}, func(*result) {}, false},
		{"an overwrite", marketing, exception{Kind: overwrite}, deniedAt(now), true},
		{"a denial in another request", marketing, exception{Kind: overwrite}, deniedAt(now.Add(time.Second)), false},
		{"an overwrite that passes", marketing, exception{Kind: overwrite}, func(*result) {}, false},
		{"a derived value", marketing, assignee, func(r *result) { r.data["issues"][0]["assignee"] = null }, true},
		{"a derived value and another", marketing, assignee, func(r *result) { r.data["issues"][0] = map[string]string{"id": "2"} }, false},
		{"no derived value", marketing, assignee, func(*result) {}, false},
		{"an exposure", marketing, bruno, shows("Bellweather: Fish & chips"), true},
		{"an exposure of another", marketing, bruno, shows("Bellweather, Dragomir"), false},
		{"an exposure of a forbidden value", marketing, bruno, shows("Bellweather 5f4dcc3b"), false},
		{"no exposure", marketing, bruno, shows(""), false},
	} {
		got := sampleResult()
		got.pages[0].request.Except, got.pages[0].start, got.pages[0].end = test.except, now, now
		test.change(&got)
		if c := compare("app", test.scenario, sampleResult(), got); c.fails() == test.passes || test.passes && len(c.exceptions) != 1 {
			t.Errorf("%s: %+v", test.name, c)
		}
	}
}
