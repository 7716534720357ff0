package store

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

const maxColumns = 256

// entry is an event on its way into the log, with text that PostgreSQL accepts.
type entry struct {
	Event
	outcome chan error // nil if nobody waits for it
}

func newEntry(event Event) entry {
	if extra := len(event.Columns) - maxColumns; extra > 0 {
		event.Columns = append(event.Columns[:maxColumns:maxColumns], fmt.Sprintf("and %d more", extra))
	}
	event = mapText(event, storable)
	event.ID = newID()
	return entry{Event: event}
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

func insertEntries(db *database, entries []entry) error {
	return db.run(context.Background(), callTimeout, func(ctx context.Context, conn *pgx.Conn) error {
		err := insertTogether(ctx, conn, entries)
		if sqlState(err) != untranslatableCharacter {
			return err
		}
		// The database is not UTF8. Only the event that it cannot hold loses its characters.
		for _, e := range entries {
			err := insertTogether(ctx, conn, []entry{e})
			if sqlState(err) == untranslatableCharacter {
				e.Event = mapText(e.Event, func(text string, _ int) string { return ascii(text) })
				err = insertTogether(ctx, conn, []entry{e})
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// insertTogether takes one round trip and one commit: a batch is one implicit transaction.
func insertTogether(ctx context.Context, conn *pgx.Conn, entries []entry) error {
	var batch pgx.Batch
	for _, e := range entries {
		batch.Queue(`
			INSERT INTO consent.events (id, event, subject_id, purpose, reason, db_user, application_name, client_addr,
			                            columns, statement, hint, policy_version)
			VALUES ($1, $2, nullif($3, ''), nullif($4, ''), nullif($5, ''), nullif($6, ''), nullif($7, ''), nullif($8, ''),
			        $9, nullif($10, ''), nullif($11, ''), nullif($12, ''))
			ON CONFLICT (id) DO NOTHING`,
			e.ID, e.Event.Event, e.SubjectID, e.Purpose, e.Reason, e.DBUser, e.ApplicationName, e.ClientAddr,
			e.Columns, e.Statement, e.Hint, e.PolicyVersion)
	}
	return conn.SendBatch(ctx, &batch).Close()
}
