package store

import (
	"context"

	"github.com/jackc/pgx/v5"
)

// Conditions on a staged row r.
const (
	// Of rows that say the same, the one that ends first is kept.
	repeated = `line IN (SELECT line FROM (
		SELECT line, row_number() OVER (PARTITION BY subject_id, purpose, scope, granted_at, consent_id
		                                ORDER BY withdrawn_at, expires_at, line) AS place
		FROM consent.importing) ranked WHERE place > 1)`

	// A row stands for the stored consent with its id, or else for those with its other fields.
	sameID     = "consent.importing r JOIN consent.consents c USING (consent_id) WHERE c.subject_id IS NOT NULL"
	sameFields = "consent.importing r JOIN consent.consents c USING (subject_id, purpose, scope) WHERE " + unknownID
	unknownID  = "NOT EXISTS (SELECT FROM consent.consents own WHERE own.consent_id = r.consent_id)"
	present    = "line IN (SELECT line FROM " + sameID + " UNION ALL SELECT line FROM " + sameFields + " AND (r.granted_at IS NULL OR r.granted_at = c.granted_at))"

	// optsOutOf says that r, a withdrawal which names no grant, covers the scope of a consent c.
	optsOutOf = `r.granted_at IS NULL AND r.withdrawn_at IS NOT NULL AND (r.scope = c.scope OR r.scope = 'all_data' AND r.consent_id IS NULL)`

	erased = "consent_id IN (SELECT consent_id FROM consent.consents WHERE subject_id IS NULL)"

	// An erased consent keeps nothing of its subject, so its other fields are all there is to go by.
	maybeErased = `line IN (
		SELECT line FROM consent.importing JOIN (SELECT DISTINCT purpose, scope, granted_at FROM consent.consents WHERE subject_id IS NULL) c
			USING (purpose, scope, granted_at)
		UNION ALL
		SELECT line FROM consent.importing JOIN (SELECT DISTINCT purpose, scope FROM consent.consents WHERE subject_id IS NULL) c
			USING (purpose, scope) WHERE granted_at IS NULL)`

	withdrawnSince = `withdrawn_at IS NULL AND line IN (
		SELECT i.line FROM consent.importing i JOIN consent.consents c USING (subject_id, purpose)
		WHERE c.withdrawn_at >= coalesce(i.granted_at, '-infinity')
		UNION ALL
		SELECT i.line FROM consent.importing i JOIN consent.importing other USING (subject_id, purpose)
		WHERE i.granted_at IS NULL AND other.withdrawn_at IS NOT NULL)`

	erasureRequested = `EXISTS (SELECT FROM consent.erasure_requests q
		WHERE q.subject_id = r.subject_id AND q.requested_at >= coalesce(r.granted_at, '-infinity') AND q.status = 'open')`
)

