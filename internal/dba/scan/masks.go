package scan

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// mask is a proposed `mask` key.
type mask struct {
	catalog.Mask
	shows string // to a purpose that may not use the column
}

var (
	lastFour  = mask{catalog.Mask{Kind: catalog.MaskLast, Value: "4"}, "the last 4 digits"}
	yearOnly  = mask{catalog.Mask{Kind: catalog.MaskTruncate, Value: "year"}, "the year"}
	pseudonym = mask{catalog.Mask{Kind: catalog.MaskPseudonym}, "which values are equal"}
	emptyText = mask{Mask: catalog.Mask{Kind: catalog.MaskValue}}
)

func (m *mask) spell() string {
	if m == &emptyText {
		return "{value: ''}"
	}
	if m.Value == "" {
		return string(m.Kind)
	}
	return "{" + string(m.Kind) + ": " + m.Value + "}"
}

// proposeMasks gives a mask to the few columns for which one is the custom. Every other column stays blank.
func (db *database) proposeMasks() {
	for _, t := range db.tables {
		for _, c := range t.columns {
			switch class := c.finding.class; {
			case c.key:
			case class == catalog.PCI && db.holdsCardNumbers(t, c):
				db.giveMask(&lastFour, c)
			case class == catalog.PII && c.states(&birth):
				db.giveMask(&yearOnly, c)
			}
		}
		// A join on blanks is denied, and one on pseudonyms works.
		for _, l := range t.links {
			if class := l.key.finding.class; class.Protected() && class != catalog.Confidential && class == l.column.finding.class {
				db.giveMask(&pseudonym, l.key, l.column)
			}
		}
	}
	for _, t := range db.tables {
		if t.neverHoldsNull() {
			for _, c := range t.columns {
				if c.finding.class.Protected() && c.finding.mask == nil && !c.NotNull && c.isText() {
					db.giveMask(&emptyText, c)
				}
			}
		}
	}
}

// neverHoldsNull recognises the table of an application that stores nothing as an empty text. It would read a NULL as
// one, and writing that back would count as a change of the masked cell.
func (t *table) neverHoldsNull() bool {
	return t.has(func(c *column) bool { return c.isText() && !c.NotNull && c.sample.hasEmpty }) &&
		!t.has(func(c *column) bool { return c.isText() && c.sample.hasNull })
}

// isText leaves out arrays, which have their elements' shape.
func (c *column) isText() bool { return c.Type == schema.Text || c.Type == schema.Varchar }

// giveMask does nothing unless the mask fits each of the columns.
func (db *database) giveMask(m *mask, columns ...*column) {
	if slices.ContainsFunc(columns, func(c *column) bool { return m.Misfit(db.live, c.Column) != "" }) {
		return
	}
	for _, c := range columns {
		c.finding.mask = m
	}
}

var (
	cardNumberName = compile(`^(((credit|debit|payment)?card|cc)(number|num|nbr|no|pan)|(kredit)?karten(nummer|nr)|kaartnummer|kortnummer|num(ero)?(de)?(carte|carta|cartao|tarjeta|cb))$`)
	numberName     = compile(`^(pan|number|num|nummer|numero)$`)
)

// holdsCardNumbers is narrower than the class: the last four characters of a security code or an expiry date are all of it.
func (db *database) holdsCardNumbers(t *table, c *column) bool {
	const shortestNumber = 13
	if length := (types.Catalog{Schema: db.live}).Modifiers(c.Column); length != nil && length[0] < shortestNumber {
		return false
	}
	if c.sample.values >= 2 {
		return c.sample.always(&cardNumber)
	}
	name := strings.Join(splitWords(c.Name), "")
	return cardNumberName.matches(name) || t.topic == cards && numberName.matches(name)
}
