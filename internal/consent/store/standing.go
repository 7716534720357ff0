package store

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"weak"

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
	query, err := s.store.standingQueries.get(s.snapshot, purpose)
	switch {
	case err != nil || checkKey("subject_id", name) != nil:
		return standing, nil, err
	case query != "":
		return standingInApplication(ctx, db, query, name, purpose)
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

// standingQueries keeps the SQL of standingInApplication, not its answers, for the snapshot that was asked about last.
type standingQueries struct {
	last atomic.Pointer[queriesByPurpose]
}

type queriesByPurpose struct {
	snapshot weak.Pointer[catalog.Snapshot] // an old catalog must not stay in memory for this
	queries  map[string]string              // never changed; the purposes without `consent_from` share the key ""
}

// get returns "" where the application's tables have no say.
func (c *standingQueries) get(snapshot *catalog.Snapshot, purpose string) (string, error) {
	if snapshot == nil {
		return "", nil
	}
	key := purpose
	if _, hasSource := snapshot.ConsentSource(purpose); !hasSource {
		if key = ""; !snapshot.HasPeople() {
			return "", nil
		}
	}
	queries := map[string]string{}
	if last := c.last.Load(); last != nil && last.snapshot.Value() == snapshot {
		if query, isKept := last.queries[key]; isKept {
			return query, nil
		}
		maps.Copy(queries, last.queries)
	}
	query, err := selectStanding(people.Of(snapshot), purpose)
	if err == nil {
		queries[key] = query
		c.last.Store(&queriesByPurpose{weak.Make(snapshot), queries})
	}
	return query, err
}

// selectStanding returns a query of what is known of everyone whom the name $1 fits. The purpose is $2.
func selectStanding(directory people.Directory, purpose string) (string, error) {
	source, err := directory.Source(purpose)
	if err != nil {
		return "", err
	}
	fits, err := directory.FitsSQL("SELECT $1::text")
	return `SELECT fits.*, coalesce(c.scope, ''), coalesce(c.status, ''), coalesce(c.consent_id::text, '')
		FROM (SELECT subject_id, ` + source.AnswerSQL("fits.subject_id") + `,
		             EXISTS (SELECT FROM consent.withdrawals w WHERE w.subject_id = fits.subject_id AND purpose = $2 AND NOT lifted)
		      FROM (` + fits + `) fits OFFSET 0) fits
		LEFT JOIN LATERAL (` + selectHeld("fits.subject_id") + `) c ON true`, err
}

// standingInApplication agrees with the row filter: whoever has a row in the source's table goes by that alone.
func standingInApplication(ctx context.Context, db *database, query, name, purpose string) (standing enforce.Standing, found []string, err error) {
	type row struct {
		Subject      string
		Answer       people.Answer
		HasWithdrawn bool
		heldConsent
	}
	rows, err := ask(ctx, db, func(ctx context.Context, q people.Querier) ([]row, error) {
		return people.Collect(ctx, q, pgx.RowToStructByPos[row], query, name, purpose)
	})
	for _, r := range rows {
		found = append(found, r.Subject)
		r.addTo(&standing)
	}
	slices.Sort(found)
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
