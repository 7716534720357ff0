package store

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// The format of the chain, as the function consent.append computes it:
//
//	digest = SHA-256(salt, personalFields)
//	hash   = SHA-256(the previous hash, digest, fixedFields)
//
// Verify spells it out again because it must not rely on a function in the database that it checks, and
// an import (chain_import.go) because the function is slow on millions of events.
const (
	personalFields = `convert_to(json_build_array(e.subject_id, e.db_user, e.application_name,
		e.client_addr, e.columns, e.statement, e.hint, e.source, e.terms_version)::text, 'UTF8')`
	fixedFields = `convert_to(json_build_array(
		e.seq, e.id, e.occurred_at, e.event, e.purpose, e.reason, e.policy_version, e.consent_id, e.scope,
		e.expires_at, e.consents, e.request_id, e.detail::text, e.redacted, e.redacted_digests)::text, 'UTF8')`
)

// takeTurn waits for a turn, which lasts until the end of the transaction. Whoever needs both takes rewriting first.
const (
	takeTurn  = "SELECT FROM consent.turns WHERE name = $1 FOR UPDATE"
	appending = "append"
	rewriting = "rewrite"
)

// actor is the select list that says who caused an event of the store's own.
const actor = "session_user AS db_user, current_setting('application_name') AS application_name"

// beginRewrite waits for any other erasure or pruning, and lifts the log's append-only guard for the transaction.
func beginRewrite(ctx context.Context, tx pgx.Tx) error {
	var batch pgx.Batch
	batch.Queue("SET LOCAL lock_timeout = '1min'")
	batch.Queue(takeTurn, rewriting)
	batch.Queue("SET LOCAL lock_timeout TO DEFAULT")
	batch.Queue("SET LOCAL consentproxy.rewriting = on")
	return tx.SendBatch(ctx, &batch).Close()
}

// transact runs work that grows with the log in one transaction, with no time limit and no second attempt.
func (s *Store) transact(ctx context.Context, options pgx.TxOptions, do func(pgx.Tx) error) error {
	return s.db.explain(pgx.BeginTxFunc(ctx, s.db.pool, options, do))
}
