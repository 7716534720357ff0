package scan

import (
	"slices"
	"strings"
)

var (
	// switchVerbs start the name of a flag that tells the application what to do, as in prohibit_login.
	switchVerbs = terms(`allow prohibit must keep use hide show`)
	// switchStates are the whole name of such a flag, but for an "is".
	switchStates = terms(`restricted public private mentioned official stale dismissed`)
	// appearanceWords end the name of a choice of how the application looks or reports.
	appearanceWords = terms(`notification notifications style layout`)
	epochWords      = terms(`unix epoch`)

	tokenWords   = terms(`token secret`)
	tokenColumns = terms(`value data key hash code`)
)

// steersApplication recognises the switches, counters and clocks that an application keeps beside a person's data. They
// say nothing about the person, and a blank in their place would lift a ban or be refused as a write.
func (c *column) steersApplication() bool {
	words := slices.DeleteFunc(slices.Clone(c.words), flagWords.lists)
	if len(words) == 0 {
		return false
	}
	first, last := words[0], words[len(words)-1]
	switch {
	case len(words) == 1:
		return c.shape == boolean && switchStates.lists(first)
	case c.shape == boolean:
		return switchVerbs.lists(first) && c.naming.isPlain() || switchStates.lists(first) && c.naming.suggests(&freeText)
	case c.shape == integer:
		isCounter := first == "num" && c.naming.spellsOnly() && (strings.HasSuffix(last, "s") || strings.HasSuffix(last, "ing"))
		return isCounter || c.naming.isPlain() && (epochWords.lists(last) || first == "login" && describesRow(last))
	}
	return c.shape == textual && appearanceWords.lists(last) && c.sample.values > 1 && !c.sample.varied && c.naming.isPlain()
}

// isPlain reports whether a name has no word for anything but a part of an account.
func (n naming) isPlain() bool { return n.spellsOnly(&trait, &email, &credential, &freeText) }

// spellsOnly reports whether a name spells out no term of any other kind. Words such as "last" count only among cards.
func (n naming) spellsOnly(kinds ...*kind) bool {
	return !slices.ContainsFunc(n.options, func(s suggestion) bool {
		return !s.cut && s.kind.reach != inCards && !slices.Contains(kinds, s.kind)
	})
}

// holdsToken recognises tokens.value, where the table's name says what the column's does not.
func (t *table) holdsToken(c *column) bool {
	words := nouns(t.words)
	return c.shape == textual && len(words) > 0 && tokenWords.has(words[len(words)-1]) && tokenColumns.lists(strings.ToLower(c.Name))
}
