package store

import (
	"context"

	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/internal/consent/people"
)

// importSources is the consent that the application keeps, by purpose, for the purposes that the file names.
type importSources map[string]*people.Source

// readSources copies the application's answers to consent.import_answers.
func readSources(ctx context.Context, tx pgx.Tx, directory people.Directory) (importSources, error) {
	_, err := tx.Exec(ctx, `CREATE UNLOGGED TABLE consent.import_answers (
		subject_id text COLLATE "C", purpose text COLLATE "C", agrees boolean, since timestamptz)`)
	if err != nil {
		return nil, err
	}
	rows, _ := tx.Query(ctx, "SELECT DISTINCT purpose FROM consent.importing") // rows carries the error too
	purposes, err := pgx.CollectRows(rows, pgx.RowTo[string])
	if err != nil {
		return nil, err
	}
	sources := importSources{}
	for _, purpose := range purposes {
		source, err := directory.Source(purpose)
		if err != nil {
			return nil, err
		} else if source == nil {
			continue
		}
		sources[purpose] = source
		_, err = tx.Exec(ctx, "INSERT INTO consent.import_answers SELECT subject_id, $1, agrees, since FROM ("+source.RowsSQL()+") theirs", purpose)
		if err != nil {
			return nil, people.Explain(err)
		}
	}
	_, err = tx.Exec(ctx, "ANALYZE consent.import_answers")
	return sources, err
}

// againstApplication is the condition on a staged grant r that the application has rows of the person's, and none agrees.
const againstApplication = `withdrawn_at IS NULL AND (subject_id, purpose) IN (
	SELECT subject_id, purpose FROM consent.import_answers GROUP BY 1, 2 HAVING NOT bool_or(agrees))`

// withdraw applies each source's `withdraw`, except for a person whose later consent the application's no would end.
func (sources importSources) withdraw(ctx context.Context, tx pgx.Tx) error {
	var batch pgx.Batch
	for purpose, source := range sources {
		source.QueueWithdraw(&batch, `
			SELECT subject_id, nullif(max(withdrawn_by), 'infinity') FROM consent.import_ends r WHERE purpose = $1 AND NOT EXISTS (
				SELECT FROM `+standing+` c WHERE c.subject_id = r.subject_id AND c.purpose = r.purpose) GROUP BY 1`, purpose)
	}
	return people.Explain(tx.SendBatch(ctx, &batch).Close())
}

// overrideSince keeps a `since` that a no covers from counting as later than it: one on the day of a no that is only a
// date, and any for a no that has none.
var overrideSince = `
	UPDATE consent.withdrawals w SET seen_since = seen.since FROM (
		SELECT r.subject_id, r.purpose, max(a.since) AS since FROM consent.import_ends r JOIN ` + theirs("consent.import_answers", "purpose, since") + ` a
			USING (subject_id, purpose)
		WHERE a.since <= r.withdrawn_by AND r.withdrawn_by > r.withdrawn_at GROUP BY 1, 2) seen
	WHERE w.subject_id = seen.subject_id AND w.purpose = seen.purpose AND seen.since > greatest(w.withdrawn_at, w.seen_since)`
