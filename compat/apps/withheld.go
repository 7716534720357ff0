package main

import (
	"html"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
)

// secret is a stored value that no page may have.
type secret struct {
	value   string
	column  string // as table.column
	subject string // whose consent is missing; "" in a forbidden column
}

// withholder works out from the stored rows, without the proxy's help, what a purpose must not see.
type withholder struct {
	tables     []catalog.Table
	purpose    *enforce.Purpose
	consenting []string // their ids, and those of the rows that are no people
}

// recognisable leaves out numbers, booleans and initials, which any page may have by chance.
var recognisable = regexp.MustCompile(`\pL.*\pL.*\pL`)

// secrets returns the withheld values of some snapshots, except those that a cell which is not withheld has too.
func (w withholder) secrets(snapshots ...snapshot) []secret {
	withheld, open := map[secret]bool{}, map[string]bool{}
	for _, s := range snapshots {
		for table, rows := range s {
			entry := w.entry(table)
			for _, r := range rows {
				subject, consents := w.subjectOf(s, entry, r)
				for column, c := range r {
					value := c.unquoted()
					switch class := classOf(entry, column); {
					case !recognisable.MatchString(value):
					case !w.purpose.Permits(class):
						withheld[secret{value, table + "." + column, ""}] = true
					case class.Protected() && w.purpose.NeedsConsent && !consents:
						withheld[secret{value, table + "." + column, subject}] = true
					default:
						open[value] = true
					}
				}
			}
		}
	}
	openText := strings.Join(slices.Collect(maps.Keys(open)), "\n")
	maps.DeleteFunc(withheld, func(s secret, _ bool) bool { return hasWords(openText, s.value) })
	return slices.SortedFunc(maps.Keys(withheld), func(a, b secret) int { return strings.Compare(a.column+a.value, b.column+b.value) })
}

func (w withholder) entry(table string) catalog.Table {
	if i := slices.IndexFunc(w.tables, func(t catalog.Table) bool { return t.Name.Name == table }); i >= 0 {
		return w.tables[i]
	}
	return catalog.Table{}
}

func classOf(t catalog.Table, column string) catalog.Class {
	if i := slices.IndexFunc(t.Columns, func(c catalog.Column) bool { return c.Name == column }); i >= 0 {
		return t.Columns[i].Class
	}
	return t.Default
}

// subjectOf reports whether a row leads to someone, and only to people who consent. If not, it returns one who does not.
func (w withholder) subjectOf(s snapshot, t catalog.Table, r row) (subject string, consents bool) {
	key := r[t.Subject.Column]
	switch t.Subject.Kind {
	case catalog.SubjectColumn:
		return key.unquoted(), slices.Contains(w.consenting, key.unquoted())
	case catalog.SubjectReferences, catalog.SubjectReferencedBy:
		other := t.Subject.Other
		for _, next := range s[other.Table.Name] {
			if key.text != null && next[other.Column].text == key.text {
				if subject, consents = w.subjectOf(s, w.entry(other.Table.Name), next); !consents {
					break
				}
			}
		}
	case catalog.NoSubject, catalog.SubjectSession, catalog.SubjectRoutes: // withheld, so that a page with such a row fails
	}
	return subject, consents
}

// unquoted returns "" for NULL.
func (c cell) unquoted() string {
	value, _ := strconv.Unquote(c.text)
	return value
}

// secretsIn finds secrets as they are stored, or escaped for HTML.
func secretsIn(body string, secrets []secret) []secret {
	body += "\n" + html.UnescapeString(body)
	return slices.DeleteFunc(slices.Clone(secrets), func(s secret) bool { return !hasWords(body, s.value) })
}

// hasWords is strings.Contains, except that Lea is not in Leave.
func hasWords(text, words string) bool {
	isLetter := func(i int) bool { return i >= 0 && i < len(text) && 'a' <= text[i]|0x20 && text[i]|0x20 <= 'z' }
	for from := 0; ; from++ {
		i := strings.Index(text[from:], words)
		if i < 0 {
			return false
		}
		if from += i; !isLetter(from-1) && !isLetter(from+len(words)) {
			return true
		}
	}
}
