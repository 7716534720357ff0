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

	tokenWords  = terms(`token secret`)
	tokenTables = terms(`apikey accesskey authkey passwordreset resetpassword authorizationcode authcode verificationcode recoverycode backupcode
		emailconfirmation emailverification magiclink twofactor otp totp mfa`)
	sessionWords = terms(`session credential`)
	tokenColumns = terms(`value data key hash digest code payload`)

	editWords = terms(`create created creation creator crt cre insert inserted ins add added entered update updated updater upd updt mod modif modified
		modifier modification change changed chg edit edited editor deleted erstellt ersteller geaendert geandert angelegt erfasst erf aend bearbeitet mut
		maj cree modifie creado modificado creato modificato aggiornato aangemaakt gewijzigd criado alterado utworzono ernam aenam`)
	stampWords = terms(`at on am le date dt datum time ts timestamp unix last lst id who`)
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

// holdsToken recognises tokens.value and sessions.session_key, where the table's name says what the column's does not.
func (t *table) holdsToken(c *column) bool {
	words := slices.DeleteFunc(slices.Clone(c.words), func(word string) bool { return t.isCalled(word) && !tokenColumns.lists(word) })
	if c.shape&(textual|binary) == 0 || len(words) != 1 || !tokenColumns.lists(words[0]) {
		return false
	}
	// A session may be one of training, and a confirmation that of a booking.
	isLogin := sessionWords.has(t.head()) && words[0] != "code" && !t.has((*column).namesRow)
	return tokenWords.has(t.head()) || tokenTables.anywhereIn(t.words) || isLogin
}

// isBookkeeping recognises the columns that say who made or changed a row, and when.
func (c *column) isBookkeeping() bool {
	isChange := func(word string) bool { return editWords.lists(word) }
	isAgent := func(word string) bool { return agentWords.lists(word) || userWords.lists(word) }
	isOther := func(word string) bool {
		return !isChange(word) && !isAgent(word) && !stampWords.lists(word) && (word != "name" || !slices.ContainsFunc(c.words, isAgent))
	}
	return slices.ContainsFunc(c.words, isChange) && !slices.ContainsFunc(c.words, isOther)
}
