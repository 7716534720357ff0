package scan

import (
	"fmt"
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
)

// subject is a table's way to the people whom its rows are about. Each hop leads to a table of a lower
// cost, so no way goes round in a circle.
type subject struct {
	catalog.Subject
	next   *table
	cost   int
	reason string
	stated bool // by the existing configuration
	needed bool // the proposal prints it
}

// A row that names both a customer and a member of staff is the customer's, even by a longer way.
const (
	hopCost     = 2
	guessedCost = 1
	staffCost   = 20
	deadEnd     = -1 // no via may lead to `subject: session`
)

func (s subject) found() bool { return s.Kind != catalog.NoSubject }

// findSubjects starts from the tables of people, and follows the references to them.
func (db *database) findSubjects(existing *catalog.Classification) {
	stated := map[catalog.Name]catalog.Subject{}
	if existing != nil {
		for _, entry := range existing.Tables {
			stated[entry.Name] = entry.Subject
		}
	}
	for _, t := range db.tables {
		switch given := stated[t.name]; {
		case given.Kind == catalog.SubjectSession:
			t.subject = subject{Subject: given, stated: true, cost: deadEnd}
		case given.Kind != catalog.NoSubject:
			t.subject = subject{Subject: given, stated: true, cost: t.baseCost()}
			if given.Kind != catalog.SubjectColumn {
				t.subject.cost += hopCost
			}
		case t.topic == people && !t.extendsPerson():
			t.standAlone()
		}
	}
	db.followLinks(func(l link) bool { return !l.actor() && l.from.topic != things && l.to.topic != things })
	for _, t := range db.tables {
		if t.topic == people && !t.subject.found() {
			t.standAlone()
		}
	}
	db.followLinks(func(l link) bool { return !l.actor() && l.from.topic != things && l.to.topic != things })
}

// findRemainingSubjects tries the weaker ways, for the tables that turned out to need one.
func (db *database) findRemainingSubjects() {
	needy := func(t *table) bool { return !t.subject.found() && t.protects() }
	db.followLinks(func(l link) bool { return needy(l.from) && !l.actor() })
	for _, t := range db.tables {
		if !needy(t) {
			continue
		}
		if c := t.ownEmail(); c != nil && c.finding.class.Protected() {
			t.identifyBy(c, "the email address says whose each row is")
		} else if !t.belongToReferrer() {
			if c := t.firstColumn(namesPerson); c != nil {
				t.identifyBy(c, "it seems to name a person, though no foreign key says so")
			}
		}
	}
	db.followLinks(func(l link) bool { return needy(l.from) && !l.actor() })
}

func (t *table) baseCost() int {
	if t.staff() {
		return staffCost
	}
	return 0
}

// extendsPerson recognises a profile or an address book, whose rows belong to someone in another table.
func (t *table) extendsPerson() bool {
	return slices.ContainsFunc(t.links, func(l link) bool {
		return l.to.named && !l.actor() && (l.column.unique || !t.named && !l.to.staff())
	})
}

// standAlone prefers an email address to a number, which another table may use for another person.
func (t *table) standAlone() {
	if c := t.ownEmail(); c != nil {
		t.identifyBy(c, "each row is a person; consents must name them by this email address")
	} else if c := t.primaryKey(); c != nil {
		t.identifyBy(c, "each row is a person; consents must name them by this key, which no other table may use for other people")
	} else if c := t.firstColumn(func(c *column) bool { return c.unique }); c != nil {
		t.identifyBy(c, "each row is a person; consents must name them by this unique column")
	}
}

func (t *table) identifyBy(c *column, reason string) {
	t.subject = subject{Subject: catalog.Subject{Kind: catalog.SubjectColumn, Column: c.Name}, cost: t.baseCost(), reason: reason}
}

// ownEmail returns the column with the email address of the row's own person, a unique one if there is one.
func (t *table) ownEmail() (best *column) {
	for _, c := range t.columns {
		found := emailWords.find(runsOf(c.words))
		if found.letters == 0 || c.shape != textual || c.TypeName[len(c.TypeName)-1] == ']' || best != nil && (best.unique || !c.unique) {
			continue
		}
		if !slices.ContainsFunc(found.others(c.words), func(word string) bool {
			return !ownWords.has(word) && !slices.ContainsFunc(t.words, func(own string) bool { return slices.Contains(singulars(own), word) })
		}) {
			best = c
		}
	}
	return best
}

// followLinks gives each table the cheapest way that the usable links offer.
func (db *database) followLinks(usable func(link) bool) {
	queue := slices.DeleteFunc(slices.Clone(db.tables), func(t *table) bool { return !t.subject.found() })
	for ; len(queue) > 0; queue = queue[1:] {
		target := queue[0]
		if target.subject.cost == deadEnd {
			continue
		}
		for _, l := range target.referrers {
			cost, reason := target.subject.cost+hopCost, "a foreign key"
			if l.onlyByNaming {
				cost, reason = cost+guessedCost, "by the column's name; no foreign key says so"
			}
			current := l.from.subject
			if current.found() && (current.stated || current.Kind != catalog.SubjectReferences || current.cost <= cost) || !usable(l) {
				continue
			}
			if i := slices.IndexFunc(target.referrers, func(o link) bool { return o.from == l.from && o != l && !o.actor() }); i >= 0 {
				reason += fmt.Sprintf("; %s leads there too, and may be someone else", target.referrers[i].column.Name)
			}
			l.from.subject = subject{next: target, cost: cost, reason: reason, Subject: catalog.Subject{
				Kind: catalog.SubjectReferences, Column: l.column.Name, Other: catalog.ColumnName{Table: target.name, Column: l.key.Name},
			}}
			queue = append(queue, l.from)
		}
	}
}

// belongToReferrer serves a table such as addresses, which people point to.
func (t *table) belongToReferrer() bool {
	var best link
	for _, l := range t.referrers {
		if s := l.from.subject; s.found() && s.cost != deadEnd && (best.from == nil || s.cost < best.from.subject.cost) {
			best = l
		}
	}
	if best.from == nil || t.topic == things {
		return false
	}
	t.subject = subject{next: best.from, cost: best.from.subject.cost + hopCost, reason: "a row belongs to those who refer to it", Subject: catalog.Subject{
		Kind: catalog.SubjectReferencedBy, Column: best.key.Name, Other: catalog.ColumnName{Table: best.from.name, Column: best.column.Name},
	}}
	return true
}
