package scan

import (
	"slices"
	"strings"
)

// role is what the row at the far end of a link is to the row that refers to it. The lower, the better its claim.
type role uint8

const (
	performer role = iota // who did what a log or a feed records
	namesake              // the column is called after its target, as customer_id is, or after its own table
	author
	owner
	party     // a recipient, a seller: any other part that someone plays
	creator   // created_by, which is the author of a text and mere bookkeeping elsewhere
	bystander // an editor, an assignee, or a pointer such as last_order_id
)

var (
	authorWords = terms(`author poster writer sender uploader publisher reporter requester requestor submitter commenter doer actor causer originator
		initiator from autor auteur autore verfasser absender expediteur remitente mittente`)
	authorVerbs = terms(`authored written posted sent submitted reported requested uploaded placed owned`)
	ownerWords  = terms(`owner holder eigentuemer besitzer inhaber proprietaire propietario proprietario eigenaar wlasciciel agare`)
	partyWords  = terms(`recipient receiver addressee inviter invitee buyer seller follower followee friend voter participant attendee`)

	creationWords = terms(`creator create created creation crt cre entered added inserted ersteller erstellt angelegt erfasser createur cree creado creato
		criado aangemaakt ernam`)
	// handlingWords add to actorWords.
	handlingWords = terms(`update updated upd modified mod changed change edited deleted deleter merger resolver resolve closer pusher approved checker
		responsible lead leader head referrer referred salesperson`)
	// pointerWords pick one row of many, or one that the row was made from.
	pointerWords = terms(`last latest first starting default current previous prev next old original orig preferred favorite favourite featured pinned
		max related external remote`)

	performerWords = terms(`actor act acting doer performer causer`)
	activityWords  = terms(`action activity event feed log audit history timeline`)

	// noticeWords name what the application writes to someone, who is then more its subject than whoever caused it.
	noticeWords    = terms(`notification alert reminder inbox delivery`)
	recipientWords = terms(`recipient receiver to notifiable`)

	// writingWords name the tables whose rows someone has composed.
	writingWords = terms(`comment post note message reply ticket issue review answer question attachment upload feedback draft annotation topic thread
		task todo document article kommentar nachricht commentaire comentario commento`)
	// sharedWords name what many people work in. Whoever owns it does not own all that it holds.
	sharedWords = terms(`project repository repo organization organisation org company team group workspace space tenant board forum wiki channel
		community site store shop category calendar course event campaign department unit`)
)

// stem returns the words of a column's name but for "id".
func (c *column) stem() []string {
	return slices.DeleteFunc(slices.Clone(c.words), func(word string) bool { return idWords.lists(word) || numberWords.lists(word) })
}

// roleOf reads the role from a column's name. The target is nil where a type column names it.
func roleOf(from *table, c *column, to *table) role {
	words := c.stem()
	if len(words) == 0 || c == from.primaryKey() {
		return namesake
	}
	last := words[len(words)-1]
	qualifiers := slices.DeleteFunc(slices.Clone(words), func(word string) bool { return to != nil && to.isCalled(word) && !actorWords.has(word) })
	has := func(l lexicon) bool { return slices.ContainsFunc(qualifiers, l.has) }
	switch {
	case len(qualifiers) == 0:
		return namesake
	case has(pointerWords):
		return bystander
	case has(performerWords) && activityWords.has(from.head()):
		return performer
	case has(recipientWords) && noticeWords.has(from.head()):
		return namesake
	case has(creationWords):
		return creator
	case has(authorVerbs):
		return author
	case isAgentOf(qualifiers[0], from.head()):
		return namesake
	case has(handlingWords):
		return bystander
	case has(ownerWords):
		return owner
	case has(authorWords):
		return author
	case actorWords.anywhereIn(words), to != nil && personWords.heads(to.head()) && thingWords.has(last): // org_id, where those are kept among the users
		return bystander
	case len(words) == 1 && userWords.lists(last):
		return namesake
	}
	return party
}

// isAgentOf reports whether a word names the one who does what a table records: the reviewer of reviews, the assignee of assignments.
func isAgentOf(word, noun string) bool {
	const shortestVerb = 4
	return slices.ContainsFunc([]string{"er", "or", "ee"}, func(ending string) bool {
		verb, found := strings.CutSuffix(word, ending)
		return found && len(verb) >= shortestVerb && strings.HasPrefix(noun, verb)
	})
}

// namesUser recognises author_id, created_by and uid, which refer to whoever signs in though no table has their name.
func (t *table) namesUser(c *column) bool {
	words := c.stem()
	_, isID := withoutID(c.words)
	if len(words) == 0 {
		return c.shape == integer && slices.Equal(c.words, []string{"uid"})
	}
	last := words[len(words)-1]
	if last == "to" && len(words) > 1 {
		last = words[len(words)-2]
	}
	isRole := authorWords.lists(last) && last != "from" || ownerWords.lists(last) || partyWords.lists(last) || actorWords.lists(last) ||
		userWords.lists(last) || isID && isAgentOf(last, t.head())
	return isRole && (isID || c.shape&(integer|identifier) != 0)
}

// head returns the last noun of the table's name.
func (t *table) head() string {
	if words := nouns(t.words); len(words) > 0 {
		return words[len(words)-1]
	}
	return ""
}

// isCalled reports whether a word is one of the table's name, or the start of one.
func (t *table) isCalled(word string) bool {
	const shortestStart = 3
	return slices.ContainsFunc(t.words, func(own string) bool {
		return slices.Contains(singulars(own), word) || len(word) >= shortestStart && strings.HasPrefix(own, word) || own == "people" && word == "person"
	})
}

// mentions reports whether a table is called after another, as order_items is after orders.
func (t *table) mentions(other *table) bool {
	return slices.ContainsFunc(singulars(other.head()), t.isCalled)
}

// isWriting recognises rows that someone has composed.
func (t *table) isWriting() bool {
	return writingWords.has(t.head())
}

// isShared recognises a project or a workspace.
func (t *table) isShared() bool {
	const manyTables = 3
	by := t.subject.link
	return by.from != nil && t.topic != people && (sharedWords.has(t.head()) && (by.role != namesake || t.has((*column).namesRow)) ||
		(by.role == owner || by.role == creator) && len(t.referrers) >= manyTables && t.has((*column).namesRow))
}
