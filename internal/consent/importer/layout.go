package importer

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"

	"github.com/consentproxy/consentproxy/internal/input/sheet"
	"github.com/consentproxy/consentproxy/internal/input/spelling"
)

// column is one of a file's columns, and how it is read.
type column struct {
	heading  string
	text     string // the heading's words
	position int
	holds    contents
	role     Role
	given    bool // the role is the user's
	ignored  bool // its cells grant nothing and end nothing, but no grant is made against them
}

func (c *column) isRead() bool { return !c.ignored && c.role != notRead && c.role != other }

// datesConsent tells consent_updated_at from updated_at, which any change to a row moves.
func (c *column) datesConsent() bool {
	return strings.Contains(c.text, "consent") && topicOf(c.text) == ""
}

// layout is how a file's columns are read.
type layout struct {
	columns []*column
	purpose string // from --purpose. Without it the file is in our own format, where an unknown column is an error.
	notes   []string
}

// ownRoles are in the order in which they claim their headings.
var ownRoles = []Role{purposeName, scopeName, grantedAt, withdrawnAt, expiresAt, source, termsVersion, consentID}

func newLayout(o Options, purposes, header []string, sample []sheet.Row) (*layout, error) {
	l := &layout{purpose: o.Purpose}
	for i, heading := range header {
		c := &column{heading: heading, text: words(heading), position: i, holds: contentsOf(sample, i)}
		c.ignored = slices.ContainsFunc(o.IgnoreColumns, func(name string) bool { return fold(name) == fold(heading) })
		if heading == "" {
			c.heading = fmt.Sprintf("column %d", i+1)
			c.role = byContents(c.holds, notRead)
		}
		l.columns = append(l.columns, c)
	}
	if err := cmp.Or(l.takeGivenRoles(o.Columns), l.findSubject(), l.findOwnColumns()); err != nil {
		return nil, err
	}
	misspelt := l.suggestRoles(purposes)
	l.setAsideOtherTopics(purposes)
	l.settleAccountColumns()
	return l, errors.Join(append(misspelt, l.refuseDoubts()...)...)
}

func (l *layout) where(fits func(*column) bool) []*column {
	return slices.DeleteFunc(slices.Clone(l.columns), func(c *column) bool { return !fits(c) })
}

// first returns the column that is read in a role, or nil.
func (l *layout) first(role Role) *column {
	if i := slices.IndexFunc(l.columns, func(c *column) bool { return c.role == role && !c.ignored }); i >= 0 {
		return l.columns[i]
	}
	return nil
}

func (l *layout) has(fits func(Role) bool) bool {
	return slices.ContainsFunc(l.columns, func(c *column) bool { return !c.ignored && fits(c.role) })
}

func (l *layout) takeGivenRoles(roles map[string]Role) error {
	for _, heading := range slices.Sorted(maps.Keys(roles)) {
		role := roles[heading]
		named := l.where(func(c *column) bool { return fold(c.heading) == fold(heading) })
		switch {
		case !slices.Contains(Roles(), role):
			return fmt.Errorf("--column %q: after = comes one of %s", heading, strings.Trim(fmt.Sprint(Roles()), "[]"))
		case len(named) == 0:
			return fmt.Errorf("--column: the file has no column %q", heading)
		case (role == subjectID || slices.Contains(ownRoles, role)) && (len(named) > 1 || l.first(role) != nil):
			return fmt.Errorf("--column: only one column can be %s", role)
		}
		for _, c := range named {
			c.role, c.given, c.ignored = role, true, false
		}
	}
	return nil
}

// claim gives a role to the column that fits the first test which any does.
func (l *layout) claim(role Role, tests ...func(*column) bool) error {
	for i := 0; i < len(tests) && l.first(role) == nil; i++ {
		found := l.where(func(c *column) bool { return c.role == "" && !c.ignored && tests[i](c) })
		if len(found) > 1 && (l.purpose == "" || fold(found[0].heading) == fold(found[1].heading)) {
			return fmt.Errorf("the columns %q and %q could both be %s; give that name to one of them only", found[0].heading, found[1].heading, role)
		} else if len(found) > 0 {
			found[0].role = role
		}
	}
	return nil
}

func isNamed(role Role) func(*column) bool {
	return func(c *column) bool { return fold(c.heading) == fold(string(role)) }
}

func couldNameSubject(heading string) bool {
	text := words(heading)
	return isAlias(heading, subjectID) || emailHeading.MatchString(text) || addressHeading.MatchString(text) || idHeading.MatchString(text)
}

