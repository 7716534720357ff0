package store

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

// Footprint is what the store holds about a subject.
type Footprint struct {
	Consents int64 `json:"consents"`
	Events   int64 `json:"events"`
	Mentions int64 `json:"mentions"` // other events and consents whose text names the subject
}

// Names is what the store may know one person by. None of them fits anybody else.
type Names struct {
	IDs     []string // compared exactly
	Aliases []string // compared without regard to case and surrounding spaces
}

// ErasureResult is what the application's side of an erasure has done.
type ErasureResult struct {
	Names  Names // as they were before
	Counts []TableCount
	Keep   []KeptWithdrawal
}

// KeptWithdrawal outlasts an erasure, since the application still has a row that counts as consent.
type KeptWithdrawal struct {
	SubjectID, Purpose string
	Since              pgtype.Timestamptz // the latest among those rows
}

// These conditions and the functions below take the arguments of Names.args.
const (
	isTheirs      = "subject_id = ANY (@ids::text[] || ARRAY(SELECT consent.spellings(alias) FROM unnest(@aliases::text[]) alias))"
	theirConsents = "ARRAY(SELECT consent_id FROM consent.consents WHERE " + isTheirs + ")"
	// An event can have a spelling that no consent has, or a name from before a rekey.
	isTheirEvent = `(subject_id = ANY (@ids::text[]) OR consent_id = ANY (` + theirConsents + `)
		OR lower(btrim(subject_id COLLATE "default")) IN (SELECT lower(btrim(alias)) FROM unnest(@aliases::text[]) alias))`
)

// holds returns the condition that a row is the person's own, or names them in one of some columns.
func holds(isOwn, columns string) string {
	return "(" + isOwn + " OR @mention <> '' AND concat_ws(' ', " + columns + ") ~* @mention)"
}

func scrubbed(isOwn, column string) string {
	return "regexp_replace(" + column + ", CASE WHEN " + isOwn + " THEN @pattern ELSE @mention END, '[erased]', 'gi')"
}

func scrub(isOwn string, columns ...string) string {
	set := "subject_id = CASE WHEN " + isOwn + " THEN NULL ELSE subject_id END"
	for _, column := range columns {
		set += ", " + column + " = " + scrubbed(isOwn, column)
	}
	return set
}

var (
	eventHolds   = holds(isTheirEvent, "db_user, application_name, client_addr, array_to_string(columns, ' '), statement, hint, source, terms_version")
	consentHolds = holds(isTheirs, "source, terms_version")

	// redactEvents gives each event a new salt: with the old one, the digest in the chain would confirm a guess.
	redactEvents = `UPDATE consent.events e
		SET ` + scrub(isTheirEvent, "db_user", "application_name", "client_addr", "statement", "hint", "source", "terms_version") + `,
		    columns = (SELECT array_agg(` + scrubbed(isTheirEvent, "c") + ` ORDER BY n) FROM unnest(columns) WITH ORDINALITY u (c, n)),
		    salt = uuid_send(gen_random_uuid())
		WHERE ` + eventHolds + ` AND seq > @after AND seq <= @through
		RETURNING seq, sha256(salt || ` + personalFields + `) AS digest`
)

// args describes a person to the queries here. The pattern finds any of their names as a whole word, and mention only
// the distinctive ones: in other people's records an id such as 42 would match versions, ports and addresses.
func (n Names) args() pgx.NamedArgs {
	names := slices.Clone(n.IDs)
	for _, alias := range n.Aliases {
		names = append(names, strings.Trim(alias, " "))
	}
	distinctive := slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		return len(name) < 3 || len(name) < 7 && strings.Trim(name, "0123456789") == ""
	})
	return pgx.NamedArgs{"ids": n.IDs, "aliases": n.Aliases, "pattern": wordPattern(names), "mention": wordPattern(distinctive)}
}

// wordPattern returns a regular expression for any of some words, or "" for none.
func wordPattern(words []string) string {
	var pattern strings.Builder
	for i, word := range words {
		if i > 0 {
			pattern.WriteByte('|')
		}
		for _, r := range word {
			if r < utf8.RuneSelf && !unicode.IsLetter(r) && !unicode.IsDigit(r) {
				pattern.WriteByte('\\')
			}
			pattern.WriteRune(r)
			if r == '"' { // doubled in a quoted name
				pattern.WriteByte('+')
			}
		}
	}
	if pattern.Len() == 0 {
		return ""
	}
	return "(?<![[:alnum:]$])(?:" + pattern.String() + ")(?![[:alnum:]])"
}

// Footprint counts what Erase would change in the store.
func (s *Store) Footprint(ctx context.Context, names Names) (Footprint, error) {
	counts := func(isOwn string) string { return "SELECT count(*) FILTER (WHERE " + isOwn + "), count(*) FROM " }
	found, err := collect(ctx, s.db, bulkTimeout, pgx.RowToStructByPos[Footprint], `
		SELECT c.own, e.own, c.found - c.own + e.found - e.own
		FROM (`+counts(isTheirs)+"consent.consents WHERE "+consentHolds+`) c (own, found),
		     (`+counts(isTheirEvent)+"consent.events WHERE "+eventHolds+`) e (own, found)`, names.args())
	if err != nil {
		return Footprint{}, err
	}
	return found[0], nil
}

