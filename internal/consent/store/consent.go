package store

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
)

// Status is a consent's state by the database's clock.
type Status string

// The states. A consent that is both withdrawn and expired counts as withdrawn.
const (
	StatusValid     Status = "valid"
	StatusWithdrawn Status = "withdrawn"
	StatusExpired   Status = "expired"
)

// Consent is one person's agreement to one purpose.
type Consent struct {
	ID           string        `json:"consent_id"`
	SubjectID    string        `json:"subject_id"` // "" once erased
	Purpose      string        `json:"purpose"`
	Scope        catalog.Scope `json:"scope"`
	GrantedAt    time.Time     `json:"granted_at"`
	WithdrawnAt  *time.Time    `json:"withdrawn_at"`
	ExpiresAt    *time.Time    `json:"expires_at"`
	Source       string        `json:"source"`
	TermsVersion string        `json:"terms_version"`
	Status       Status        `json:"status"` // when it was read
}

// Grant is a consent to be stored.
type Grant struct {
	SubjectID    string
	Purpose      string        // as the policy prints it; the store does not know which exist
	Scope        catalog.Scope // "" means all_data
	ExpiresAt    *time.Time    // nil means never
	Source       string
	TermsVersion string
}

const (
	statusColumn = `CASE WHEN withdrawn_at IS NOT NULL THEN 'withdrawn'
		WHEN expires_at <= statement_timestamp() THEN 'expired' ELSE 'valid' END`
	consentColumns = `consent_id, coalesce(subject_id, ''), purpose, scope, granted_at, withdrawn_at, expires_at,
		coalesce(source, ''), coalesce(terms_version, ''), ` + statusColumn
	selectConsents = "SELECT " + consentColumns + " FROM consent.consents WHERE "
	newestFirst    = " ORDER BY granted_at DESC, consent_id DESC"
)

func scanConsent(row pgx.CollectableRow) (Consent, error) {
	c, err := pgx.RowToStructByPos[Consent](row)
	inUTC(&c.GrantedAt, c.WithdrawnAt, c.ExpiresAt)
	return c, err
}

// Grant stores a consent together with its audit event. Bad input gets an *InvalidError.
func (s *Store) Grant(ctx context.Context, g Grant) (Consent, error) {
	scope, err := catalog.ParseScope(string(cmp.Or(g.Scope, catalog.AllData)))
	if err != nil {
		return Consent{}, &InvalidError{"scope", "is not valid: " + err.Error()}
	}
	if g.ExpiresAt != nil && (g.ExpiresAt.Year() < 1 || g.ExpiresAt.UTC().Year() > 9999) {
		return Consent{}, &InvalidError{"expires_at", "must be in the future, and before the year 10000"}
	}
	err = cmp.Or(
		checkKey("subject_id", g.SubjectID), checkKey("purpose", g.Purpose),
		checkText("source", g.Source, maxText), checkText("terms_version", g.TermsVersion, maxText))
	if err != nil {
		return Consent{}, err
	}
	id := newID()
	granted, err := s.change(ctx, func(batch *pgx.Batch) {
		batch.Queue(`
			WITH granted AS (
				INSERT INTO consent.consents (consent_id, subject_id, purpose, scope, granted_at, expires_at, source, terms_version)
				SELECT $1, $2, $3, $4, statement_timestamp(), $5::timestamptz, nullif($6, ''), nullif($7, '')
				WHERE $5 IS NULL OR $5 > statement_timestamp()
				ON CONFLICT (consent_id) DO NOTHING RETURNING *)
			`+appendGrants, id, g.SubjectID, g.Purpose, scope, g.ExpiresAt, g.Source, g.TermsVersion)
	}, "consent_id = $1", id)
	switch {
	case sqlState(err) == untranslatableCharacter:
		return Consent{}, &InvalidError{"subject_id", "or the evidence holds a character that the database's encoding lacks"}
	case err != nil:
		return Consent{}, err
	case len(granted) == 0:
		return Consent{}, &InvalidError{"expires_at", "is in the past"}
	}
	return granted[0], nil
}

// appendGrants logs the rows of consent.consents that a WITH query named "granted" returns, however many.
const appendGrants = `
	SELECT consent.append(json_agg(e)) FROM (
		SELECT 'granted' AS event, granted_at AS occurred_at, consent_id, subject_id, purpose, scope, expires_at, source,
		       terms_version, ` + actor + `
		FROM granted) e`

// Consent returns one consent, or ErrNoSuchConsent.
func (s *Store) Consent(ctx context.Context, consentID string) (Consent, error) {
	id, err := parseID("consent_id", consentID)
	if err != nil {
		return Consent{}, err
	}
	found, err := collect(ctx, s.db, callTimeout, scanConsent, selectConsents+"consent_id = $1", id)
	return only(found, err, ErrNoSuchConsent, id)
}