// findSubject prefers an address in another system's export, where the ids are that system's own.
func (l *layout) findSubject() error {
	hasAlias := func(c *column) bool { return isAlias(c.heading, subjectID) }
	if l.purpose == "" {
		return cmp.Or(l.claim(subjectID, isNamed(subjectID), hasAlias), l.requireSubject())
	}
	err := l.claim(subjectID, isNamed(subjectID),
		func(c *column) bool { return emailHeading.MatchString(c.text) && c.holds.addresses },
		func(c *column) bool { return addressHeading.MatchString(c.text) && c.holds.addresses },
		func(c *column) bool { return hasAlias(c) && !emailHeading.MatchString(c.text) },
		func(c *column) bool { return emailHeading.MatchString(c.text) && (c.holds.others || c.holds.digits) },
		func(c *column) bool { return idHeading.MatchString(c.text) && !c.holds.isEmpty() },
		func(c *column) bool { return couldNameSubject(c.heading) && c.holds.isEmpty() })
	ids := l.where(func(c *column) bool {
		return c.role == "" && !c.ignored && hasAlias(c) && strings.HasSuffix(c.text, "id")
	})
	if subject := l.first(subjectID); subject != nil && !subject.given && !isNamed(subjectID)(subject) && len(ids) > 0 {
		l.notes = append(l.notes, fmt.Sprintf("People were named by %q. If your database knows them by %q, add --column %q.",
			subject.heading, ids[0].heading, ids[0].heading+"="+string(subjectID)))
	}
	return cmp.Or(err, l.requireSubject())
}

func (l *layout) requireSubject() error {
	if l.first(subjectID) == nil {
		return errors.New("no column says whom a row is about; name it with --column HEADING=subject_id")
	}
	return nil
}

func (l *layout) findOwnColumns() error {
	isBilled := len(l.where(func(c *column) bool { return billingWords.MatchString(c.text) })) > 0
	for _, role := range ownRoles {
		hasAlias := func(c *column) bool {
			switch {
			case !isAlias(c.heading, role), l.purpose != "" && c.holds.booleans && role == termsVersion:
				return false
			case role == grantedAt, role == withdrawnAt:
				return l.purpose == "" && !c.holds.booleans
			}
			return role != expiresAt || l.purpose == "" || !isBilled
		}
		if err := l.claim(role, isNamed(role), hasAlias); err != nil {
			return err
		}
	}
	if l.purpose == "" && l.first(purposeName) == nil {
		return errors.New("no column names the purpose; add --purpose")
	}
	// What ends there is a paid plan.
	for _, c := range l.columns {
		if c.role == "" && isBilled && (isAlias(c.heading, expiresAt) || strings.HasPrefix(c.text, "cancel")) {
			c.role = notRead
		}
	}
	return nil
}

// suggestRoles reads the remaining headings. It returns an error for each that misspells one of our own.
func (l *layout) suggestRoles(purposes []string) (errs []error) {
	for _, c := range l.where(func(c *column) bool { return c.role == "" }) {
		c.role = suggestRole(c.text, c.holds)
		// "research", "sms" and "sms_consent" are headings like "newsletter", once their topic is known.
		if plain := withoutTopic(c.text, purposes); plain != c.text && (c.role == unsure || c.role == unknown || c.role == notRead) &&
			(c.holds.booleans || c.holds.statuses || optInWords.MatchString(c.text)) && (!c.holds.others || optInWords.MatchString(c.text)) {
			if role := suggestRole(plain, c.holds); role.answers() && role != unsure {
				c.role = role
			}
		}
		if meant := l.misspells(c); meant == withdrawnAt && c.ignored {
			c.role = optOut
		} else if meant != "" && !c.ignored {
			errs = append(errs, fmt.Errorf("unknown column %q (did you mean %q?); rename it", c.heading, meant))
			c.role = notRead
		}
	}
	return errs
}

func withoutTopic(text string, purposes []string) string {
	for _, purpose := range purposes {
		text = strings.TrimSpace(strings.ReplaceAll(" "+text+" ", " "+words(purpose)+" ", " marketing "))
	}
	for _, topic := range topics {
		text = topic.words.ReplaceAllString(text, "marketing")
	}
	return text
}

func (l *layout) misspells(c *column) Role {
	const mostTypos = 2
	if c.role.answers() && onlyKnownWords(c.text, optOutWords) && !strings.HasSuffix(c.text, " a") { // "consent" is no misspelt consent_id
		return ""
	}
	isOwnFormat := l.purpose == "" || isNamed(subjectID)(l.first(subjectID))
	for _, role := range append([]Role{subjectID}, ownRoles...) {
		isShort := role == scopeName || role == source // many words are close to these
		distance := levenshtein.ComputeDistance(fold(c.heading), fold(string(role)))
		if distance > 0 && distance <= mostTypos && !isAlias(c.heading, role) && l.first(role) == nil && c.role != createdAt &&
			(!isShort || isOwnFormat && c.role == unknown) && !strings.HasSuffix(c.text, " by") {
			return role
		}
	}
	return ""
}