// Erase completes a pending request in one transaction. eraseData deals with the application's tables; then
// the subject's consents are withdrawn, their names are taken out of the store, and the counts are recorded.
// Requests that are pending under another of their names are completed too.
func (s *Store) Erase(ctx context.Context, requestID string, eraseData func(tx pgx.Tx, subject string) (ErasureResult, error)) (ErasureRequest, error) {
	id, err := parseID("request_id", requestID)
	if err != nil {
		return ErasureRequest{}, err
	}
	err = s.transact(ctx, pgx.TxOptions{}, func(tx pgx.Tx) error {
		if err := beginRewrite(ctx, tx); err != nil {
			return err
		}
		rows, _ := tx.Query(ctx, selectRequests+"request_id = $1 FOR UPDATE", id) // rows carries the error too
		found, err := pgx.CollectRows(rows, scanRequest)
		request, err := only(found, err, ErrNoSuchRequest, id)
		if err != nil {
			return err
		}
		if !request.Pending() {
			return request.ClosedError()
		}
		erased, err := eraseData(tx, request.SubjectID)
		if err != nil {
			return err
		}
		if err := forget(ctx, tx, request, erased); err != nil {
			return fmt.Errorf("take the subject out of the store: %w", err)
		}
		return nil
	})
	if err != nil {
		return ErasureRequest{}, err
	}
	return s.ErasureRequest(ctx, id)
}

// forget searches the store while others go on appending, and takes its own turn only for what came meanwhile.
func forget(ctx context.Context, tx pgx.Tx, request ErasureRequest, erased ErasureResult) error {
	args := erased.Names.args()
	var (
		searched int64
		redacted []int64
		digests  [][]byte
		consents []string
	)
	if err := tx.QueryRow(ctx, "SELECT coalesce(max(seq), 0) FROM consent.events").Scan(&searched); err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, "SELECT FROM consent.erasure_requests WHERE "+isTheirs+" FOR UPDATE", args); err != nil {
		return err
	}
	args["after"], args["through"] = 0, searched
	err := tx.QueryRow(ctx, `
		WITH changed AS (`+redactEvents+`)
		SELECT array_agg(seq), array_agg(digest),
		       ARRAY(SELECT consent_id FROM consent.consents WHERE `+consentHolds+` ORDER BY consent_id FOR UPDATE)::text[]
		FROM changed`, args).Scan(&redacted, &digests, &consents)
	if err != nil {
		return err
	}

	args["after"], args["through"] = searched, int64(1<<63-1)
	args["request"], args["counts"] = request.ID, append([]TableCount{}, erased.Counts...)
	args["redacted"], args["digests"], args["consents"] = redacted, digests, consents
	var batch pgx.Batch
	batch.Queue(takeTurn, appending)
	batch.Queue("SELECT consent.withdraw("+theirConsents+", false)", args)
	batch.Queue("UPDATE consent.pruned_grants SET salt = NULL WHERE consent_id = ANY ("+theirConsents+")", args)
	batch.Queue("UPDATE consent.consents SET "+scrub(isTheirs, "source", "terms_version")+" WHERE "+consentHolds+`
		AND consent_id = ANY (@consents::uuid[] || ARRAY(SELECT consent_id FROM consent.events WHERE seq > @after))`, args)
	batch.Queue("DELETE FROM consent.withdrawals WHERE "+isTheirs, args)
	batch.Queue(`
		WITH closed AS (
			UPDATE consent.erasure_requests SET status = 'completed', closed_at = statement_timestamp(), counts = @counts
			WHERE request_id = @request OR status = 'open' AND `+isTheirs+` RETURNING request_id)
		SELECT consent.append(json_agg(e)) FROM (
			SELECT 'erased' AS event, request_id, json_build_object('counts', @counts::json) AS detail, session_user AS db_user
			FROM closed WHERE request_id <> @request) e`, args)
	batch.Queue("UPDATE consent.erasure_requests SET "+scrub(isTheirs, "note")+" WHERE "+holds(isTheirs, "note"), args)
	batch.Queue(`
		WITH changed AS (`+redactEvents+`)
		SELECT consent.append(json_agg(e)) FROM (
			SELECT 'erased' AS event, @request::uuid AS request_id, json_build_object('counts', @counts::json) AS detail,
			       @redacted::bigint[] || array_agg(seq) AS redacted, @digests::bytea[] || array_agg(digest) AS redacted_digests,
			       session_user AS db_user
			FROM changed) e`, args)
	for _, kept := range erased.Keep {
		batch.Queue("SELECT consent.record_withdrawals(ARRAY[$1::text], ARRAY[$2::text], '{NULL}', 'erasure')", kept.SubjectID, kept.Purpose)
		batch.Queue("UPDATE consent.withdrawals SET seen_since = greatest(seen_since, $3) WHERE subject_id = $1 AND purpose = $2",
			kept.SubjectID, kept.Purpose, kept.Since)
	}
	return tx.SendBatch(ctx, &batch).Close()
}
