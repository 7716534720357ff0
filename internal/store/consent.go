package store

import (
	"cmp"
	"context"
	"fmt"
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
	SubjectID    string        `json:"subject_id"`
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
	consentColumns = `consent_id, subject_id, purpose, scope, granted_at, withdrawn_at, expires_at,
		coalesce(source, ''), coalesce(terms_version, ''), ` + statusColumn
)

func scanConsent(row pgx.CollectableRow) (Consent, error) {
	c, err := pgx.RowToStructByPos[Consent](row)
	for _, moment := range []*time.Time{&c.GrantedAt, c.WithdrawnAt, c.ExpiresAt} {
		if moment != nil {
			*moment = moment.UTC()
		}
	}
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
	granted, err := s.change(ctx, id, Granted, `
		INSERT INTO consent.consents (consent_id, subject_id, purpose, scope, granted_at, expires_at, source, terms_version)
		SELECT $1, $4, $5, $6, statement_timestamp(), $7::timestamptz, nullif($8, ''), nullif($9, '')
		WHERE $7 IS NULL OR $7 > statement_timestamp()
		ON CONFLICT (consent_id) DO NOTHING`,
		g.SubjectID, g.Purpose, scope, g.ExpiresAt, g.Source, g.TermsVersion)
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

// Withdraw ends a consent for good, together with its audit event. Repeating it changes nothing.
func (s *Store) Withdraw(ctx context.Context, consentID string) (Consent, error) {
	id, err := uuid.Parse(consentID)
	if err != nil {
		return Consent{}, &InvalidError{"consent_id", "is not a UUID"}
	}
	withdrawn, err := s.change(ctx, id.String(), Withdrawn, `
		UPDATE consent.consents SET withdrawn_at = statement_timestamp() WHERE consent_id = $1 AND withdrawn_at IS NULL`)
	if err != nil {
		return Consent{}, err
	}
	if len(withdrawn) == 0 {
		return Consent{}, fmt.Errorf("%w: %s", ErrNoSuchConsent, id)
	}
	return withdrawn[0], nil
}

// change runs a write on the consent $1, whose own arguments start at $4, and logs an event in the same
// statement if it changed the row. It returns the consent as it then stands, if there is one.
func (s *Store) change(ctx context.Context, id string, kind Kind, write string, args ...any) (consents []Consent, err error) {
	args = append([]any{id, newID(), kind}, args...)
	err = s.db.run(ctx, callTimeout, func(ctx context.Context, conn *pgx.Conn) error {
		var batch pgx.Batch
		batch.Queue(`
			WITH changed AS (`+write+` RETURNING consent_id, subject_id, purpose)
			INSERT INTO consent.events (id, event, subject_id, purpose, consent_id, db_user, application_name)
			SELECT $2, $3, subject_id, purpose, consent_id, session_user, current_setting('application_name') FROM changed`,
			args...)
		// A statement of its own sees the outcome of a race that the write lost.
		batch.Queue("SELECT "+consentColumns+" FROM consent.consents WHERE consent_id = $1", id).
			Query(func(rows pgx.Rows) (err error) {
				consents, err = pgx.CollectRows(rows, scanConsent)
				return err
			})
		return conn.SendBatch(ctx, &batch).Close()
	})
	return consents, err
}

// List returns every consent of a subject, the newest first.
func (s *Store) List(ctx context.Context, subject string) ([]Consent, error) {
	if err := checkKey("subject_id", subject); err != nil {
		return nil, err
	}
	return collect(ctx, s.db, callTimeout, scanConsent,
		"SELECT "+consentColumns+" FROM consent.consents WHERE subject_id = $1 ORDER BY granted_at DESC, consent_id DESC", subject)
}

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
	}
	consents, err := collect(ctx, s.db, callTimeout, pgx.RowToStructByPos[held],
		"SELECT DISTINCT scope, "+statusColumn+" FROM consent.consents WHERE subject_id = $1 AND purpose = $2 ORDER BY 1",
		subject, purpose)
	if err != nil && sqlState(err) != untranslatableCharacter {
		return standing, err
	}
	for _, c := range consents {
		switch c.Status {
		case StatusValid:
			standing.Valid = append(standing.Valid, c.Scope)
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
