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

	// storedMatches pairs each row with the stored consents that it stands for.
	storedMatches = `(
		SELECT r.line, r.withdrawn_at, c.consent_id, c.withdrawn_at AS ended
		FROM consent.importing r JOIN consent.consents c USING (consent_id) WHERE c.subject_id IS NOT NULL
		UNION ALL
		SELECT r.line, r.withdrawn_at, c.consent_id, c.withdrawn_at
		FROM consent.importing r JOIN consent.consents c USING (subject_id, purpose, scope)
		WHERE (r.granted_at IS NULL OR r.granted_at = c.granted_at)
		  AND NOT EXISTS (SELECT FROM consent.consents own WHERE own.consent_id = r.consent_id)) matches`
	present = "line IN (SELECT line FROM " + storedMatches + ")"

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

// findWithdrawals lists the stored consents that the rows say have ended. A withdrawal that is already on
// record must not also end a consent that the person has given since.
const findWithdrawals = `
	CREATE UNLOGGED TABLE consent.import_withdrawals AS
	SELECT row_number() OVER (ORDER BY consent_id) AS place, consent_id, min(withdrawn_at) AS withdrawn_at
	FROM (SELECT *, bool_or(ended = withdrawn_at) OVER (PARTITION BY line) AS on_record
	      FROM ` + storedMatches + ` WHERE withdrawn_at IS NOT NULL) m
	WHERE ended IS NULL AND on_record IS NOT TRUE GROUP BY consent_id;
	CREATE INDEX ON consent.import_withdrawals (place)`

// sift leaves in the staging table only the rows to add.
func sift(ctx context.Context, tx pgx.Tx, in Import, result *Imported) error {
	var batch pgx.Batch
	drop := func(condition string, into *Lines) {
		batch.Queue(`WITH dropped AS (DELETE FROM consent.importing r WHERE ` + condition + ` RETURNING line)
			SELECT count(*), ARRAY(SELECT line FROM dropped ORDER BY line LIMIT 20) FROM dropped`).
			QueryRow(func(row pgx.Row) error { return row.Scan(&into.Count, &into.First) })
	}
	count := func(table string, into *int64) {
		batch.Queue("SELECT count(*) FROM " + table).QueryRow(func(row pgx.Row) error { return row.Scan(into) })
	}
	if _, err := tx.Exec(ctx, findWithdrawals); err != nil {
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
	return tx.SendBatch(ctx, &batch).Close()
}
