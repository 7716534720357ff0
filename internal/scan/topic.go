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
		t.named = t.topic == people
		switch {
		case t.topic != unknownTopic && t.topic != things:
		case t.firstColumn(identifiesPerson) != nil:
			t.topic, t.named = people, t.topic == unknownTopic
		case t.topic == unknownTopic && t.firstColumn(showsOwnName) != nil:
			t.topic = people
		case t.topic == unknownTopic && t.firstColumn(func(c *column) bool { return c.sample.shows(&cardNumber) }) != nil:
			t.topic = cards
		case t.topic == unknownTopic:
			if words := splitWords(t.comment); len(words) > 0 && len(words) <= 3 && personWords.heads(words[len(words)-1]) {
				t.topic, t.named = people, true
			}
		}
	}
}

func (t *table) topicByName() topic {
	words := nouns(t.words)
	if len(words) == 0 {
		return unknownTopic
	}
	last := words[len(words)-1]
	switch {
	case thingWords.heads(last):
		// The rows of employee_bank belong to someone. Those of customer_type do not.
		if personWords.anywhereIn(words[:len(words)-1]) && slices.ContainsFunc(t.links, func(l link) bool { return !l.actor() && personWords.anywhereIn(l.to.words) }) {
			return unknownTopic
		}
		return things
	case homeWords.anywhereIn(words) && !thingWords.anywhereIn(words):
		return homes
	case careWords.anywhereIn(words):
		return care
	case cardWords.anywhereIn(words):
		return cards
	case moneyWords.anywhereIn(words):
		return money
	case len(t.links) == 0 && thingWords.abbreviatedAs(last) && !personWords.abbreviatedAs(last):
		return things
	case !personWords.heads(last) && (!personWords.abbreviatedAs(last) || thingWords.abbreviatedAs(last)):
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

// identifiesPerson recognises a column that only a table of people has. A contact_last_name is someone else's.
func identifiesPerson(c *column) bool {
	found := personalNames.find(runsOf(c.words))
	return found.letters > 0 && !slices.ContainsFunc(found.others(c.words), func(word string) bool {
		return personWords.has(word) || deliveryWords.has(word) || actorWords.has(word)
	})
}

// showsOwnName recognises a column that is called just "name", and holds people's.
func showsOwnName(c *column) bool {
	return len(c.words) == 1 && bareName.terms.has(c.words[0]) && c.sample.mostly(&fullName)
}

func (t *table) staff() bool { return staffWords.anywhereIn(t.words) }

// personal reports whether the table's rows are, or belong to, people.
func (t *table) personal() bool {
	return t.topic == people || t.topic == homes || t.topic != things && (t.subject.found() || t.firstColumn(namesPerson) != nil)
}

// namesPerson recognises a reference to someone who is kept elsewhere, such as user_id without a table of users.
func namesPerson(c *column) bool {
	stem, isID := withoutID(c.words)
	return isID && personWords.has(stem) && !actorWords.has(stem)
}
