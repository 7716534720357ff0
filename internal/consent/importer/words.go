package importer

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Answer is what a row or a status word says of a purpose.
type Answer string

// The answers.
const (
	Yes     Answer = "yes"
	No      Answer = "no"
	Neither Answer = "neither" // pending, never subscribed, bounced
)

// word is the kind of a cell's text.
type word uint8

const (
	unknownWord word = iota
	blankWord
	trueWord // what true and false mean depends on the heading
	falseWord
	// These mean the same under any heading.
	subscribedWord
	unsubscribedWord
	unconfirmedWord
	// These could also describe an account or an order.
	activeWord
	cancelledWord
	pendingWord
)

var vocabulary = index(map[word]string{
	blankWord: `null na none nil undefined`,
	trueWord:  `true t yes y 1 on x checked ticked ja j oui si sim tak vrai wahr verdadero vero waar`,
	falseWord: `false f no n 0 off unchecked unticked nein non nee nej nao nie faux falsch falso onwaar`,
	subscribedWord: `subscribed subscribe resubscribed optedin optin consented consentgiven
		angemeldet abonniert inscrit abonne suscrito iscritto ingeschreven`,
	unsubscribedWord: `unsubscribed unsubscribe unsubscriber unsub unsubbed optedout optout blocklisted blacklisted denylisted blocklist blacklist
		suppressed complained spamcomplaint spamcomplainer markedasspam spamreport reportedspam withdrawn revoked objected consentwithdrawn noconsent
		donotcontact donotemail donotmail donotsend donotmarket dnc nomarketing noemail noemails nonewsletter
		abgemeldet ausgetragen widerrufen desinscrit desabonne dadodebaja desuscrito disiscritto uitgeschreven afgemeld descadastrado`,
	unconfirmedWord: `unconfirmed notconfirmed unactivated notactivated neversubscribed notsubscribed nonsubscribed nonsubscriber notoptedin
		awaitingconfirmation pendingconfirmation pendingoptin bounced hardbounce hardbounced softbounce softbounced cleaned undeliverable
		unbestatigt nonconfirme`,
	activeWord: `active enabled confirmed granted given accepted agreed allowed approved permitted valid verified express explicit
		singleoptin doubleoptin confirmedoptin confirmationnotrequired
		ok daily weekly monthly mailable contactable marketingcontact regular premium gifted trialed churning churned pastdue free paid comped cold subscriber
		aktiv bestatigt actif confirme activo attivo actief`,
	cancelledWord: `cancelled canceled inactive disabled deactivated blocked banned removed deleted redacted excluded declined denied refused
		rejected complaint spam junk abuse stop stopped inaktiv gesperrt inactif inactivo baja`,
	pendingWord: `pending waiting invited validating unverified notverified notactive invalid invalidemail bounce bouncing held onhold temporaryhold
		paused suspended archived transactional expired unpaid implied implicit unknown notset notspecified nopermissionsset nopermissionset
		nonmarketingcontact confirmationrequired needsattention needsapproval ausstehend enattente pendiente`,
})

func index(lists map[word]string) map[string]word {
	kinds := map[string]word{}
	for kind, list := range lists {
		for _, text := range strings.Fields(list) {
			kinds[text] = kind
		}
	}
	return kinds
}

// wordOf goes by letters and digits alone, so that "Opted out" and "OPTED_OUT" are one word.
func wordOf(cell string) word {
	switch cell {
	case "", "-", "--", "[]", "{}", `\N`:
		return blankWord
	case "✓", "✔", "1.0":
		return trueWord
	case "✗", "✘", "0.0":
		return falseWord
	}
	if text := fold(cell); len(text) > 1 || text == cell || text > "9" { // -1 is not 1
		return vocabulary[text]
	}
	return unknownWord
}

func (w word) isBoolean() bool { return w == trueWord || w == falseWord }

func (w word) isAboutSubscription() bool { return w >= subscribedWord && w <= unconfirmedWord }

func (w word) isStatus() bool { return w >= subscribedWord }

var (
	saysUnsubscribed = regexp.MustCompile(`unsubscribe|\boptout\b|\bcomplain|\bspam\b|\buser suppressed\b`)
	saysBounced      = regexp.MustCompile(`\bbounce|\binvalid email\b|^[45] ?\d ?\d+$`) // the last is a mail server's status code
)

