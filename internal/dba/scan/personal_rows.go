package scan

import "slices"

// findPersonalRows marks the tables whose rows are, or belong to, people. That asks less than a subject does:
// it need not be known whose each row is.
func (db *database) findPersonalRows() {
	var queue []*table
	mark := func(t *table) {
		if !t.personal && t.topic != things {
			t.personal, queue = true, append(queue, t)
		}
	}
	spread := func() {
		for ; len(queue) > 0; queue = queue[1:] {
			for _, l := range queue[0].referrers {
				if !l.actor() && !l.to.isShared() {
					mark(l.from)
				}
			}
		}
	}
	for _, t := range db.tables {
		if t.topic == people || t.topic == homes || t.subject.found() || t.has(t.refersToPerson) {
			mark(t)
		}
	}
	spread()
	for _, t := range db.tables {
		switch {
		case t.personal || t.topic == things:
		case t.describesThings():
			t.topic = things
		case t.has(mentionsPerson):
			mark(t)
		}
	}
	spread()
	for _, t := range db.tables {
		t.personal = t.personal || t.keptForPeople()
	}
}

// refersToPerson is namesPerson, and also takes cust_no.
func (t *table) refersToPerson(c *column) bool {
	stem, numbered := withoutNumber(c.words)
	if t.isPaired(c) || slices.Contains(c.words, "parent") && t.column("id") != nil { // a tree
		return false
	}
	return namesPerson(c) || numbered && personWords.has(stem) && !actorWords.has(stem) && c.naming.options == nil && !t.refersBy(c)
}

// describesThings recognises, among the tables that lead to nobody, those of firms, places and machines.
func (t *table) describesThings() bool {
	switch {
	case t.has(func(c *column) bool { return c.states(&birth) || holdsPassword(c) }):
		return false
	case t.startsWithOrganisation():
		return true
	case t.has(func(c *column) bool { return c.states(&nationalID) || showsPerson(c) && !c.namesAnother() }):
		return false
	case t.has(func(c *column) bool {
		return t.showsCaption(c) && (c == t.firstText() || len(t.referrers) > 0 && !t.has(showsPerson))
	}):
		return true
	case t.has(func(c *column) bool { return c.sample.mostly(&email) && showsOrganisation(c) }), t.placeOfPeople():
		return true
	}
	return !t.has((*column).namesAnother) && !t.has(mentionsPerson) && t.has(func(c *column) bool { return showsOrganisation(c) || c.sample.always(&localAddress) })
}

// placeOfPeople recognises the homes, clubs or wards that people refer to, even if their names are written like a person's.
func (t *table) placeOfPeople() bool {
	first := t.firstText()
	return first != nil && first.namesRow() && first.sample.varied && first.sample.share(&fullName) == 0 &&
		slices.ContainsFunc(t.referrers, func(l link) bool { return l.from.named })
}

// mentionsPerson recognises a column that makes its row someone's, as the name does in a visitors' book.
func mentionsPerson(c *column) bool {
	if slices.ContainsFunc(c.words, actorWords.has) || slices.ContainsFunc(c.words, creditWords.has) && !c.sample.mostly(&email) {
		return false
	}
	if c.shape == textual && (c.namesRole() || holdsPassword(c)) {
		return true
	}
	return showsPerson(c) || slices.ContainsFunc([]*kind{&email, &fullName, &namePart, &birth, &nationalID}, c.states) ||
		c.shape == textual && c.naming.suggests(&bareName) && slices.ContainsFunc(c.words, personWords.has)
}

// keptForPeople recognises a table of addresses, accounts or cards that people point to.
func (t *table) keptForPeople() bool {
	return t.topic != things && !slices.ContainsFunc(t.links, func(l link) bool { return !l.actor() && l.to.topic != things }) &&
		slices.ContainsFunc(t.referrers, func(l link) bool { return l.from.personal }) && t.holdsDetails()
}
