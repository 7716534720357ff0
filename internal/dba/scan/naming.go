package scan

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
)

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
		if personWords.has(joined) || describesRow(joined) || commonWords.has(joined) || leadingWords.has(joined) || slices.ContainsFunc(words[r.start:r.end], bookkeepingWords.has) && r.end-r.start > 1 && !slices.ContainsFunc(words[r.start:r.end], isUnknown) {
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

// suggests reports whether a kind is the name's likeliest meaning, whatever the table.
func (n naming) suggests(k *kind) bool { return len(n.options) > 0 && n.options[0].kind == k }

// states is suggests for a name that spells its term out, and is not about something else.
func (c *column) states(k *kind) bool {
	n := c.naming
	return n.suggests(k) && k.shapes&c.shape != 0 && !n.options[0].cut && !slices.ContainsFunc(n.options[0].others, func(word string) bool {
		return aboutWords.has(word) || limitWords.has(word) || thingWords.has(word)
	})
}

func (s suggestion) holdsIn(t *table) bool {
	ofPerson := slices.ContainsFunc(s.others, personWords.has)
	ofThing := slices.ContainsFunc(s.others, func(word string) bool {
		return thingWords.has(word) && (s.kind == &bareName || !carrierWords.has(word))
	})
	switch {
	case s.cut && (!t.personal || slices.ContainsFunc(s.others, bookkeepingWords.has)):
		return false
	case s.kind.class != catalog.PHI && s.kind.class != catalog.Sensitive && slices.ContainsFunc(s.others, s.onlyAbout):
		return false
	case s.kind == &namePart && t.topic == things && slices.ContainsFunc(s.others, mappingWords.has):
		return false
	case s.kind.reach == anywhere:
		return true
	case s.kind.reach == unlessOfThing:
		return ofPerson || !ofThing && t.topic != things || t.personal && (s.kind == &birth || s.kind == &income) || t.topic == people && slices.ContainsFunc(s.others, ownWords.has)
	case s.kind.reach == inPersonalRows:
		return t.personal && (!ofThing || s.kind.class != catalog.PII)
	case s.kind.reach == inCards:
		return t.topic == cards
	case s.kind == &trait && t.personal: // such as a person's logins or former jobs
		return !ofThing || t.named
	}
	if ofThing {
		return false
	}
	return ofPerson && (s.kind == &bareName || t.topic != things) || t.topic == people && (s.kind != &bareName || t.named || len(s.others) == 0) ||
		t.topic != things && slices.ContainsFunc(s.others, deliveryWords.has)
}

// onlyAbout recognises the word that makes email_type no email address. An employment_type is still a trait.
func (s suggestion) onlyAbout(word string) bool {
	return aboutWords.has(word) && (s.kind != &trait && s.kind != &income || !sortWords.has(word))
}
