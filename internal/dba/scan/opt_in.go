package scan

import (
	"cmp"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

var (
	marketingWords = terms(`marketing mkt mktg ~newsletter promos promotions promotional offers advertising mailings mailinglist ~werbung publicite publicidad
		nieuwsbrief`)
	agreementWords = terms(`optin optedin consent consented subscribed subscribe einwilligung consentement consentimiento consenso toestemming zgoda`)
	refusalWords   = terms(`optout optedout unsubscribe unsubscribed unsub donot dont dnc no noemail abgemeldet withdrawn revoked`)
	// optInFillers may stand beside those. Any other word makes it a consent to something else, as in terms_consent.
	optInFillers = terms(`opt opted in out do not is has accept accepts accepted allow allows allowed agree agreed agrees wants want receive receives
		can may ok to for of email emails mail contact flag flg yn enabled given subscription subscriber mailing list communication communications
		at on date dt time ts timestamp since updated changed`)
	otherChannels = terms(`sms phone call post postal push whatsapp`)

	suppressionWords = terms(`unsubscribe unsubscribed unsubscription unsubscriber unsub suppression suppressed optout optedout donotcontact donotemail
		donotmail donotcall donotsend dnc bounce robinson ~sperrliste ~abmeldung desabonnement desinscription`)
	// barringWords make a suppression list of a table of email addresses, and a list of bans of any other.
	barringWords = terms(`blacklist blacklisted blocklist blocklisted denylist bounced blocked exclusion excluded`)
)

// isSuppressionList recognises a table of people who are not to be written to.
func (t *table) isSuppressionList() bool {
	isOfTokens := tokenWords.has(t.head()) || slices.Contains([]string{"key", "link", "reason"}, singular(t.head()))
	return !isOfTokens && (suppressionWords.anywhereIn(t.words) || barringWords.anywhereIn(t.words) && (t.ownEmail() != nil || emailWords.anywhereIn(t.words)))
}

// optIn is a column in which the application keeps a yes or a no to marketing.
type optIn struct {
	table   *table
	column  *column
	isNo    bool
	channel string // if it is not for email
	rank    int    // the higher, the likelier
}

// readOptIn returns the zero value for any other column.
func readOptIn(t *table, c *column) optIn {
	isFlag := c.shape == boolean || c.shape == integer && !c.key && !slices.ContainsFunc(c.words, func(word string) bool { return word == "at" || word == "time" })
	if !isFlag && c.shape&(day|instant) == 0 || strings.HasSuffix(c.TypeName, "]") {
		return optIn{}
	}
	isMarketing, isYes, isNo := marketingWords.anywhereIn(c.words), agreementWords.anywhereIn(c.words), refusalWords.anywhereIn(c.words)
	isKnown := func(word string) bool {
		return optInFillers.lists(word) || otherChannels.has(word) || marketingWords.heads(word) || agreementWords.lists(word) || refusalWords.lists(word)
	}
	// A plain "subscribed" or "consent" is to whatever its table is about.
	isOnTopic := isMarketing || t.topic == people && !slices.Equal(c.words, []string{"consent"}) || marketingWords.anywhereIn(t.words) ||
		slices.ContainsFunc(c.words, func(word string) bool { return strings.HasPrefix(word, "opt") })
	if !isMarketing && !isYes && !isNo || !isOnTopic || slices.ContainsFunc(c.words, func(word string) bool { return !isKnown(word) }) ||
		slices.Equal(c.words, []string{"no"}) || c.shape == integer && !isYes && !isNo && !slices.Contains(c.words, "newsletter") {
		return optIn{}
	}
	found := optIn{table: t, column: c, isNo: isNo}
	if i := slices.IndexFunc(c.words, otherChannels.has); i >= 0 {
		found.channel = c.words[i]
	}
	for _, isSign := range []bool{found.channel == "", found.channel == "", !t.staff(), !t.staff(), isFlag, isFlag, isMarketing, t.subject.isRoot} {
		if isSign {
			found.rank++
		}
	}
	return found
}

func (o optIn) isTime() bool { return o.column.shape&(day|instant) != 0 }

// isSet returns the condition that the column says so, which may be NULL, and the value that makes it say otherwise.
func (o optIn) isSet() (sql, cleared string) {
	name := sqltext.QuoteIfNeeded(o.column.Name)
	switch {
	case o.isTime():
		return name + " IS NOT NULL", "NULL"
	case o.column.shape == integer:
		return name + " = 1", "0"
	}
	return name, "false"
}

// consentSource is a proposed `consent_from` for marketing.
type consentSource struct {
	table                  *table
	where, since, withdraw string
	doubts                 []string
}

// findConsentSource returns nil without any opt-in or opt-out. The result has doubts and no table if no opt-in can be
// used: not having said no is no consent.
func findConsentSource(tables []*table, all []*population) *consentSource {
	var found []optIn
	for _, t := range tables {
		if !t.subject.found() || len(t.parents) > 0 || t.isSuppressionList() {
			continue
		}
		for _, c := range t.columns {
			if o := readOptIn(t, c); o.column != nil {
				found = append(found, o)
			}
		}
	}
	if found == nil {
		return nil
	}
	slices.SortStableFunc(found, func(a, b optIn) int { return cmp.Compare(b.rank, a.rank) })
	source := &consentSource{}
	isYes := func(o optIn) bool {
		c := o.column
		isTimeOfYes := !c.NotNull && agreementWords.anywhereIn(c.words) && !slices.ContainsFunc(c.words, changeWords.has)
		// In a log, a yes outlasts the no that came after it.
		return !o.isNo && (!o.isTime() || isTimeOfYes) && !activityWords.anywhereIn(o.table.words) && o.table.leadsToPeople(all)
	}
	if i := slices.IndexFunc(found, isYes); i >= 0 {
		found = source.adopt(found[i], found)
	}
	var names []string
	for _, o := range found {
		names = append(names, alias{o.table, o.column}.name().String())
	}
	if names != nil {
		source.doubts = append(source.doubts, someOf(names)+" may say who wants marketing, or who does not")
	}
	return source
}

// adopt builds the source around a yes, and returns the columns that it has no use for.
func (s *consentSource) adopt(yes optIn, all []optIn) (rest []optIn) {
	var cleared string
	s.table = yes.table
	s.where, cleared = yes.isSet()
	if yes.column.writable && !yes.column.Generated {
		s.withdraw = sqltext.QuoteIfNeeded(yes.column.Name) + " = " + cleared
	} else {
		s.doubts = append(s.doubts, "the login may not update "+yes.column.Name+", so `withdraw` is left out, and the application will not learn of a withdrawal")
	}
	if yes.isTime() {
		s.since = yes.column.Name
	}
	if slices.Contains([]string{"true", "1"}, yes.column.Default) {
		s.doubts = append(s.doubts, yes.column.Name+" is set by default, so it may not be anyone's choice")
	}
	if by := yes.table.subject.link; by.from != nil && !by.column.unique {
		s.doubts = append(s.doubts, "a person may have several rows in "+yes.table.name.String()+", and a yes in any of them counts")
	}
	if !marketingWords.anywhereIn(slices.Concat(yes.column.words, yes.table.words)) {
		s.doubts = append(s.doubts, yes.column.Name+" may be a yes to something other than marketing")
	}
	isLike := func(o optIn) bool {
		return slices.ContainsFunc(o.column.words, func(word string) bool {
			return slices.Contains(yes.column.words, word) || strings.HasPrefix(word, "opt")
		})
	}
	for _, o := range all {
		switch isSet, _ := o.isSet(); {
		case o == yes:
		case o.table != yes.table || o.channel != yes.channel:
			rest = append(rest, o)
		case o.isNo && o.isTime() && !yes.isTime(): // the flag says whether that still holds
		case o.isNo && o.isTime():
			no := sqltext.QuoteIfNeeded(o.column.Name)
			s.where += " AND (" + no + " IS NULL OR " + no + " < " + sqltext.QuoteIfNeeded(yes.column.Name) + ")"
		case o.isNo:
			s.where += " AND (" + isSet + ") IS NOT TRUE"
		case o.isTime() && s.since == "" && isLike(o) && o.column.isDated():
			s.since = o.column.Name
		default:
			rest = append(rest, o)
		}
	}
	if !yes.column.isDated() && yes.isTime() {
		s.since = ""
	}
	return rest
}

// isDated leaves out a time of day, and a domain.
func (c *column) isDated() bool {
	return c.TypeName == "date" || strings.HasPrefix(c.TypeName, "timestamp")
}
