package main

import (
	"fmt"
	"slices"
	"time"
)

// page is the answer to one entry of a request list.
type page struct {
	request    request
	start, end time.Time
	statuses   []int  // of each HTTP request: the form's page, its submission, and redirects
	path       string // where the redirects ended, which tells a saved form from a lost session
	failure    string // why the entry could not be finished
	lacks      string // the entry's Shows, if the body does not have it
	mentions   []mention
	body       string
}

func (p page) lastStatus() int {
	if len(p.statuses) == 0 {
		return 0
	}
	return p.statuses[len(p.statuses)-1]
}

func (p page) hasStatusOf(other page) bool {
	return slices.Equal(p.statuses, other.statuses) && p.path == other.path && p.failure == other.failure
}

func (p page) hasContentOf(other page) bool {
	return slices.Equal(p.mentions, other.mentions) && p.lacks == other.lacks
}

// ofConsentingPeople leaves out of a page the other people, and no longer expects a text that is withheld.
func (p page) ofConsentingPeople(secrets []secret) page {
	p.mentions = slices.DeleteFunc(slices.Clone(p.mentions), func(m mention) bool { return !m.person.Consents })
	if p.request.Except.Kind != search && slices.ContainsFunc(secrets, func(s secret) bool { return s.value == p.lacks }) {
		p.lacks = ""
	}
	return p
}

// caused reports whether an event falls within the request. The application is idle between requests.
func (p page) caused(event auditEvent) bool {
	return !event.OccurredAt.Before(p.start) && !event.OccurredAt.After(p.end)
}

func (p page) String() string {
	text := fmt.Sprintf("%v at %s, with %v", p.statuses, p.path, p.mentions)
	if p.lacks != "" {
		text += fmt.Sprintf(", without %q", p.lacks)
	}
	if p.failure != "" {
		text += ": " + p.failure
	}
	return text
}
