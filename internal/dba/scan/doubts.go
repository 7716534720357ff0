package scan

import (
	"fmt"
	"slices"
	"strings"
)

// doubt adds a comment to the table's entry.
func (t *table) doubt(format string, args ...any) {
	t.doubts = append(t.doubts, fmt.Sprintf(format, args...))
}

// nameRivals says which other subjects a table might have had.
func (t *table) nameRivals() {
	s := t.subject
	if s.stated {
		return
	}
	var rivals []string
	for _, l := range t.links {
		if l.isRival() {
			rivals = append(rivals, fmt.Sprintf("%s (%s)", strings.Join(namesOf(l.columns), " and "), l.to.name))
		}
	}
	for _, l := range t.referrers {
		if s.routes != nil && s.routes[0].reversed && l.keepsDataIn() && !slices.Equal(l.columns, s.routes[0].keys) {
			rivals = append(rivals, "referenced_by "+alias{l.from, l.column}.name().String())
		}
	}
	if c := t.foreignID(); c != nil && !s.found() {
		rivals = append(rivals, c.Name+" (no table has those people)")
	}
	switch {
	case rivals == nil:
	case s.isRoot:
		t.doubt("its rows may instead belong to %s", someOf(rivals))
	case s.found():
		t.doubt("the subject may instead be %s", someOf(rivals))
	default:
		t.doubt("the candidates are %s", someOf(rivals))
	}
	if t.topic == people && !s.found() && len(t.parents) == 0 {
		t.doubt("its rows look like people, but no single column tells them apart; add a unique one, and list it under `people`")
	}
	if t.pair != nil && (!s.found() || s.routes[0].when.sql != "") {
		if doubt := t.pair.doubt(s.routes); doubt != "" {
			t.doubt("%s", doubt)
		}
	}
}

func (l link) isChosen() bool {
	return l.from.subject.link.column == l.column && l.from.subject.link.to == l.to
}

// isRival reports whether a link that was not followed has a claim like that of the one that was.
func (l link) isRival() bool {
	s := l.from.subject
	switch {
	case l.isChosen() || !l.to.subject.isTarget() || l.to.leadsTo(l.from):
		return false
	case !s.found():
		return true
	case l.role == bystander:
		return false
	case s.isRoot:
		return l.to.topic == people && l.role != creator && !l.to.staff()
	}
	return l.to.topic == people || s.link.from != nil && s.link.to.topic != people && !l.to.isShared()
}

func namesOf(columns []*column) []string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.Name
	}
	return names
}
