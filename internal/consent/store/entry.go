package store

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

const maxColumns = 256

// entry is an event on its way into the log, with text that PostgreSQL accepts.
type entry struct {
	Event
	Repeats int `json:"repeats,omitempty"` // see markRepeats
	arrived time.Time
	outcome chan error // nil unless it came by Record
}

func newEntry(event Event) entry {
	if extra := len(event.Columns) - maxColumns; extra > 0 {
		event.Columns = append(event.Columns[:maxColumns:maxColumns], fmt.Sprintf("and %d more", extra))
	}
	event = mapText(event, storable)
	// One malformed value must not fail the events that share its commit.
	event.Consents = slices.DeleteFunc(slices.Clone(event.Consents), func(id string) bool { return len(id) != 36 || uuid.Validate(id) != nil })
	if !json.Valid(event.Detail) || !utf8.Valid(event.Detail) || bytes.Contains(event.Detail, []byte(`\u0000`)) {
		event.Detail = nil
	}
	event.ID, event.OccurredAt, event.ConsentID, event.Scope, event.RequestID = newID(), time.Time{}, "", "", ""
	return entry{Event: event, arrived: time.Now()}
}

// mapText converts each field that a client has a say in, given with its limit.
func mapText(e Event, convert func(text string, limit int) string) Event {
	for _, field := range []*string{&e.SubjectID, &e.Purpose, &e.Reason, &e.DBUser, &e.ApplicationName, &e.ClientAddr, &e.PolicyVersion} {
		*field = convert(*field, maxKey)
	}
	e.Statement, e.Hint = convert(e.Statement, maxStatement), convert(e.Hint, maxText)
	var columns []string
	for _, column := range e.Columns {
		columns = append(columns, convert(column, maxKey))
	}
	e.Columns = columns
	return e
}

func insertEntries(db *database, entries []entry, insert func(context.Context, *pgx.Conn, []entry) error) error {
	return db.run(context.Background(), callTimeout, func(ctx context.Context, conn *pgx.Conn) error {
		err := insert(ctx, conn, entries)
		if !untranslatable(err) {
			return err
		}
		// The database is not UTF8. Only the event that it cannot hold loses its characters.
		for _, e := range entries {
			err := insert(ctx, conn, []entry{e})
			if untranslatable(err) {
				e.Event = mapText(e.Event, func(text string, _ int) string { return ascii(text) })
				err = insert(ctx, conn, []entry{e})
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// untranslatable reports a character that the database's encoding lacks. SQL_ASCII refuses an escaped one as unsupported.
func untranslatable(err error) bool {
	return sqlState(err) == untranslatableCharacter || sqlState(err) == featureNotSupported
}

// insertTogether takes one round trip and one commit.
func insertTogether(ctx context.Context, conn *pgx.Conn, entries []entry) error {
	batch, err := json.Marshal(markRepeats(entries))
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, "SELECT consent.append($1)", batch)
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok && pgErr.ConstraintName == "events_by_id" {
		// An earlier attempt with some of these committed, and lost its connection before it heard so.
		if batch, err = json.Marshal(entries); err != nil { // leaving some out would make the marks point elsewhere
			return err
		}
		_, err = conn.Exec(ctx, `SELECT consent.append(json_agg(e)) FROM json_array_elements($1) e
			WHERE NOT EXISTS (SELECT FROM consent.events WHERE id = (e->>'id')::uuid OFFSET 0)`, batch)
	}
	return err
}
