package scan

import (
	"slices"
	"strings"
)

// topic is what a table's rows are.
type topic uint8

const (
	unknownTopic topic = iota
	people
	things // organisations, places, products, settings: they may have an address, but are nobody
	care   // health records
	cards  // means of payment
	money  // pay, payments and balances
	homes  // postal addresses
)

// judgeTables gives each table its topic, by its name, else its columns, else its comment.
func (db *database) judgeTables() {
	for _, t := range db.tables {
		t.topic = t.topicByName()
		switch {
		case t.topic == people && t.listsFirms(), t.isMachine():
			t.topic = things
		case t.topic == people:
			t.named = true
		case t.topic == things && (t.signsOfPeople() >= 2 && !t.keepsAnimals() || t.count(identifiesPerson) > 1):
			t.topic, t.named = people, true
		case t.topic == unknownTopic:
			t.topic, t.named = t.topicByColumns()
		}
	}
	for _, t := range db.tables {
		switch {
		case t.topic == things && slices.ContainsFunc(t.links, func(l link) bool { return l.role == author && l.to.has(holdsPassword) }):
			t.topic = unknownTopic // an article or a file is its author's, if that is a user
		case t.topic == unknownTopic && t.standsForPeople():
			t.topic, t.isParty = people, true
		case t.topic == people && len(nouns(t.words)) > 1 && t.primaryKey() == nil && !t.has(func(c *column) bool { return !c.key }):
			t.topic, t.named = unknownTopic, false // it only joins two others
		case t.topic == people && !personWords.heads(t.head()) && !t.hasIdentity() && slices.ContainsFunc(t.links, link.isToDoer):
			t.topic, t.named = unknownTopic, false // review is not short for reviewer
		}
	}
}

func (t *table) topicByColumns() (found topic, named bool) {
	comment := splitWords(t.comment)
	switch {
	case t.has(identifiesPerson):
		return people, true
	case t.keepsAnimals():
		return things, false
	case t.signsOfPeople() >= 2 && !t.startsWithOrganisation(), t.ownEmail() != nil && t.has(holdsPassword):
		return people, true
	case t.has(showsOwnName):
		return people, false
	case t.has(func(c *column) bool { return c.sample.shows(&cardNumber) }):
		return cards, false
	case t.count(func(c *column) bool { return c.states(&health) || c.sample.mostly(&health) }) >= 2:
		return care, false
	case len(comment) > 0 && len(comment) <= 3 && personWords.heads(comment[len(comment)-1]):
		return people, true
	}
	return unknownTopic, false
}

func (t *table) topicByName() topic {
	words := nouns(t.words)
	if len(words) == 0 {
		return unknownTopic
	}
	last := words[len(words)-1]
	// The rows of employee_bank and of care_plan belong to someone. Those of customer_type do not.
	owned := (ownableWords.has(last) || len(words) > 1 || !t.has((*column).namesRow)) &&
		slices.ContainsFunc(t.links, func(l link) bool { return !l.actor() && l.to.seemsOfPeople() })
	short := !commonWords.has(last) && !formWords.has(last) && !settingWords.has(last)
	shortForPerson, shortForThing := short && personWords.shortFor(last), short && thingWords.shortFor(last)
	switch {
	case thingWords.heads(last) && !owned && (!ownableWords.has(last) || !t.has(showsPerson) || t.has(t.showsCaption)),
		catalogueWords.has(last) && len(words) <= 2 && len(t.links) == 0 && !t.has(showsPerson),
		len(words) > 1 && lookupWords.lists(words[0]) && len(t.links) == 0:
		return things
	case homeWords.anywhereIn(words) && !thingWords.anywhereIn(words):
		return homes
	case careWords.anywhereIn(words):
		return care
	case cardWords.anywhereIn(words):
		return cards
	case moneyWords.anywhereIn(words):
		return money
	case personWords.heads(last):
	case t.has(holdsPassword) && !shortForPerson:
		return unknownTopic
	case len(t.links) == 0 && shortForThing && !shortForPerson && !t.has(showsPerson):
		return things
	case len(t.links) == 0 && len(words) > 1 && thingWords.has(words[0]) && !t.has(showsPerson): // the noun comes first in grupos_tarifa
		return things
	case !shortForPerson || shortForThing || (t.has(t.showsCaption) || t.startsWithOrganisation()) && t.signsOfPeople() == 0:
		return unknownTopic
	}
	// In adresses_clients and team_users, the last word names the table that the rows belong to.
	if len(words) > 1 && slices.ContainsFunc(t.links, func(l link) bool {
		target := strings.Join(nouns(l.to.words), "")
		return !l.actor() && slices.ContainsFunc(singulars(last), func(form string) bool { return slices.Contains(singulars(target), form) })
	}) {
		return unknownTopic
	}
	return people
}

func (l link) isToDoer() bool {
	return l.role <= author && (userWords.has(l.to.head()) || slices.ContainsFunc(l.column.words, func(word string) bool { return isAgentOf(word, l.from.head()) }))
}

func (t *table) staff() bool { return staffWords.anywhereIn(t.words) }

// namesPerson recognises a reference to someone who is kept elsewhere, such as user_id without a table of users.
func namesPerson(c *column) bool {
	stem, isID := withoutID(c.words)
	return isID && personWords.has(stem) && !actorWords.has(stem) && !firmWords.has(stem)
}