const (
	// importedUndated lists the consents whose grant time is only that of their import.
	importedUndated = `SELECT consent_id FROM consent.events
		WHERE event = 'granted' AND reason = 'imported' AND occurred_at = (detail->>'imported_at')::timestamptz`

	// findWithdrawals lists the stored consents that the rows say have ended. A withdrawal that is already on
	// record must not also end a consent that the person has given since.
	findWithdrawals = `
		CREATE UNLOGGED TABLE consent.import_withdrawals AS
		SELECT row_number() OVER (ORDER BY consent_id) AS place, consent_id, min(withdrawn_at) AS withdrawn_at
		FROM (SELECT *, bool_or(ended = withdrawn_at) OVER (PARTITION BY line) AS on_record FROM (
			SELECT ` + ending + ` FROM ` + sameID + `
			UNION ALL
			SELECT ` + ending + ` FROM ` + sameFields + ` AND r.granted_at = c.granted_at
			UNION ALL
			SELECT ` + ending + ` FROM consent.importing r JOIN consent.consents c USING (subject_id, purpose)
			WHERE ` + optsOutOf + ` AND ` + unknownID + ` AND (c.granted_at <= r.withdrawn_by OR c.consent_id IN (` + importedUndated + `))
			) endings WHERE withdrawn_at IS NOT NULL) m
		WHERE ended IS NULL AND on_record IS NOT TRUE GROUP BY consent_id;
		CREATE INDEX ON consent.import_withdrawals (place)`
	ending = "r.line, r.withdrawn_at, c.consent_id, c.withdrawn_at AS ended"

	// applyOptOuts ends the file's own grants as findWithdrawals ends the stored ones.
	applyOptOuts = `
		UPDATE consent.importing i SET withdrawn_at = ended.at
		FROM (SELECT c.line, min(r.withdrawn_at) AS at FROM consent.importing r JOIN consent.importing c USING (subject_id, purpose)
		      WHERE ` + optsOutOf + ` AND c.withdrawn_at IS NULL AND c.granted_at <= r.withdrawn_by GROUP BY 1) ended
		WHERE i.line = ended.line`

	// noteWithdrawals keeps the rows that sift is about to drop, for stillValid.
	noteWithdrawals = `CREATE UNLOGGED TABLE consent.import_ends AS
		SELECT line, subject_id, purpose, granted_at, withdrawn_by FROM consent.importing WHERE withdrawn_at IS NOT NULL`

	// stillValid finds the withdrawals that leave a consent standing which is not known to renew them.
	stillValid = `
		SELECT DISTINCT r.line FROM consent.import_ends r JOIN (
			SELECT subject_id, purpose, granted_at, expires_at FROM consent.importing WHERE withdrawn_at IS NULL
			UNION ALL
			SELECT subject_id, purpose, granted_at, expires_at FROM consent.consents c WHERE withdrawn_at IS NULL
			AND NOT EXISTS (SELECT FROM consent.import_withdrawals w WHERE w.consent_id = c.consent_id)) c USING (subject_id, purpose)
		WHERE (c.expires_at IS NULL OR c.expires_at > now()) AND (r.granted_at IS NULL OR c.granted_at <= r.withdrawn_by)`
)

// sift leaves in the staging table only the rows to add.
func sift(ctx context.Context, tx pgx.Tx, in Import, result *Imported) error {
	var batch pgx.Batch
	list := func(lines string, into *Lines) {
		batch.Queue("WITH listed AS (" + lines + ") SELECT count(*), ARRAY(SELECT line FROM listed ORDER BY line LIMIT 20) FROM listed").
			QueryRow(func(row pgx.Row) error { return row.Scan(&into.Count, &into.First) })
	}
	drop := func(condition string, into *Lines) {
		list("DELETE FROM consent.importing r WHERE "+condition+" RETURNING line", into)
	}
	count := func(table string, into *int64) {
		batch.Queue("SELECT count(*) FROM " + table).QueryRow(func(row pgx.Row) error { return row.Scan(into) })
	}
	if _, err := tx.Exec(ctx, findWithdrawals+"; "+noteWithdrawals+"; "+applyOptOuts); err != nil {
		return err
	}
	count("consent.import_withdrawals", &result.Withdrawals)
	drop(repeated, &result.Repeated)
	drop(present, &result.Present)
	drop(erased, &result.Erased)
	if !in.DryRun {
		// Consents are locked before the turn, as consent.withdraw does. From the turn on, no withdrawal can slip past.
		batch.Queue(`SELECT count(*) FROM (SELECT FROM consent.consents
			WHERE consent_id IN (SELECT consent_id FROM consent.import_withdrawals) ORDER BY consent_id FOR UPDATE) locked`)
		batch.Queue(takeTurn, appending)
	}
	drop(withdrawnSince, &result.Withdrawn)
	drop(erasureRequested, &result.ErasureRequested)
	result.MaybeErased.First = []int64{}
	if !in.NoneErased {
		drop(maybeErased, &result.MaybeErased)
	}
	count("consent.importing", &result.Added)
	list(stillValid, &result.StillValid)
	return tx.SendBatch(ctx, &batch).Close()
}