// setAsideOtherTopics keeps an answer about SMS, partners or another purpose from counting for this one.
func (l *layout) setAsideOtherTopics(purposes []string) {
	own := words(l.purpose)
	ownTopic := topicOf(own)
	mentions := func(c *column, purpose string) bool { return strings.Contains(" "+c.text+" ", " "+words(purpose)+" ") }
	isOwn := func(c *column) bool {
		return l.purpose != "" && topicOf(c.text) == ownTopic && (ownTopic != "" || mentions(c, l.purpose))
	}
	answering := l.where(func(c *column) bool { return c.role.answers() && c.role != withdrawnAt && !c.given })
	hasOwn := slices.ContainsFunc(answering, func(c *column) bool { return isOwn(c) && c.role.decides() && !c.ignored })
	notForMail := hasOwn && (ownTopic != "" || !aboutMail.MatchString(own)) || ownTopic == "SMS"
	for _, c := range answering {
		namesAnother := slices.ContainsFunc(purposes, func(purpose string) bool {
			return purpose != l.purpose && mentions(c, purpose) && (!aboutMail.MatchString(words(purpose)) || l.purpose == "")
		})
		switch {
		case isOwn(c):
		case l.purpose == "" && (namesAnother || topicOf(c.text) != ""): // each row has its own purpose
			c.role = either(c.ignored, other, unsure)
		case namesAnother, topicOf(c.text) != "", notForMail && aboutMail.MatchString(c.text):
			c.role = other
		case hasOwn && notForMail && c.role != optOut && c.role != status:
			c.role = notRead
		}
	}
}

// settleAccountColumns reads "active" as the consent where nothing else is, and else as the state of an account.
func (l *layout) settleAccountColumns() {
	hasOptIn := l.has(func(r Role) bool { return r == optIn })
	hasOwnStatus := len(l.where(func(c *column) bool { return c.role == status && optInWords.MatchString(c.text) })) > 0
	hasAnswer := hasOptIn || l.has(func(r Role) bool { return r == status })
	for _, c := range l.where(func(c *column) bool { return !c.given }) {
		switch {
		case c.role == enabled:
			c.role = either(hasAnswer, confirmed, optIn)
		case c.role != status || optInWords.MatchString(c.text) || c.holds.subscriptions:
		case c.text == "state" && (hasOptIn || hasOwnStatus):
			c.role = unknown
		case hasOptIn && c.holds.booleans && !c.holds.statuses && !c.holds.others:
			c.role = confirmed
		}
	}
}

// endWords are of a heading that may say, in a way that is not known, that a consent has ended.
var endWords = regexp.MustCompile(`\b(?:end|left|quit|clos|terminat|expir|until|lapse|gone|off\b)`)

func mayEnd(text string) bool { return endWords.MatchString(text) || endingWords.MatchString(text) }

// refuseDoubts stops at a column that could reverse what a row means. Its hints never pass over such a column.
func (l *layout) refuseDoubts() (errs []error) {
	isDecided := l.has(Role.decides) || l.has(func(r Role) bool { return r == optInDate || r == confirmedAt })
	for _, c := range l.where(func(c *column) bool { return !c.ignored }) {
		holdsAnswers := (c.holds.booleans || c.holds.statuses) && !c.holds.others && !c.holds.dates ||
			c.holds.endings || mayEnd(c.text) && c.holds.dates
		switch {
		case c.role == unsure, c.role == other && !c.given && !isDecided,
			c.role == unknown && holdsAnswers && (l.purpose == "" || !isDecided):
			errs = append(errs, fmt.Errorf("the column %q may say who consents to this purpose, but its heading does not tell how; "+
				"see --column in `consentproxy consent import --help`", c.heading))
		case c.role == unknown && l.purpose == "":
			errs = append(errs, l.unknownColumn(c))
		case c.role == unknown && (holdsAnswers || optInWords.MatchString(c.text)):
			l.notes = append(l.notes, fmt.Sprintf("The column %q was not read. If it says who consents, give it a role with --column.", c.heading))
		}
	}
	for _, c := range l.columns {
		if c.role == unknown || c.role == unsure {
			c.role = notRead
		}
	}
	return errs
}

func (l *layout) unknownColumn(c *column) error {
	var absent []string
	for _, role := range ownRoles {
		if l.first(role) == nil {
			absent = append(absent, string(role))
		}
	}
	suggestion := spelling.Suggest(c.heading, absent)
	if suggestion != "" || c.holds.dates || c.holds.statuses || c.holds.booleans || mayEnd(c.text) || optInWords.MatchString(c.text) {
		return fmt.Errorf("unknown column %q%s; rename it, or see --column in `consentproxy consent import --help`", c.heading, suggestion)
	}
	return fmt.Errorf("unknown column %q; rename it, or if it does not bear on who consents, add --ignore-column %[1]q", c.heading)
}

// dateOrder returns the one order that the sample's dates allow, or "".
func (l *layout) dateOrder() DateOrder {
	var dayFirst, monthFirst bool
	for _, c := range l.columns {
		if c.isRead() {
			dayFirst, monthFirst = dayFirst || c.holds.dayFirst, monthFirst || c.holds.monthFirst
		}
	}
	switch {
	case l.purpose == "", dayFirst && monthFirst:
		return ""
	case monthFirst:
		return MonthFirst
	case dayFirst, slices.ContainsFunc(l.columns, func(c *column) bool { return c.heading == "ADDED_TIME" }): // Brevo's, which writes 04-03-2025
		return DayFirst
	}
	return ""
}
