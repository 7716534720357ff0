package importer

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/consentproxy/consentproxy/internal/input/sheet"
)

// signs are what the cells of one row say.
type signs struct {
	no        bool // with no date of its own
	noAt      *time.Time
	hasReason bool // for a no
	neither   bool

	statusYes  bool // a status such as active
	optedIn    bool // a plain yes, such as true or subscribed
	notOptOut  bool // false where true would be a no
	yesAt      *time.Time
	confirmAt  *time.Time
	lastYesAt  *time.Time
	blankOptIn bool // neither, unless optedIn
	blankDate  bool // neither, unless anything says yes
	single     bool // no double opt-in: neither, unless statusYes
}

func later(a, b *time.Time) *time.Time {
	if a == nil || b != nil && b.After(*a) {
		return b
	}
	return a
}

// answer lets any no beat any yes, except that a dated yes renews a consent after a dated no.
func (s signs) answer(c calendar) Answer {
	yes := Yes
	if s.neither || s.blankOptIn && !s.optedIn || s.single && !s.statusYes || s.blankDate && s.lastYesAt == nil && !s.optedIn && !s.statusYes {
		yes = Neither
	}
	if s.no || s.hasReason && s.noAt == nil || s.noAt != nil && (yes != Yes || !s.isRenewed(c)) {
		return No
	}
	return yes
}

func (s signs) isRenewed(c calendar) bool {
	return s.noAt != nil && s.lastYesAt != nil && s.lastYesAt.After(*cmp.Or(c.endOfDay(s.noAt), s.noAt))
}

// cellReader finds what a row's cells say.
type cellReader struct {
	calendar
	statuses map[string]word // the user's, by statusKey
	topic    string          // of the purpose
	letters  bool            // statuses are the letters of WordPress's Newsletter plugin
}

var statusLetters = map[string]word{"C": subscribedWord, "U": unsubscribedWord, "P": unsubscribedWord, "S": unconfirmedWord, "B": unconfirmedWord}

func (r *cellReader) word(c *column, cell string) word {
	kind := wordOf(cell)
	if len(r.statuses) > 0 && (c.role == status || kind != blankWord && !kind.isBoolean()) {
		if given, found := r.statuses[statusKey(cell)]; found {
			return given
		}
	}
	switch {
	case c.role == status && r.letters && len(cell) == 1:
		return statusLetters[cell]
	case c.role == status && len(cell) == 1 && kind.isBoolean() && !strings.ContainsAny(cell, "YyNn"): // in some systems 1 is "unsubscribed"
		return unknownWord
	case kind != unknownWord, cell[0] >= '0' && cell[0] <= '9' && c.role != status:
		return kind
	}
	return cmp.Or(phraseOf(cell), channelsOf(cell, r.topic))
}

// read adds one cell to a row's signs.
func (r *cellReader) read(c *column, cell string, s *signs) error {
	switch c.role {
	case grantedAt, withdrawnAt:
		moment, err := r.past(string(c.role), cell)
		s.noteDate(c.role, moment)
		return err
	case tags:
		s.no = s.no || noAmong(cell, true) != ""
		return nil
	}
	kind := r.word(c, cell)
	if kind == unknownWord && c.role != status && c.role != optOutReason {
		if moment, err := r.parse(cell); err == nil && (moment == nil || moment.Unix() <= 0) { // some systems write zero for no date
			kind = blankWord
		} else if c.role != bounced && (err == nil || looksLikeDate(cell) || c.role == optInDate || c.role == confirmedAt) {
			moment, err := r.past(c.heading, cell)
			s.noteDate(c.role, moment)
			return err
		}
	}
	if !s.noteWord(c, kind, cell) {
		return fmt.Errorf("%s: %q is not understood; add --status %q to withdraw such rows, or --status %q to leave them out",
			c.heading, clip(cell), clip(cell)+"=no", clip(cell)+"=neither")
	}
	return nil
}

func (s *signs) noteDate(role Role, moment *time.Time) {
	switch role {
	case withdrawnAt, optOut:
		s.noAt = later(s.noAt, moment)
		return
	case grantedAt:
		s.yesAt = cmp.Or(moment, s.yesAt)
	case optIn, optInDate:
		s.yesAt = cmp.Or(s.yesAt, moment)
	default:
		s.confirmAt = cmp.Or(s.confirmAt, moment)
	}
	s.lastYesAt = later(s.lastYesAt, moment)
}

// alwaysSubscribed are Mailchimp's headings. It leaves them empty for some subscribers, and exports no one who is pending.
var alwaysSubscribed = []string{"optin time", "confirm time"}

// noteWord returns false for a word that has no clear meaning under the column's heading.
func (s *signs) noteWord(c *column, kind word, cell string) bool {
	isDated := c.role == optInDate || c.role == confirmedAt
	switch {
	case kind == blankWord, isDated && cell == "0":
		switch {
		case c.role == optIn, c.role == status:
			s.blankOptIn = true
		case isDated && !slices.Contains(alwaysSubscribed, c.text):
			s.blankDate, s.single = true, s.single || c.role == confirmedAt
		}
	case kind == unsubscribedWord && c.role != optOutReason:
		s.no = true
	case kind == unconfirmedWord:
		s.neither = true
	case c.role == optOutReason:
		s.hasReason = s.hasReason || kind != falseWord
	case c.role == bounced:
		s.neither = s.neither || kind != falseWord
	case c.role == optOut:
		count, _ := strconv.Atoi(cell)
		s.no = s.no || kind == trueWord || kind == cancelledWord || count > 0
		s.notOptOut = s.notOptOut || kind == falseWord || kind == subscribedWord
		return kind.isBoolean() || kind == cancelledWord || kind == subscribedWord || count > 0 // "active" may be said of the opt-out
	case kind == unknownWord:
		return false
	case kind == pendingWord:
		s.neither = true
	case c.role == doubleOptIn:
		s.single = s.single || kind == falseWord || kind == cancelledWord
	case c.role == confirmed, c.role == confirmedAt:
		s.neither = s.neither || kind == falseWord || kind == cancelledWord
	case kind == falseWord, kind == cancelledWord:
		s.no = true
	default:
		s.statusYes = s.statusYes || c.role == status || kind == subscribedWord
		s.optedIn = s.optedIn || c.role != status || kind != activeWord
	}
	return true
}

// overlooked returns an error if a column that is not read speaks against a row's grant.
func (r *cellReader) overlooked(c *column, row sheet.Row, isExport bool) error {
	cell := row.Cell(c.position)
	if c.ignored && c.role.answers() {
		var s signs
		mayBeNo := c.role == optOut && !strings.HasSuffix(c.text, " by") || isExport && c.role.decides()
		unclear := r.read(c, cell, &s) != nil && mayBeNo
		if s.no || s.noAt != nil || s.neither || unclear {
			return fmt.Errorf("%s does not say yes, so --ignore-column would make a grant that the person has not given; leave the flag out", c.heading)
		}
	} else if no := noAmong(cell, isExport); no != "" && c.role == notRead && !strings.Contains(c.text, "campaign") {
		role := either(plainWords.MatchString(c.text), tags, status) // as tags, a status column's other words for no would pass
		return fmt.Errorf("%s: %.40q looks like a no; to read it so, add --column %q", c.heading, no, c.heading+"="+string(role))
	}
	return nil
}
