package store

import (
	"context"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"
)

// Footprint is what the store holds about a subject.
type Footprint struct {
	Consents int64 `json:"consents"`
	Events   int64 `json:"events"`
	Mentions int64 `json:"mentions"` // other events and consents whose text names the subject
}

// holds returns the condition that a row is the subject's, or names them in one of some columns.
// Like scrubbed, it takes the arguments of subjectArgs.
func holds(columns string) string {
	return "(subject_id = @subject OR @distinctive AND concat_ws(' ', " + columns + ") ~* @pattern)"
}

func scrubbed(column string) string {
	return "regexp_replace(" + column + ", @pattern, '[erased]', 'gi')"
}

func scrub(columns ...string) string {
	set := "subject_id = nullif(subject_id, @subject)"
	for _, column := range columns {
		set += ", " + column + " = " + scrubbed(column)
	}
	return set
}

var (
	eventHolds   = holds("db_user, application_name, client_addr, array_to_string(columns, ' '), statement, hint, source, terms_version")
	consentHolds = holds("source, terms_version")

	// redactEvents gives each event a new salt: with the old one, the digest in the chain would confirm a guess.
	redactEvents = `UPDATE consent.events e
		SET ` + scrub("db_user", "application_name", "client_addr", "statement", "hint", "source", "terms_version") + `,
		    columns = (SELECT array_agg(` + scrubbed("c") + ` ORDER BY n) FROM unnest(columns) WITH ORDINALITY u (c, n)),
		    salt = uuid_send(gen_random_uuid())
		WHERE ` + eventHolds + ` AND seq > @after AND seq <= @through
		RETURNING seq, sha256(salt || ` + personalFields + `) AS digest`
)

// subjectArgs describes a subject to the queries here. The pattern finds the id as a whole word, in any case.
// An id such as 42 is not distinctive: in other people's records it would match versions, ports and addresses.
func subjectArgs(subject string) pgx.NamedArgs {
	var pattern strings.Builder
	for _, r := range subject {
		if r < utf8.RuneSelf && !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			pattern.WriteByte('\\')
		}
		pattern.WriteRune(r)
		if r == '"' { // doubled in a quoted name
			pattern.WriteByte('+')
		}
	}
	number := strings.Trim(subject, "0123456789") == ""
	return pgx.NamedArgs{
		"subject":     subject,
		"pattern":     "(?<![[:alnum:]$])" + pattern.String() + "(?![[:alnum:]])",
		"distinctive": len(subject) >= 7 || len(subject) >= 3 && !number,
	}
}

// Footprint counts what Erase would change in the store.
func (s *Store) Footprint(ctx context.Context, subject string) (Footprint, error) {
	const counts = "SELECT count(*) FILTER (WHERE subject_id = @subject), count(*) FROM "
	found, err := collect(ctx, s.db, bulkTimeout, pgx.RowToStructByPos[Footprint], `
		SELECT c.own, e.own, c.found - c.own + e.found - e.own
		FROM (`+counts+"consent.consents WHERE "+consentHolds+`) c (own, found),
		     (`+counts+"consent.events WHERE "+eventHolds+`) e (own, found)`, subjectArgs(subject))
	if err != nil {
		return Footprint{}, err
	}
	return found[0], nil
}

// Erase completes a pending request in one transaction. eraseData deals with the application's tables; then
// the subject's consents are withdrawn, the subject is taken out of the store, and the counts are recorded.
func (s *Store) Erase(ctx context.Context, requestID string, eraseData func(tx pgx.Tx, subject string) ([]TableCount, error)) (ErasureRequest, error) {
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
		counts, err := eraseData(tx, request.SubjectID)
		if err != nil {
			return err
		}
		if err := forget(ctx, tx, request, append([]TableCount{}, counts...)); err != nil {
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
func forget(ctx context.Context, tx pgx.Tx, request ErasureRequest, counts []TableCount) error {
	args := subjectArgs(request.SubjectID)
	var (
		searched int64
		redacted []int64
		digests  [][]byte
		consents []string
	)
	if err := tx.QueryRow(ctx, "SELECT coalesce(max(seq), 0) FROM consent.events").Scan(&searched); err != nil {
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
	args["request"], args["counts"], args["redacted"], args["digests"], args["consents"] = request.ID, counts, redacted, digests, consents
	const theirs = "ARRAY(SELECT consent_id FROM consent.consents WHERE subject_id = @subject)"
	var batch pgx.Batch
	batch.Queue(takeTurn, appending)
	batch.Queue("SELECT consent.withdraw("+theirs+", false)", args)
	batch.Queue("UPDATE consent.pruned_grants SET salt = NULL WHERE consent_id = ANY ("+theirs+")", args)
	batch.Queue("UPDATE consent.consents SET "+scrub("source", "terms_version")+" WHERE "+consentHolds+`
		AND consent_id = ANY (@consents::uuid[] || ARRAY(SELECT consent_id FROM consent.events WHERE seq > @after))`, args)
	batch.Queue("DELETE FROM consent.withdrawals WHERE subject_id = @subject", args)
	batch.Queue("UPDATE consent.erasure_requests SET "+scrub("note")+" WHERE "+holds("note"), args)
	batch.Queue(`UPDATE consent.erasure_requests SET status = 'completed', closed_at = statement_timestamp(), counts = @counts
		WHERE request_id = @request`, args)
	batch.Queue(`
		WITH changed AS (`+redactEvents+`)
		SELECT consent.append(json_agg(e)) FROM (
			SELECT 'erased' AS event, @request::uuid AS request_id, json_build_object('counts', @counts::json) AS detail,
			       @redacted::bigint[] || array_agg(seq) AS redacted, @digests::bytea[] || array_agg(digest) AS redacted_digests,
			       session_user AS db_user
			FROM changed) e`, args)
	return tx.SendBatch(ctx, &batch).Close()
}
