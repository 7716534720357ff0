package scan

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
)

// finding is what is proposed for a column. Its reason holds no text of the database's but names.
type finding struct {
	class    catalog.Class
	scopes   []catalog.Scope
	reason   string
	imported bool
}

func (k *kind) because(reason string) finding {
	f := finding{class: k.class, reason: reason}
	if k.contact {
		f.scopes = []catalog.Scope{catalog.ContactInfo}
	}
	return f
}

// naming is every kind that a name suggests, the longest term first.
type naming struct {
	text    string
	options []suggestion
}

type suggestion struct {
	kind    *kind
	letters int
	others  []string // the name's other words
	cut     bool     // the name only abbreviates a term
}

func readName(text string, words []string) naming {
	n, runs := naming{text: text}, runsOf(words)
	for _, k := range kinds {
		if found := k.terms.find(runs); found.letters > 0 {
			n.options = append(n.options, suggestion{kind: k, letters: found.letters, others: found.others(words)})
		}
	}
	if n.options == nil {
		n.options = shortenings(words, runs)
	}
	slices.SortStableFunc(n.options, func(a, b suggestion) int { return b.letters - a.letters })
	return n
}

// shortenings finds the terms that a name may abbreviate.
func shortenings(words []string, runs []run) (options []suggestion) {
	for _, r := range runs {
		joined := r.forms[0]
		if personWords.has(joined) || describesRow(joined) || leadingWords.has(joined) {
			continue
		}
		for _, k := range kinds {
			if k.terms.shortenedTo(joined) {
				options = append(options, suggestion{kind: k, letters: len(joined), others: match{start: r.start, end: r.end}.others(words), cut: true})
			}
		}
	}
	return options
}

// meaning returns the kind that a name stands for in a table, or nil.
func (n naming) meaning(t *table, s shape) *kind {
	for _, option := range n.options {
		if option.kind.shapes&s != 0 && option.holdsIn(t) {
			return option.kind
		}
	}
	return nil
}

func (s suggestion) holdsIn(t *table) bool {
	ofPerson := slices.ContainsFunc(s.others, personWords.has)
	ofThing := slices.ContainsFunc(s.others, thingWords.has)
	switch {
	case s.cut && !t.personal():
		return false
	case s.kind.class != catalog.PHI && s.kind.class != catalog.Sensitive && slices.ContainsFunc(s.others, aboutWords.has):
		return false
	case s.kind.reach == anywhere:
		return true
	case s.kind.reach == unlessOfThing:
		return ofPerson || !ofThing && t.topic != things || t.topic == people && slices.ContainsFunc(s.others, ownWords.has)
	case s.kind.reach == inPersonalRows:
		return t.personal() && (!ofThing || s.kind.class != catalog.PII)
	case s.kind.reach == inCards:
		return t.topic == cards
	case s.kind == &trait && t.topic == unknownTopic && t.personal(): // such as a person's logins or former jobs
		return !ofThing
	}
	if ofThing {
		return false
	}
	return ofPerson || t.topic == people && (s.kind != &bareName || t.named || len(s.others) == 0) ||
		t.topic != things && slices.ContainsFunc(s.others, deliveryWords.has)
}

func (db *database) classify() {
	namings := map[string]naming{}
	for _, t := range db.tables {
		for _, c := range t.columns {
			name, known := namings[c.Name]
			if !known {
				name = readName(c.Name, c.words)
				namings[c.Name] = name
			}
			c.finding = db.judge(t, c, name)
		}
	}
	// A natural key, such as an email address, is the same data wherever it is referred to.
	for _, t := range db.tables {
		for _, l := range t.links {
			if f := l.key.finding; f.class != "" && l.column.finding.class == "" && !l.key.surrogate() {
				l.column.finding = finding{class: f.class, scopes: f.scopes, reason: "it refers to " + catalog.ColumnName{Table: l.to.name, Column: l.key.Name}.String()}
			}
		}
	}
}

