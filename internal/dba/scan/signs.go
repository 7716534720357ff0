package scan

import (
	"slices"
	"strings"
)

// These read from a table's columns whether its rows are people or things.

// identifiesPerson recognises a column that only a table of people has. A contact_last_name is someone else's.
func identifiesPerson(c *column) bool {
	found := personalNames.find(runsOf(c.words))
	return found.letters > 0 && !slices.ContainsFunc(found.others(c.words), func(word string) bool {
		return personWords.has(word) || deliveryWords.has(word) || actorWords.has(word) || mappingWords.has(word)
	})
}

// signsOfPeople counts the sorts of data that a person has and an organisation lacks.
func (t *table) signsOfPeople() (signs int) {
	for _, sign := range []func(*column) bool{
		func(c *column) bool { return c.sample.names() && showsPerson(c) && !c.namesAnother() },
		func(c *column) bool {
			return c.states(&birth) || c.sample.mostly(&longAgo) && t.has(showsPerson) && t.topic != things
		},
		func(c *column) bool {
			return c.states(&nationalID) && t.topic != things || c.sample.shows(&nationalID)
		},
		func(c *column) bool { return c.sample.varied && c.sample.always(&trait) },
		func(c *column) bool {
			return c.sample.mostly(&email) && showsPerson(c) && !c.namesAnother() && t.topic != things
		},
	} {
		if t.has(func(c *column) bool { return !c.sample.constant() && sign(c) }) {
			signs++
		}
	}
	return signs
}

// seemsOfPeople serves before every table has its topic.
func (t *table) seemsOfPeople() bool {
	return (personWords.anywhereIn(t.words) || t.has(identifiesPerson) || t.has(showsOwnName) || t.signsOfPeople() >= 2) && !t.listsFirms()
}

// listsFirms recognises customers that are companies, and the tenants of a hosted service.
func (t *table) listsFirms() bool {
	reachable := func(c *column) bool {
		return c.naming.suggests(&phone) || c.naming.suggests(&postalAddress) || c.naming.suggests(&email)
	}
	return (t.startsWithOrganisation() || firmWords.anywhereIn(t.words) && len(nouns(t.words)) == 1 && !t.has(reachable)) &&
		!t.has(showsPerson) && !t.has(identifiesPerson) && t.signsOfPeople() == 0
}

// namesAnother recognises a column about a contact or a manager, and not about the row itself.
func (c *column) namesAnother() bool {
	return slices.ContainsFunc(c.words, func(word string) bool { return personWords.has(word) || actorWords.has(word) || creditWords.has(word) })
}

// showsOwnName recognises a column that is called just "name", and holds people's.
func showsOwnName(c *column) bool {
	words := nouns(c.words)
	return len(words) == 1 && bareName.terms.has(words[0]) && c.sample.names()
}

// showsPerson recognises people's names and mailboxes.
func showsPerson(c *column) bool {
	return c.sample.names() && (c.namesAnother() || !slices.ContainsFunc(c.words, thingWords.has)) || c.sample.mostly(&email) && !c.sample.mostly(&organisation)
}

func showsOrganisation(c *column) bool {
	return c.sample.share(&organisation) >= 0.3 && !c.naming.suggests(&trait)
}

// showsCaption recognises a column that names its row, and not as people are named.
func (t *table) showsCaption(c *column) bool {
	// An unknown word before "name" may well mean first or last.
	own := func(word string) bool {
		return captionWords.has(word) || thingWords.has(word) || formWords.has(word) || word[0] <= '9' ||
			slices.ContainsFunc(t.words, func(noun string) bool {
				return leavesOut(word, noun) || leavesOut(noun, word) || strings.HasSuffix(noun, word)
			})
	}
	// Shows and buildings are often called after people. In a list of people, nearly all rows would be.
	return c.namesRow() && c.sample.share(&caption) >= 0.5 && c.sample.share(&fullName) < 0.4 && !slices.ContainsFunc(c.words, func(word string) bool { return !own(word) })
}

func (c *column) namesRow() bool {
	return c.shape == textual && (slices.ContainsFunc(c.words, captionWords.has) || len(c.words) == 1 && thingWords.has(c.words[0])) && !c.namesAnother() &&
		(c.naming.options == nil || c.naming.suggests(&bareName) || c.naming.suggests(&freeText))
}

// keepsAnimals recognises pets, which have names, sexes and birthdays too, but no phones.
func (t *table) keepsAnimals() bool {
	return t.has(func(c *column) bool { return slices.ContainsFunc(c.words, animalWords.has) }) && t.has((*column).namesRow) &&
		!t.has(func(c *column) bool { return c.naming.suggests(&phone) })
}

func holdsPassword(c *column) bool {
	return c.states(&credential) && !slices.Contains(c.words, "token")
}

func (t *table) startsWithOrganisation() bool {
	first := t.firstText()
	return first != nil && showsOrganisation(first)
}

func (t *table) firstText() *column {
	return t.firstColumn(func(c *column) bool { return c.shape == textual && !c.key })
}
