package main

import (
	"fmt"
	"slices"
	"strings"

	"github.com/google/go-cmp/cmp"
)

// comparison holds one scenario's result against the direct run's.
type comparison struct {
	application string
	scenario    scenario

	requests         int
	sameStatus       int
	samePage         int // the status, the people who may be shown and the expected text
	withoutConsent   int // people who have not consented, and appear in some page
	secrets          int // stored values that the pages were searched for
	leakingPages     int // that have one of those, or name a person who must be withheld
	differingTables  []string
	denied, observed int

	exceptions  []string // the differences that the request list allows
	differences []string // empty if the run matches
}

func compare(application string, s scenario, direct, got result) comparison {
	c := comparison{
		application: application, scenario: s,
		requests: len(direct.pages), withoutConsent: countWithoutConsent(got.pages), secrets: len(got.secrets),
		differingTables: differingTables(direct.data, got.data), denied: len(got.denied), observed: got.observed,
	}
	if got.startErr != nil {
		c.addDifference("%v", got.startErr)
	}
	unexplained := slices.Clone(got.denied)
	for i, p := range got.pages {
		var except exception
		if s.needsConsent {
			except = p.request.Except
		}
		differs := c.comparePage(direct.pages[i], p, got.secrets, except)
		leaks := c.findLeaks(p, got, except)
		var isNeeded bool
		switch except.Kind {
		case "":
			continue
		case search:
			isNeeded = differs
		case exposure:
			isNeeded = leaks
		case overwrite:
			isNeeded = slices.ContainsFunc(got.denied, p.caused)
			unexplained = slices.DeleteFunc(unexplained, p.caused)
		case derived:
			got.data, isNeeded = withCellOf(direct.data, got.data, except.Column)
		}
		if isNeeded {
			c.exceptions = append(c.exceptions, fmt.Sprintf("%s\t%s\t%s", p.request.Name, except.Kind, except.Reason))
		} else {
			c.addDifference("%s\n  does not need its exception (%s)", p.request.Name, except.Kind)
		}
	}
	for _, table := range differingTables(direct.data, got.data) {
		c.addDifference("table %s (-direct +here)\n%s", table, cmp.Diff(direct.data[table], got.data[table]))
	}
	// An application can swallow a denial, in a background job for one, and still serve the same pages.
	for _, event := range unexplained {
		c.addDifference("denied as %s: %s", event.Reason, event.Statement)
	}
	if s.mode == "observe" && got.observed == 0 {
		c.addDifference("observe mode recorded nothing, so the policy protects nothing that the application uses")
	}
	if s.masks && len(got.secrets) == 0 {
		c.addDifference("the policy withholds no stored value")
	}
	return c
}

func (c *comparison) addDifference(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(c.differences, text) {
		c.differences = append(c.differences, text)
	}
}

// comparePage counts a page, and reports whether it differs.
func (c *comparison) comparePage(want, got page, secrets []secret, except exception) bool {
	if c.scenario.needsConsent {
		want, got = want.ofConsentingPeople(secrets), got.ofConsentingPeople(secrets)
	}
	// The direct run has only opened the form of an overwrite.
	hasStatus := got.hasStatusOf(want) && except.Kind != overwrite
	if hasStatus {
		c.sameStatus++
	}
	switch {
	case hasStatus && got.hasContentOf(want):
		c.samePage++
		return false
	case except.Kind == search && hasStatus:
	case except.Kind == overwrite && got.failure == "":
	default:
		c.addDifference("%s\n  direct: %s\n  here:   %s", got.request.Name, want, got)
	}
	return true
}

// findLeaks reports whether a page has what should be withheld. It looks for people by their names as well as for the
// policy's secrets, since the policy may have missed a column. What the request itself has sent may come back.
func (c *comparison) findLeaks(p page, got result, except exception) (leaks bool) {
	var unexcused []string
	note := func(value, what string, isExcused bool) {
		if !p.request.sends(value) {
			if leaks = true; !isExcused {
				unexcused = append(unexcused, what)
			}
		}
	}
	for _, s := range secretsIn(p.body, got.secrets) {
		note(s.value, fmt.Sprintf("%s %q", s.column, s.value), except.Kind == exposure && s.subject == got.subjects[except.Person] && s.subject != "")
	}
	for _, m := range p.mentions {
		if c.scenario.needsConsent && !m.person.Consents {
			note(m.value, m.value, m.person.Login() == except.Person)
		}
	}
	if leaks {
		c.leakingPages++
	}
	if len(unexcused) > 0 {
		c.addDifference("%s\n  shows %s", p.request.Name, strings.Join(unexcused, ", "))
	}
	return leaks
}

func countWithoutConsent(pages []page) int {
	seen := map[person]bool{}
	for _, p := range pages {
		for _, m := range p.mentions {
			if !m.person.Consents && !p.request.sends(m.value) {
				seen[m.person] = true
			}
		}
	}
	return len(seen)
}