// judge weighs the evidence on a column, the strongest first.
func (db *database) judge(t *table, c *column, name naming) finding {
	byName := name.meaning(t, c.shape)
	if c.key && byName != nil && (byName.reach != anywhere && byName != &email && byName != &phone || c.surrogate() && byName != &nationalID) {
		byName = nil
	}
	if c.surrogate() && byName == nil {
		return finding{}
	}
	bySample, sampled, whole := c.sample.evidence(c.plausibleIn(t))
	marked := markedClass(c.comment)
	switch {
	case marked != "" && (byName == nil || marked != catalog.PII && marked != byName.class):
		return finding{class: marked, reason: "its comment marks it so"}
	case byName != nil && byName == bySample:
		return byName.because("its name, and " + sampled)
	case bySample != nil && whole && (byName == nil || byName.class == catalog.PII):
		return bySample.because(sampled)
	case byName == &freeText && t.topic == care:
		return finding{class: catalog.PHI, reason: "free text in a health record"}
	case byName != nil && (byName != &freeText || bySample == nil):
		return byName.because("its name suggests " + byName.label + byName.reach.context())
	}
	if inside := c.sample.strictestKey(t); inside != nil && (bySample == nil || strictness(inside.class) >= strictness(bySample.class)) {
		return finding{class: inside.class, reason: "a key inside its JSON suggests " + inside.label}
	}
	if bySample != nil {
		return finding{class: bySample.class, reason: sampled}
	}
	return db.judgeByContext(t, c)
}

func (c *column) plausibleIn(t *table) func(*kind) bool {
	others := thingsAndPeople(c.words)
	return func(k *kind) bool { return suggestion{kind: k, others: others}.holdsIn(t) }
}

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
	case byWords != nil && byWords != &freeText && (t.personal() || c.sample.mostly(byWords)):
		return byWords.because(sampled)
	case c.shape == network && t.topic != things && !slices.ContainsFunc(c.words, thingWords.has):
		return ipAddress.because("its type holds a network address")
	case c.shape == spatial && t.personal():
		return position.because("its type holds a position" + inPersonalRows.context())
	case t.topic == care && t.personal() && c.shape != instant && !slices.ContainsFunc(c.words, bookkeepingWords.has):
		return finding{class: catalog.PHI, reason: "part of a health record"}
	case t.topic == cards && t.personal() && c.shape == textual && !slices.ContainsFunc(c.words, aboutWords.has) && !slices.ContainsFunc(c.words, bookkeepingWords.has):
		return finding{class: catalog.PCI, reason: "text in a table of means of payment"}
	case slices.ContainsFunc(c.words, describesRow):
	case t.topic == money && t.personal() && c.shape == decimal:
		return finding{class: catalog.Financial, reason: "a figure in a table of people's money"}
	case t.personal() && c.holdsMoney():
		return amount.because("its type suggests " + amount.label + inPersonalRows.context())
	case byWords == &freeText:
		return byWords.because(sampled + inPersonalRows.context())
	case t.personal() && c.shape == textual && len(c.words) == 1 && personWords.has(c.words[0]):
		return fullName.because("its name suggests a person" + inPersonalRows.context())
	case t.named && c.shape == textual:
		return finding{class: catalog.PII, reason: "text in a table of people"}
	case t.named && c.shape&(integer|decimal) != 0:
		return finding{class: catalog.PII, reason: "a figure in a table of people"}
	case t.topic == homes && c.shape == textual:
		return postalAddress.because("text in a table of addresses")
	}
	return finding{}
}

// holdsMoney recognises the types that count cents.
func (c *column) holdsMoney() bool {
	return c.TypeName == "money" || strings.HasPrefix(c.TypeName, "numeric(") && strings.HasSuffix(c.TypeName, ",2)")
}

// describesRow recognises a word that is about the record, or about something other than its person.
func describesRow(word string) bool {
	return bookkeepingWords.has(word) || aboutWords.has(word) || thingWords.has(word) || settingWords.has(word)
}

func thingsAndPeople(words []string) []string {
	return slices.DeleteFunc(slices.Clone(words), func(word string) bool { return !thingWords.has(word) && !personWords.has(word) })
}

func (t *tally) strictestKey(in *table) (best *kind) {
	for _, key := range t.keys {
		k := key.meaning(in, anyShape)
		// Nested objects have names, notes and amounts of every sort.
		if k != nil && k != &bareName && k != &freeText && k != &amount && (best == nil || strictness(k.class) > strictness(best.class)) {
			best = k
		}
	}
	return best
}

// strictness orders the classes by how few of the built-in purposes permit them.
func strictness(class catalog.Class) int {
	return slices.Index([]catalog.Class{
		catalog.Public, catalog.Deidentified, catalog.PII, catalog.Financial, catalog.Sensitive, catalog.PHI, catalog.PCI, catalog.Confidential,
	}, class)
}

// markedClass reads a comment such as "PII" or "contains personal data".
func markedClass(comment string) catalog.Class {
	words := splitWords(comment)
	runs := runsOf(words)
	for _, marker := range markers {
		if found := marker.terms.find(runs); found.letters > 0 && !slices.ContainsFunc(words[max(0, found.start-3):found.start], negations.has) {
			return marker.class
		}
	}
	return ""
}
