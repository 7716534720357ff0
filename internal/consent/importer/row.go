package importer

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/input/sheet"
	"github.com/consentproxy/consentproxy/internal/input/spelling"
)

// reformattedNumber is 1.23E+11, 1042.0 or 1,042, or a number that is marked as text: ="007", '007.
var reformattedNumber = regexp.MustCompile(`^(?:\d[.,]\d+E\+\d\d|\d+[.,]0|\d{1,3}(,\d{3})+|="\d+"|'\d+)$`)

// converter turns a file's rows into consents and withdrawals.
type converter struct {
	cells    cellReader
	layout   *layout
	policy   *enforce.Policy
	purposes map[string]string // printed names, by the spellings met so far
	listed   Answer            // what the file says of a row that has no plain yes, or ""
	allNo    bool
}

// problems collects everything that is wrong with a row.
type problems []error

func (p *problems) add(err error) {
	if err != nil {
		*p = append(*p, err)
	}
}

func (c *converter) get(row sheet.Row, role Role) string {
	if column := c.layout.first(role); column != nil {
		return row.Cell(column.position)
	}
	return ""
}

// convert returns a row with an empty SubjectID for a contact who has no address.
func (c *converter) convert(row sheet.Row) (r store.ImportRow, answer Answer, wrong problems) {
	r = store.ImportRow{Line: row.Line, Grant: store.Grant{
		SubjectID: c.get(row, subjectID), Purpose: cmp.Or(c.get(row, purposeName), c.layout.purpose), Scope: catalog.AllData,
		Source: c.get(row, source), TermsVersion: c.get(row, termsVersion),
	}}
	if c.namesNoOne(r.SubjectID) {
		return store.ImportRow{}, Neither, nil
	}
	wrong.add(cmp.Or(r.Validate(), checkSubject(r.SubjectID)))
	var err error
	if r.Purpose != "" {
		r.Purpose, err = c.purpose(r.Purpose)
		wrong.add(err)
	}
	if scope := c.get(row, scopeName); scope != "" {
		r.Scope, err = catalog.ParseScope(scope)
		wrong.add(err)
	}
	if id := c.get(row, consentID); id != "" {
		if r.ID, err = uuid.Parse(id); err != nil {
			wrong.add(errors.New("consent_id is not a UUID; to give the consents new ids, add --ignore-column consent_id"))
		}
	}
	s, answer := c.answer(row, &wrong)
	if r.ExpiresAt, err = c.cells.parse(c.get(row, expiresAt)); err != nil {
		wrong.add(fmt.Errorf("expires_at: %w", err))
	}
	switch answer {
	case Yes:
		c.dateGrant(row, s, &r, &wrong)
	case No:
		c.dateWithdrawal(row, s, &r, &wrong)
	case Neither:
	}
	if c.layout.purpose == "" && c.layout.first(grantedAt) != nil && c.layout.first(withdrawnAt) != nil && c.cells.precedes(s.noAt, s.yesAt) {
		wrong.add(errors.New("withdrawn_at is before granted_at; give a consent that was renewed a row of its own"))
	}
	if c.cells.precedes(r.ExpiresAt, r.GrantedAt) {
		wrong.add(errors.New("expires_at is before granted_at"))
	}
	return r, answer, wrong
}

// namesNoOne finds an export's contacts who have no address, and a spreadsheet's row of totals.
func (c *converter) namesNoOne(subject string) bool {
	column := c.layout.first(subjectID)
	isTotal := column.holds.addresses && !strings.Contains(subject, "@") && totals.MatchString(subject)
	return c.layout.purpose != "" && (isTotal || subject == "" && !isNamed(subjectID)(column))
}

var totals = regexp.MustCompile(`(?i)^(?:(?:grand )?totals?|sum|summe|gesamt)\b`)

func (c *converter) answer(row sheet.Row, wrong *problems) (s signs, answer Answer) {
	for _, column := range c.layout.columns {
		if !column.ignored && (column.role.answers() || column.role == grantedAt || column.role == tags) {
			wrong.add(c.cells.read(column, row.Cell(column.position), &s))
		}
	}
	isListed := !s.optedIn && !s.notOptOut
	s.no = s.no || c.allNo && s.answer(c.cells.calendar) != No || c.listed == No && isListed && s.answer(c.cells.calendar) == Yes && !s.statusYes
	s.neither = s.neither || c.listed != "" && isListed
	if answer = s.answer(c.cells.calendar); answer == Yes && len(*wrong) == 0 {
		for _, column := range c.layout.columns {
			if !column.isRead() {
				wrong.add(c.cells.overlooked(column, row, c.layout.purpose != ""))
			}
		}
	}
	return s, answer
}

func (c *converter) date(row sheet.Row, role Role, wrong *problems) *time.Time {
	column := c.layout.first(role)
	if column == nil || row.Cell(column.position) == "0" {
		return nil
	}
	moment, err := c.cells.past(column.heading, row.Cell(column.position))
	if wrong.add(err); moment == nil || moment.Unix() <= 0 {
		return nil
	}
	return moment
}

func (c *converter) dateGrant(row sheet.Row, s signs, r *store.ImportRow, wrong *problems) {
	if r.GrantedAt = cmp.Or(s.yesAt, s.confirmAt); s.noAt != nil {
		r.GrantedAt = s.lastYesAt
	}
	if changed := c.layout.first(changedAt); r.GrantedAt == nil && changed != nil && changed.datesConsent() {
		r.GrantedAt = c.date(row, changedAt, wrong)
	}
	if r.GrantedAt == nil {
		r.GrantedAt = c.date(row, createdAt, wrong)
	}
}

// dateWithdrawal makes the row an opt-out alone, unless our own two columns tell a consent's whole history.
// A no without a date came at the latest when its row last changed.
func (c *converter) dateWithdrawal(row sheet.Row, s signs, r *store.ImportRow, wrong *problems) {
	r.OptOut = true
	if r.WithdrawnAt = s.noAt; s.noAt == nil || s.isRenewed(c.cells.calendar) {
		r.WithdrawnAt = c.date(row, changedAt, wrong)
		if r.WithdrawnAt != nil && c.cells.precedes(r.WithdrawnAt, s.lastYesAt) {
			r.WithdrawnAt = nil
		}
	} else if c.get(row, withdrawnAt) != "" && c.get(row, grantedAt) != "" && s.yesAt != nil {
		r.GrantedAt, r.OptOut = s.yesAt, c.layout.purpose != ""
	}
	if r.WithdrawnBy = c.cells.endOfDay(r.WithdrawnAt); r.GrantedAt == nil {
		r.ExpiresAt = nil
	}
}

func (c *converter) purpose(name string) (string, error) {
	if printed, met := c.purposes[name]; met {
		return printed, nil
	}
	if purpose := c.policy.Purpose(name); purpose != nil {
		c.purposes[strings.Clone(name)] = purpose.Name
		return purpose.Name, nil
	}
	return "", fmt.Errorf("unknown purpose %.64q%s; correct it, or add it under `purposes`", name, spelling.Suggest(name, c.policy.PurposeNames()))
}

// checkSubject refuses what an export or a spreadsheet has left in place of an id.
func checkSubject(subject string) error {
	switch {
	case subject == "NULL" || subject == `\N` || subject == "#N/A":
		return errors.New("subject_id is a marker for a missing value")
	case strings.ContainsRune(subject, utf8.RuneError):
		return errors.New("subject_id has lost a character in a change of encoding; export the file again as UTF-8")
	case reformattedNumber.MatchString(subject):
		return errors.New("subject_id is a number that a spreadsheet has reformatted; export the column as text")
	}
	return nil
}
