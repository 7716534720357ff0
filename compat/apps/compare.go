package main

import (
	"fmt"

	"github.com/google/go-cmp/cmp"
)

// comparison holds one scenario's result against the direct run's.
type comparison struct {
	application string
	scenario    scenario

	started          bool
	requests         int
	sameStatus       int
	samePage         int // the status, the people and the expected text
	withoutConsent   int // people who have not consented, and appear in some page
	differingTables  []string
	denied, observed int

	differences []string // empty if the run matches
}

func compare(application string, s scenario, direct, got result) comparison {
	c := comparison{
		application: application, scenario: s,
		started: got.startErr == nil, requests: len(direct.pages), withoutConsent: countWithoutConsent(got.pages),
		differingTables: differingTables(direct.data, got.data), denied: len(got.denied), observed: got.observed,
	}
	if !c.started {
		c.differences = append(c.differences, got.startErr.Error())
	}
	for i, p := range got.pages {
		want := direct.pages[i]
		if p.hasStatusOf(want) {
			c.sameStatus++
			if p.hasContentOf(want) {
				c.samePage++
				continue
			}
		}
		c.differences = append(c.differences, fmt.Sprintf("%s\n  direct: %s\n  here:   %s", p.request, want, p))
	}
	for _, table := range c.differingTables {
		c.differences = append(c.differences, fmt.Sprintf("table %s (-direct +here)\n%s", table, cmp.Diff(direct.data[table], got.data[table])))
	}
	// An application can swallow a denial, in a background job for one, and still serve the same pages.
	listed := map[auditEvent]bool{}
	for _, event := range got.denied {
		if !listed[event] {
			listed[event] = true
			c.differences = append(c.differences, fmt.Sprintf("denied as %s: %s", event.Reason, event.Statement))
		}
	}
	if s.mode == "observe" && got.observed == 0 {
		c.differences = append(c.differences, "observe mode recorded nothing, so the policy protects nothing that the application uses")
	}
	return c
}

func countWithoutConsent(pages []page) int {
	seen := map[person]bool{}
	for _, p := range pages {
		for _, m := range p.mentions {
			if !m.person.Consents {
				seen[m.person] = true
			}
		}
	}
	return len(seen)
}
