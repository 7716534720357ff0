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

var columns = []sheet.Column{
	{Name: "subject_id", Required: true, Aliases: []string{"subject", "data subject", "data subject id", "user id", "customer id", "person id", "email", "email address"}},
	{Name: "purpose", Required: true, Aliases: []string{"purpose name", "consent purpose", "processing purpose"}},
	{Name: "scope", Aliases: []string{"consent scope"}},
	{Name: "granted_at", Aliases: []string{"granted", "granted on", "date granted", "grant date", "given at", "consented at", "consent date", "opt-in date"}},
	{Name: "withdrawn_at", Aliases: []string{"withdrawn", "withdrawn on", "date withdrawn", "withdrawal date", "revoked", "revoked at", "opt-out date"}},
	{Name: "expires_at", Aliases: []string{"expires", "expires on", "expiry", "expiry date", "expiration", "expiration date", "valid until"}},
	{Name: "source", Aliases: []string{"consent source"}},
	{Name: "terms_version", Aliases: []string{"terms", "version of terms"}},
	{Name: "consent_id", Aliases: []string{"consent uuid"}},
}

// clockSlack allows for the clock of the system that wrote the file.
const clockSlack = 5 * time.Minute

// harmless are the headings of columns that are passed over unasked.
var harmless = []string{"id", "name", "first name", "last name", "full name", "note", "notes", "comment", "comments", "remark", "remarks"}

// reformattedNumber is 1.23E+11, 1042.0 or 1,042, or a number that is marked as text: ="007", '007.
var reformattedNumber = regexp.MustCompile(`^(?:\d[.,]\d+E\+\d\d|\d+[.,]0|\d{1,3}(,\d{3})+|="\d+"|'\d+)$`)

// converter turns a file's rows into consents.
type converter struct {
	calendar
	policy   *enforce.Policy
	purposes map[string]string // printed names, by the spellings met so far
	latest   time.Time
}

// convert returns everything that is wrong with the row.
func (c *converter) convert(row sheet.Row) (store.ImportRow, []error) {
	var problems []error
	check := func(err error) {
		if err != nil {
			problems = append(problems, err)
		}
	}
	date := func(column string, past bool) *time.Time {
		moment, err := c.parse(row.Get(column))
		if err != nil {
			check(fmt.Errorf("%s: %w", column, err))
		} else if moment != nil && past && moment.After(c.latest) {
			check(fmt.Errorf("%s is in the future; correct it, or check --date-order and --timezone", column))
		}
		return moment
	}
	r := store.ImportRow{Line: row.Line, Grant: store.Grant{
		SubjectID: row.Get("subject_id"), Purpose: row.Get("purpose"), Scope: catalog.AllData,
		Source: row.Get("source"), TermsVersion: row.Get("terms_version"),
	}}
	check(cmp.Or(r.Validate(), checkSubject(r.SubjectID)))
	var err error
	if r.Purpose != "" {
		r.Purpose, err = c.purpose(r.Purpose)
		check(err)
	}
	if scope := row.Get("scope"); scope != "" {
		r.Scope, err = catalog.ParseScope(scope)
		check(err)
	}
	if id := row.Get("consent_id"); id != "" {
		if r.ID, err = uuid.Parse(id); err != nil {
			check(errors.New("consent_id is not a UUID; to give the consents new ids, add --ignore-column consent_id"))
		}
	}
	r.GrantedAt, r.WithdrawnAt, r.ExpiresAt = date("granted_at", true), date("withdrawn_at", true), date("expires_at", false)
	r.WithdrawnBy = c.endOfDay(r.WithdrawnAt)
	if c.precedes(r.WithdrawnAt, r.GrantedAt) {
		check(errors.New("withdrawn_at is before granted_at; give a consent that was renewed a row of its own"))
	}
	if c.precedes(r.ExpiresAt, r.GrantedAt) {
		check(errors.New("expires_at is before granted_at"))
	}
	return r, problems
}

// precedes goes by days, since an end that is only a date stands for the start of its day.
func (c *converter) precedes(end, start *time.Time) bool {
	if end == nil || start == nil {
		return false
	}
	y, m, d := start.In(c.zone).Date()
	return end.Before(*start) && !end.Equal(time.Date(y, m, d, 0, 0, 0, 0, c.zone))
}

// endOfDay returns the last instant of a moment that is only a date, or nil for any other.
func (c *converter) endOfDay(moment *time.Time) *time.Time {
	if moment == nil {
		return nil
	}
	y, m, d := moment.In(c.zone).Date()
	if !moment.Equal(time.Date(y, m, d, 0, 0, 0, 0, c.zone)) {
		return nil
	}
	return new(time.Date(y, m, d+1, 0, 0, 0, 0, c.zone).Add(-time.Microsecond))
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
