package store

import (
	"context"
	"encoding/json"

	"github.com/jackc/pgx/v5"
)

const (
	// turnPatience is the lock_timeout of the log's connection. It outlasts the turn of a grant or of another proxy.
	turnPatience = "200ms"
	// chainedAtOnce is more than a write adds, so the spool shrinks under any load.
	chainedAtOnce = 4 * batchLength

	spoolColumns = "id, event, purpose, reason, policy_version, consents, detail, subject_id, db_user, application_name, client_addr, columns, statement, hint"
	spoolEvents  = `INSERT INTO consent.spool (occurred_at, ` + spoolColumns + `)
		SELECT coalesce(occurred_at, statement_timestamp()), ` + spoolColumns + ` FROM json_populate_recordset(NULL::consent.events, $1) e
		WHERE NOT EXISTS (SELECT FROM consent.events WHERE id = e.id OFFSET 0) ON CONFLICT (id) DO NOTHING`
)

// logWriter commits events without waiting for an import, a rekey or an erasure. While one of those has the turn to
// append, events go to the table consent.spool, from which any proxy chains them afterwards.
type logWriter struct {
	db             *database
	isSpooling     bool // until the spool is empty, which keeps events in order
	hasMoreToChain bool // and the turn was free
}

// write is safe to repeat, also with only some of the same entries. With none, it goes on chaining the spool.
func (w *logWriter) write(entries []entry) (err error) {
	if len(entries) > 0 && !w.isSpooling {
		if err = insertEntries(w.db, entries, insertTogether); sqlState(err) != lockNotAvailable {
			return err
		}
		w.isSpooling = true
	}
	if len(entries) > 0 {
		err = insertEntries(w.db, entries, spoolTogether)
	}
	if err == nil && w.isSpooling {
		w.chainSpool()
	}
	return err
}

// chainSpool moves some of the spool into the log. What it fails to move stays for the next call.
func (w *logWriter) chainSpool() {
	isEmpty, err := collect(context.Background(), w.db, callTimeout, pgx.RowTo[*bool], "SELECT consent.chain_spool($1)", chainedAtOnce)
	switch {
	case err != nil: // the next write finds out whether the log can be written at all
		w.isSpooling, w.hasMoreToChain = false, false
	case isEmpty[0] == nil:
		w.isSpooling, w.hasMoreToChain = true, false
	default:
		w.isSpooling, w.hasMoreToChain = !*isEmpty[0], !*isEmpty[0]
	}
}

func spoolTogether(ctx context.Context, conn *pgx.Conn, entries []entry) error {
	events, err := json.Marshal(entries)
	if err != nil {
		return err
	}
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, "SET LOCAL lock_timeout = '"+pinnedSettings["lock_timeout"]+"'")
		if err == nil {
			_, err = tx.Exec(ctx, spoolEvents, events)
		}
		return err
	})
}

// Spooled returns how many events are durable, but not in the chain yet.
func (s *Store) Spooled(ctx context.Context) (int64, error) {
	count, err := collect(ctx, s.db, callTimeout, pgx.RowTo[int64], "SELECT count(*) FROM consent.spool")
	if err != nil {
		return 0, err
	}
	return count[0], nil
}