// Withdraw ends a consent for good, together with its audit event. Repeating it changes nothing.
// With openErasure, ending the subject's last valid consent also opens an erasure request, unless one is open.
func (s *Store) Withdraw(ctx context.Context, consentID string, openErasure bool) (Consent, error) {
	id, err := parseID("consent_id", consentID)
	if err != nil {
		return Consent{}, err
	}
	found, err := s.change(ctx, func(batch *pgx.Batch) {
		batch.Queue("SELECT consent.withdraw(ARRAY[$1::uuid], $2)", id, openErasure)
	}, "consent_id = $1", id)
	return only(found, err, ErrNoSuchConsent, id)
}

// WithdrawAll is Withdraw for every consent of a subject for a purpose. It returns them all, the newest
// first, those withdrawn earlier included, so repeating it gives the same answer.
func (s *Store) WithdrawAll(ctx context.Context, subject, purpose string, openErasure bool) ([]Consent, error) {
	if err := cmp.Or(checkKey("subject_id", subject), checkKey("purpose", purpose)); err != nil {
		return nil, err
	}
	const theirs = "subject_id = $1 AND purpose = $2"
	return s.change(ctx, func(batch *pgx.Batch) {
		batch.Queue("SELECT consent.withdraw(ARRAY(SELECT consent_id FROM consent.consents WHERE withdrawn_at IS NULL AND "+theirs+"), $3)",
			subject, purpose, openErasure)
	}, theirs+newestFirst, subject, purpose)
}

// change runs a write, and returns the consents that match a condition as they then stand. It takes one
// round trip, so the log is never locked while the server waits for this process.
func (s *Store) change(ctx context.Context, write func(*pgx.Batch), where string, args ...any) (consents []Consent, err error) {
	err = s.db.run(ctx, callTimeout, func(ctx context.Context, conn *pgx.Conn) error {
		var batch pgx.Batch
		write(&batch)
		// A statement of its own sees the outcome of a race that the write lost.
		batch.Queue(selectConsents+where, args...).Query(func(rows pgx.Rows) (err error) {
			consents, err = pgx.CollectRows(rows, scanConsent)
			return err
		})
		return conn.SendBatch(ctx, &batch).Close()
	})
	return consents, err
}

// List returns every consent of a subject, the newest first.
func (s *Store) List(ctx context.Context, subject string) ([]Consent, error) {
	return s.ListPage(ctx, subject, "", 0)
}

// ListPage returns up to limit of a subject's consents (0 for all), the newest first.
// after is "", or the Cursor of the previous page's last consent.
func (s *Store) ListPage(ctx context.Context, subject, after string, limit int) ([]Consent, error) {
	var q conditions
	q.fail(checkKey("subject_id", subject))
	q.equal("subject_id", subject)
	q.id("after", "(granted_at, consent_id) < (SELECT granted_at, consent_id FROM consent.consents WHERE consent_id = %s)", after)
	sql := selectConsents + q.where() + newestFirst + q.limit(limit)
	if q.err != nil {
		return nil, q.err
	}
	return collect(ctx, s.db, callTimeout, scanConsent, sql, q.args...)
}

// Cursor returns the opaque position after this consent, for ListPage.
func (c Consent) Cursor() string { return c.ID }

// Check reports whether a subject has a valid consent for a purpose that covers scope. "" accepts any scope.
func (s *Store) Check(ctx context.Context, subject, purpose string, scope catalog.Scope) (bool, error) {
	if err := checkKey("subject_id", subject); err != nil {
		return false, err
	}
	standing, err := s.Standing(ctx, subject, purpose)
	return slices.ContainsFunc(standing.Valid, func(held catalog.Scope) bool {
		return scope == "" || held == scope || held == catalog.AllData
	}), err
}

// Standing implements enforce.Consents. A subject that Grant would refuse has no consents.
func (s *Store) Standing(ctx context.Context, subject, purpose string) (enforce.Standing, error) {
	var standing enforce.Standing
	if checkKey("subject_id", subject) != nil {
		return standing, nil
	}
	type held struct {
		Scope  catalog.Scope
		Status Status
		ID     string
	}
	consents, err := collect(ctx, s.db, callTimeout, pgx.RowToStructByPos[held],
		"SELECT DISTINCT ON (1, 2) scope, "+statusColumn+", consent_id FROM consent.consents "+
			"WHERE subject_id = $1 AND purpose = $2 ORDER BY 1, 2, granted_at DESC",
		subject, purpose)
	if err != nil && sqlState(err) != untranslatableCharacter {
		return standing, err
	}
	for _, c := range consents {
		switch c.Status {
		case StatusValid:
			standing.Valid, standing.IDs = append(standing.Valid, c.Scope), append(standing.IDs, c.ID)
		case StatusWithdrawn:
			standing.Withdrawn = append(standing.Withdrawn, c.Scope)
		case StatusExpired:
			standing.Expired = append(standing.Expired, c.Scope)
		}
	}
	return standing, nil
}

// newID returns a UUID that sorts by time, which keeps an index's inserts on its last page.
func newID() string {
	return uuid.Must(uuid.NewV7()).String() // fails only if crypto/rand does, which it cannot
}