// phraseOf reads a longer text, such as "Unsubscribed by admin". It never finds a yes.
func phraseOf(cell string) word {
	switch text := words(cell); {
	case negation.MatchString(text):
	case saysUnsubscribed.MatchString(text):
		return unsubscribedWord
	case saysBounced.MatchString(text):
		return unconfirmedWord
	}
	return unknownWord
}

func items(cell string) []string {
	return strings.FieldsFunc(cell, func(c rune) bool { return c == ',' || c == ';' || c == '|' })
}

var plainPhrases = []string{"unsubscribed", "opted out", "do not contact", "do not email"}

// noAmong returns the item of a list, such as a person's tags, that is a word for no, or "". inText also finds one in a sentence.
func noAmong(cell string, inText bool) string {
	if len(cell) < len("dnc") || cell[0] >= '0' && cell[0] <= '9' {
		return ""
	}
	for _, item := range items(cell) {
		if vocabulary[strings.TrimSuffix(fold(item), "true")] == unsubscribedWord { // also JSON: {"unsubscribed": true}
			return strings.Trim(item, ` "'[]{}`)
		}
	}
	if inText && strings.Contains(cell, " ") && cell[0] != '{' {
		lower := strings.ToLower(cell)
		if i := slices.IndexFunc(plainPhrases, func(phrase string) bool { return strings.Contains(lower, phrase) }); i >= 0 {
			return plainPhrases[i]
		}
	}
	return ""
}

// channelsOf reads a list such as ['email_marketing', 'sms'] as true if it has the topic, and else as blank.
func channelsOf(cell, topic string) word {
	found := unknownWord
	for _, item := range items(cell) {
		text := words(item)
		switch listed := topicOf(text); {
		case listed == "" && !aboutMail.MatchString(text), negation.MatchString(text), !onlyKnownWords(withoutTopic(text, nil)):
			return unknownWord
		case listed == topic:
			found = trueWord
		case found == unknownWord:
			found = blankWord
		}
	}
	return found
}

// statuses turns the user's own status words into more vocabulary. They cannot take back a no.
func statuses(given map[string]Answer) (map[string]word, error) {
	kinds := map[string]word{}
	for text, answer := range given {
		known := wordOf(text)
		if known == unknownWord {
			known = phraseOf(text)
		}
		kind, valid := map[Answer]word{Yes: subscribedWord, No: unsubscribedWord, Neither: unconfirmedWord}[answer]
		switch {
		case !valid:
			return nil, fmt.Errorf("--status %q: after = comes yes, no or neither", text)
		case known == unsubscribedWord && answer != No,
			answer == Yes && slices.Contains([]word{cancelledWord, falseWord, unconfirmedWord}, known) && text != "0":
			return nil, fmt.Errorf("--status: %q is known to mean something else than %s", text, answer)
		}
		kinds[statusKey(text)] = kind
	}
	return kinds, nil
}

// clip returns as much of a status as a message shows.
func clip(cell string) string { return fmt.Sprintf("%.40s", cell) }

func statusKey(cell string) string { return strings.ToLower(strings.TrimSpace(clip(cell))) }

// fold keeps letters and digits, in lower case and without accents.
func fold(text string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsLetter(c) || unicode.IsDigit(c) {
			return unicode.ToLower(c)
		}
		return -1
	}, norm.NFD.String(text))
}

var (
	camelCase = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)
	compounds = strings.NewReplacer(" e mail", " email", " opt in", " optin", " opted in", " optin", " opt out", " optout", " opted out", " optout",
		" black list", " blacklist", " block list", " blocklist", " un sub", " unsub", " sign up", " signup", " signed up", " signup",
		" whats app", " whatsapp", " don t ", " do not ", " dont ", " do not ")
)

// words returns a heading's folded words with one space between them: "EmailOpt-Out" gives "email optout".
func words(heading string) string {
	parts := strings.FieldsFunc(camelCase.ReplaceAllString(norm.NFC.String(heading), "$1 $2"),
		func(c rune) bool { return !unicode.IsLetter(c) && !unicode.IsDigit(c) })
	for i, part := range parts {
		parts[i] = fold(part)
	}
	return strings.TrimSpace(compounds.Replace(" " + strings.Join(parts, " ") + " "))
}
