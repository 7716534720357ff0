package importer

import (
	"regexp"
	"strings"
	"time"

	"github.com/consentproxy/consentproxy/internal/input/sheet"
)

// sampleRows is how many rows help to tell what a column is. Every later row is still checked against that reading.
const sampleRows = 1000

// contents says which kinds of cell a column has in the sample.
type contents struct {
	booleans, statuses, dates, others bool
	// These narrow the above.
	digits, subscriptions, refusals, endings, addresses bool
	dayFirst, monthFirst                                bool
}

func (c contents) isEmpty() bool { return !c.booleans && !c.statuses && !c.dates && !c.others }

var numericDate = regexp.MustCompile(`^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b`)

func contentsOf(sample []sheet.Row, position int) (c contents) {
	for _, row := range sample {
		cell := row.Cell(position)
		switch kind := wordOf(cell); {
		case kind == blankWord:
		case kind.isBoolean():
			c.booleans, c.digits = true, c.digits || cell == "0" || cell == "1"
		case kind.isStatus():
			c.statuses, c.subscriptions = true, c.subscriptions || kind.isAboutSubscription()
			c.endings = c.endings || kind == cancelledWord
			c.refusals = c.refusals || kind == unsubscribedWord || kind == unconfirmedWord
		case looksLikeDate(cell):
			c.dates = true
			if m := numericDate.FindStringSubmatch(cell); m != nil {
				c.dayFirst = c.dayFirst || number(m[1]) > 12 && len(m[3]) == 4
				c.monthFirst = c.monthFirst || number(m[2]) > 12 && number(m[1]) <= 12
			}
		default:
			c.others, c.addresses = true, c.addresses || strings.Contains(cell, "@")
		}
	}
	return c
}

func looksLikeDate(cell string) bool {
	const longest = 80
	if len(cell) > longest || !strings.ContainsAny(cell, "0123456789") {
		return false
	}
	_, err := calendar{zone: time.UTC}.parse(cell)
	return err == nil || numericDate.MatchString(cell)
}
