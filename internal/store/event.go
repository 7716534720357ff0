package store

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

// Kind says what an event records.
type Kind string

// The kinds of event.
const (
	Granted   Kind = "granted"
	Withdrawn Kind = "withdrawn"
	Rejected  Kind = "rejected"
	Observed  Kind = "observed"
	Accessed  Kind = "accessed"
)

// Event is an entry of the audit log. An empty field is stored as NULL.
type Event struct {
	ID              string    `json:"id"`          // assigned by the store
	OccurredAt      time.Time `json:"occurred_at"` // assigned by the database's clock
	Event           Kind      `json:"event"`
	SubjectID       string    `json:"subject_id,omitempty"`
	Purpose         string    `json:"purpose,omitempty"`
	Reason          string    `json:"reason,omitempty"`
	DBUser          string    `json:"db_user,omitempty"`
	ApplicationName string    `json:"application_name,omitempty"`
	ClientAddr      string    `json:"client_addr,omitempty"`
	Columns         []string  `json:"columns,omitempty"`
	Statement       string    `json:"statement,omitempty"` // the caller removes its literals and comments
	Hint            string    `json:"hint,omitempty"`
	PolicyVersion   string    `json:"policy_version,omitempty"`
	ConsentID       string    `json:"consent_id,omitempty"` // set by Grant and Withdraw only
}

// EventFilter selects events. A zero field selects all.
type EventFilter struct {
	Event     Kind
	SubjectID string
	Purpose   string
	Reason    string
	Since     time.Time
	Limit     int
}

// Events returns the matching events, the newest first.
func (s *Store) Events(ctx context.Context, filter EventFilter) ([]Event, error) {
	if filter.Limit < 0 {
		return nil, &InvalidError{"limit", "is negative"}
	}
	where, args := "occurred_at >= $2", []any{filter.Limit, filter.Since}
	for _, match := range []struct{ column, value string }{
		{"event", string(filter.Event)}, {"subject_id", filter.SubjectID}, {"purpose", filter.Purpose}, {"reason", filter.Reason},
	} {
		if err := checkText(match.column, match.value, maxText); err != nil {
			return nil, err
		}
		if match.value != "" {
			args = append(args, match.value)
			where += fmt.Sprintf(" AND %s = $%d", match.column, len(args))
		}
	}
	return collect(ctx, s.db, bulkTimeout, scanEvent, `
		SELECT id, occurred_at, event, coalesce(subject_id, ''), coalesce(purpose, ''), coalesce(reason, ''),
		       coalesce(db_user, ''), coalesce(application_name, ''), coalesce(client_addr, ''), columns,
		       coalesce(statement, ''), coalesce(hint, ''), coalesce(policy_version, ''), coalesce(consent_id::text, '')
		FROM consent.events WHERE `+where+` ORDER BY occurred_at DESC, id DESC LIMIT nullif($1::bigint, 0)`, args...)
}

func scanEvent(row pgx.CollectableRow) (Event, error) {
	event, err := pgx.RowToStructByPos[Event](row)
	event.OccurredAt = event.OccurredAt.UTC()
	return event, err
}

// Group sums up the observed and rejected events that share a client, a cause and a statement.
type Group struct {
	DBUser          string    `json:"db_user"`
	ApplicationName string    `json:"application_name"`
	Purpose         string    `json:"purpose"`
	Reason          string    `json:"reason"`
	Columns         []string  `json:"columns"`
	Statement       string    `json:"statement"`
	Hint            string    `json:"hint"` // the latest event's
	Observed        int64     `json:"observed"`
	Rejected        int64     `json:"rejected"`
	Last            time.Time `json:"last"`
}

// Report groups the observed and rejected events from since on, the most frequent first.
func (s *Store) Report(ctx context.Context, since time.Time) ([]Group, error) {
	return collect(ctx, s.db, bulkTimeout, scanGroup, `
		SELECT coalesce(db_user, ''), coalesce(application_name, ''), coalesce(purpose, ''), coalesce(reason, ''),
		       coalesce(columns, '{}'), coalesce(statement, ''),
		       coalesce((SELECT e.hint FROM consent.events e WHERE e.id = g.latest), ''), observed, rejected, last
		FROM (SELECT db_user, application_name, purpose, reason, columns, statement,
		             count(*) FILTER (WHERE event = 'observed') AS observed,
		             count(*) FILTER (WHERE event = 'rejected') AS rejected,
		             max(occurred_at) AS last, max(id::text COLLATE "C")::uuid AS latest
		      FROM consent.events
		      WHERE event IN ('observed', 'rejected') AND occurred_at >= $1
		      GROUP BY 1, 2, 3, 4, 5, 6) g
		ORDER BY observed + rejected DESC, latest DESC`, since)
}

func scanGroup(row pgx.CollectableRow) (Group, error) {
	group, err := pgx.RowToStructByPos[Group](row)
	group.Last = group.Last.UTC()
	return group, err
}
