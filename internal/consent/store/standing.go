package store

import (
	"context"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/consent/people"
)

// heldConsent is the newest of a subject's consents that have one scope and one status.
type heldConsent struct {
	Scope  catalog.Scope
	Status Status
	ID     string
}

// selectHeld is a query of those, given the SQL for the subject id. The purpose is $2.
func selectHeld(subject string) string {
	return "SELECT DISTINCT ON (1, 2) scope, " + statusColumn + " AS status, consent_id FROM consent.consents " +
		"WHERE subject_id = " + subject + " AND purpose = $2 ORDER BY 1, 2, granted_at DESC"
}

var selectHeldOfOne = selectHeld("$1")

func (c heldConsent) addTo(standing *enforce.Standing) {
	switch c.Status {
	case StatusValid:
		standing.Valid, standing.IDs = append(standing.Valid, c.Scope), append(standing.IDs, c.ID)
	case StatusWithdrawn:
		standing.Withdrawn = append(standing.Withdrawn, c.Scope)
	case StatusExpired:
		standing.Expired = append(standing.Expired, c.Scope)
	}
}

// standing takes one round trip. It also returns everyone whom the name fits.
func (s Subjects) standing(ctx context.Context, db *database, name, purpose string) (standing enforce.Standing, found []string, err error) {
	source, err := s.directory.Source(purpose)
	switch {
	case err != nil || checkKey("subject_id", name) != nil:
		return standing, nil, err
	case source != nil || s.HasPeople():
		return s.standingInApplication(ctx, db, name, purpose, source)
	}
	consents, err := collect(ctx, db, callTimeout, pgx.RowToStructByPos[heldConsent], selectHeldOfOne, name, purpose)
	if err != nil && sqlState(err) != untranslatableCharacter {
		return standing, nil, err
	}
	for _, c := range consents {
		c.addTo(&standing)
	}
	return standing, []string{name}, nil
}

// standingInApplication agrees with the row filter: whoever has a row in the source's table goes by that alone.
func (s Subjects) standingInApplication(ctx context.Context, db *database, name, purpose string, source *people.Source) (standing enforce.Standing, found []string, err error) {
	fits, err := s.directory.FitsSQL("SELECT $1::text")
	if err != nil {
		return standing, nil, err
	}
	type row struct {
		Subject      string
		Answer       people.Answer
		HasWithdrawn bool
		heldConsent
	}
	rows, err := ask(ctx, db, func(ctx context.Context, q people.Querier) ([]row, error) {
		return people.Collect(ctx, q, pgx.RowToStructByPos[row], `
			SELECT fits.*, coalesce(c.scope, ''), coalesce(c.status, ''), coalesce(c.consent_id::text, '')
			FROM (SELECT subject_id, `+source.AnswerSQL("fits.subject_id")+`,
			             EXISTS (SELECT FROM consent.withdrawals w WHERE w.subject_id = fits.subject_id AND purpose = $2 AND NOT lifted)
			      FROM (`+fits+`) fits OFFSET 0) fits
			LEFT JOIN LATERAL (`+selectHeld("fits.subject_id")+`) c ON true ORDER BY 1`, name, purpose)
	})
	for _, r := range rows {
		found = append(found, r.Subject)
		r.addTo(&standing)
	}
	switch found = slices.Compact(found); {
	case len(found) == 0:
		return enforce.Standing{Lack: "is a name that fits nobody"}, nil, err
	case len(found) > 1:
		return enforce.Standing{Lack: "is a name that fits several people"}, found, nil
	}
	everything := []catalog.Scope{catalog.AllData}
	switch first := rows[0]; {
	case first.Answer == people.Yes:
		standing = enforce.Standing{Valid: everything}
	case first.Answer == people.Overridden || first.Answer == people.No && first.HasWithdrawn:
		standing = enforce.Standing{Withdrawn: everything}
	case first.Answer == people.No:
		standing = enforce.Standing{Withdrawn: slices.Concat(standing.Valid, standing.Withdrawn), Lack: "does not consent in the application's table"}
	case first.HasWithdrawn && standing.Valid == nil:
		standing.Withdrawn = everything
	}
	return standing, found, nil
}
