package scan

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
)

// judgeByContext serves a column whose name and values prove nothing.
func (db *database) judgeByContext(t *table, c *column) finding {
	if c.key {
		return finding{}
	}
	if declared := db.live.Type(c.Type); declared != nil && declared.Namespace != "pg_catalog" {
		if k := readName("", splitWords(declared.Name)).meaning(t, c.shape); k != nil {
			return k.because("its type suggests " + k.label)
		}
	}
	// A comment says what a column is in its first words. The later ones mention other things.
	const opening = 6
	words := splitWords(c.comment)
	if k := readName("", words[:min(len(words), opening)]).meaning(t, c.shape); k != nil && !slices.ContainsFunc(c.words, aboutWords.has) {
		return k.because("its comment suggests " + k.label)
	}
	byWords, sampled := c.sample.wording(c.plausibleIn(t))
	switch {
	case byWords != nil && byWords != &freeText && (t.personal || c.sample.mostly(byWords) && !slices.ContainsFunc(c.words, creditWords.has)):
		return byWords.because(sampled)
	case c.sample.varied && c.sample.names() && c != t.firstText() && (c.mayNameSomeone() || t.personal && c.sample.always(&fullName)):
		return fullName.because("its sampled values look like people's names")
	case c.shape == textual && c.namesSomeone() && !c.sample.mostly(&caption) && c.sample.varied && !c.sample.mostly(&serial):
		return fullName.because("its name suggests a person, and its values are written like names")
	case t.sharesPerson(c):
		return c.naming.options[0].kind.because("its name suggests " + c.naming.options[0].kind.label + ", beside a column of people's names")
	case c.namesActor():
		return fullName.because("its name suggests who handled the row")
	case c.shape == network && t.topic != things && !slices.ContainsFunc(c.words, thingWords.has):
		return ipAddress.because("its type holds a network address")
	case !t.personal:
		return finding{}
	case byWords == &freeText && t.topic != care && !slices.ContainsFunc(c.words, bookkeepingWords.has) && !slices.ContainsFunc(c.words, thingWords.has):
		return byWords.because(sampled + inPersonalRows.context())
	}
	return t.judgeByTopic(c)
}

// judgeByTopic takes what is kept about a person for personal, unless it is about the record.
func (t *table) judgeByTopic(c *column) finding {
	dated := c.shape&(day|instant) != 0 || c.sample.always(&calendarDate)
	switch {
	case c.shape == spatial:
		return position.because("its type holds a position" + inPersonalRows.context())
	case t.topic == care && c.shape != instant && !slices.ContainsFunc(c.words, bookkeepingWords.has) && (!dated || c.unexplained() || !c.describesRow()):
		return finding{class: catalog.PHI, reason: "part of a health record"}
	case c.shape == textual && c.namesRole():
		return fullName.because("its name suggests a person" + inPersonalRows.context())
	case dated:
	case c.holdsMoney() && !slices.ContainsFunc(c.words, func(word string) bool { return describesRow(word) && !bookkeepingWords.has(word) }):
		return amount.because("its type suggests " + amount.label + inPersonalRows.context())
	case c.describesRow() && (!c.unexplained() || !c.holdsMoney() && (!t.named || c.shape != textual || slices.ContainsFunc(c.words, thingWords.has))):
	case t.topic == cards && c.shape == textual && !c.sample.constant():
		return finding{class: catalog.PCI, reason: "text in a table of means of payment"}
	case t.topic == money && c.shape == decimal:
		return finding{class: catalog.Financial, reason: "a figure in a table of people's money"}
	case c.holdsMoney():
		return amount.because("its type suggests " + amount.label + inPersonalRows.context())
	case t.topic == homes && c.shape == textual:
		return postalAddress.because("text in a table of addresses")
	case t.named && c.shape&(numbered|boolean|enumerated) != 0:
		return finding{class: catalog.PII, reason: "it is in a table of people, and does not look like bookkeeping"}
	case c.shape&(numbered|boolean|enumerated) == 0 || c.sample.constant() || showsOrganisation(c):
	case c.shape&(integer|boolean) != 0 && !t.extendsRow() && !t.ofPatients():
	case slices.ContainsFunc(c.words, codeWords.lists) && !c.sample.mostly(&serial): // one of a short list
	case c.sample.always(&serial) && t.topic == money: // the number of an invoice
	case t.isPartOfWriting(): // the technical side of a text
	case c.shape == textual && t.ofPatients():
		return finding{class: catalog.PHI, reason: "text in rows that belong to patients"}
	default:
		return finding{class: catalog.PII, reason: "it is in rows that belong to people, and does not look like bookkeeping"}
	}
	return finding{}
}

