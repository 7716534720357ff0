package scan

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
)

// markCovered finds the columns that need no line.
func (db *database) markCovered(existing *catalog.Snapshot) {
	for _, t := range db.tables {
		for _, c := range t.columns {
			c.covered = existing != nil && existing.Labels(t.OID, c.Name) != nil || t.inherits(c)
		}
	}
}

// openConditions takes the guessed class from the columns that `when` and `not_personal` read, which must be open.
// Where the class is more than a guess, the condition goes instead.
func (r *router) openConditions(t *table, existing *catalog.Snapshot) {
	isProtected := func(c *column) bool {
		return c.finding.imported && c.finding.class.Protected() ||
			existing != nil && slices.ContainsFunc(existing.Labels(t.OID, c.Name), func(l catalog.Label) bool { return l.Class.Protected() })
	}
	if t.pair != nil && isProtected(t.pair.kind) {
		t.doubt("%s is protected, so no route can go by it", t.pair.kind.Name)
		if t.pair = nil; t.subject.routes != nil && t.subject.routes[0].when.sql != "" {
			r.dropSubject(t)
		}
	}
	if slices.ContainsFunc(t.notPersonal.columns, isProtected) {
		t.notPersonal = condition{}
	}
	columns := slices.Clone(t.notPersonal.columns)
	if t.pair != nil {
		columns = append(columns, t.pair.kind)
	}
	for _, c := range columns {
		if !c.finding.imported {
			c.finding = finding{}
		}
	}
}

// dropSubject takes a table's subject, and that of each table that leads through it.
func (r *router) dropSubject(t *table) {
	for _, other := range slices.DeleteFunc(slices.Clone(r.tables), func(other *table) bool { return !other.leadsTo(t) }) {
		other.subject = subject{}
	}
}

// choose fills the proposal with the tables that have something to say, and those that their subjects pass through.
// A new configuration has every subject, since erasure and `without_consent: hide` go by them.
func (p *Proposal) choose(tables []*table, all []*population, isNew bool) {
	for _, t := range tables {
		if t.subjectAncestor() == nil && (t.protects() || isNew && t.isWorthASubject()) {
			t.needSubject()
		}
	}
	if p.source != nil && p.source.table != nil {
		p.source.table.needSubject()
	}
	for _, kind := range all {
		if !kind.stated && kind.table.subject.needed {
			p.people = append(p.people, kind)
			for _, a := range kind.aliases {
				a.table.needSubject()
			}
		}
	}
	for _, t := range tables {
		t.isListed = slices.ContainsFunc(p.people, func(kind *population) bool { return kind.table == t })
		if len(t.proposed()) > 0 || t.subject.needed && (!t.isListed || t.notPersonal.sql != "" || t.isSuppressionList()) {
			p.tables = append(p.tables, t)
		}
	}
}

// isWorthASubject leaves out, of the tables without protected columns, those that only tie someone's text to a label.
func (t *table) isWorthASubject() bool {
	isJoin := !t.has(func(c *column) bool { return !c.key && !c.isBookkeeping() }) && t.count(func(c *column) bool { return c.key && c != t.primaryKey() }) > 1
	return !t.subject.isRoot && !t.hasHeirs && (!isJoin || !t.isPartOfWriting())
}

// isPartOfWriting reports whether the table belongs to a person only through something that they wrote or made.
func (t *table) isPartOfWriting() bool {
	next := t.subject.link.to
	if next == nil || next.subject.link.from == nil {
		return false
	}
	return next.subject.link.role == author || next.subject.link.role == creator || next.isPartOfWriting()
}

// subjectAncestor returns the table whose subject an heir goes by. A different one would leave that with none.
func (t *table) subjectAncestor() *table {
	for _, parent := range t.parents {
		if ancestor := parent.subjectAncestor(); ancestor != nil {
			return ancestor
		}
		if parent.subject.found() && (parent.subject.stated || parent.subject.isRoot || parent.protects()) {
			return parent
		}
	}
	return nil
}

func (t *table) needSubject() {
	if !t.subject.found() || t.subject.stated || t.subject.needed {
		return
	}
	t.subject.needed = true
	for _, other := range t.aliasTables {
		other.needSubject()
	}
	for i := range t.subject.routes {
		way := &t.subject.routes[i]
		if way.to == nil {
			continue
		}
		// The ancestor has an heir's rows too.
		if a := way.to.subjectAncestor(); a != nil && !a.leadsTo(t) && !slices.ContainsFunc(way.keys, func(c *column) bool { return a.column(c.Name) == nil }) {
			way.to = a
		}
		way.to.needSubject()
	}
}