// extendsRow recognises a table that says more about the people of another, and refers to nothing else.
func (t *table) extendsRow() bool {
	return t.topic == people || len(t.links) == 1 && t.links[0].to.topic == people && t.links[0].role == namesake && t.topic == unknownTopic
}

func (t *table) ofPatients() bool {
	for hop := t; hop != nil && t.topic == unknownTopic; hop = hop.subject.link.to {
		if hop.topic == people {
			return patientWords.anywhereIn(hop.words)
		}
	}
	return false
}

// holdsMoney recognises the types that count cents.
func (c *column) holdsMoney() bool {
	return c.TypeName == "money" || strings.HasPrefix(c.TypeName, "numeric(") && strings.HasSuffix(c.TypeName, ",2)")
}

// namesActor recognises booked_by and upd_user where they hold a name or a login, and not a key.
func (c *column) namesActor() bool {
	if c.shape != textual || len(c.words) == 0 || c.sample.constant() || c.sample.always(&calendarDate) {
		return false
	}
	last := c.words[len(c.words)-1]
	if agentWords.lists(last) {
		return len(c.words) > 1 && !sortingWords.has(c.words[len(c.words)-2])
	}
	return actorWords.has(last) || slices.ContainsFunc(c.words, userWords.lists) && slices.ContainsFunc(c.words, changeWords.has)
}

// mayNameSomeone rules out what is often called after people: towns, products and the row itself.
func (c *column) mayNameSomeone() bool {
	return (len(c.words) > 1 || !c.namesRow()) && !c.describesRow() && !slices.ContainsFunc(c.words, creditWords.has) && (c.naming.options == nil || c.naming.suggests(&bareName))
}

// sharesPerson recognises poc_email beside poc_name, in a table of firms.
func (t *table) sharesPerson(c *column) bool {
	return (c.states(&email) || c.states(&phone)) && t.has(func(other *column) bool {
		return other.sample.names() && other != t.firstText() &&
			slices.ContainsFunc(c.naming.options[0].others, func(word string) bool { return !formWords.has(word) && slices.Contains(other.words, word) })
	})
}

// namesSomeone recognises site_manager and buyer.
func (c *column) namesSomeone() bool {
	return slices.ContainsFunc(c.words, personWords.has) && !slices.ContainsFunc(c.words, creditWords.has) && !c.describesRow() && !showsOrganisation(c)
}

// namesRole recognises a column that is called after a person, such as witness.
func (c *column) namesRole() bool {
	return len(c.words) == 1 && personWords.has(c.words[0]) && !c.key
}

// describesRow recognises a name that is about the record, or about something other than its person.
func (c *column) describesRow() bool {
	return slices.ContainsFunc(c.words, describesRow) || !slices.ContainsFunc(c.words, func(word string) bool { return !plainKeyWords.has(word) && !flagWords.has(word) })
}

// unexplained recognises a name with a word that no list has, which may outweigh the others: PAGA_ORA is no time of day.
func (c *column) unexplained() bool {
	return !slices.ContainsFunc(c.words, func(word string) bool {
		return word != "id" && (bookkeepingWords.has(word) || housekeepingWords.shortenedTo(word))
	}) &&
		slices.ContainsFunc(c.words, isUnknown)
}

func describesRow(word string) bool {
	return bookkeepingWords.has(word) || housekeepingWords.shortenedTo(word) || aboutWords.has(word) && !flagWords.has(word) || thingWords.has(word) && !carrierWords.has(word) || settingWords.has(word)
}
