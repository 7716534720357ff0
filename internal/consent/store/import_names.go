package store

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/internal/consent/people"
)

const (
	fitsOne = "EXISTS (SELECT FROM consent.import_fits f WHERE f.name = r.subject_id AND f.people = 1)"

	fitsNobody  = "SELECT line FROM consent.importing r WHERE NOT EXISTS (SELECT FROM consent.import_fits f WHERE f.name = r.subject_id)"
	fitsSeveral = "SELECT line FROM consent.importing WHERE subject_id IN (SELECT name FROM consent.import_fits WHERE people > 1)"

	// A grant needs exactly one person. Of a row that also has a no, that is kept.
	keepNos = `
		DELETE FROM consent.importing r WHERE NOT ` + fitsOne + ` AND withdrawn_at IS NULL;
		UPDATE consent.importing r SET opt_out = true, granted_at = NULL, consent_id = NULL WHERE NOT ` + fitsOne + `;
		UPDATE consent.importing r SET subject_id = f.subject_id FROM consent.import_fits f WHERE f.name = r.subject_id AND f.people = 1`

	// listOptOuts has each no by subject and purpose, once for every person whom it reaches.
	listOptOuts = `
		CREATE UNLOGGED TABLE consent.import_opt_outs AS
		SELECT line, coalesce(f.subject_id, r.subject_id) AS subject_id, purpose, scope, withdrawn_at, withdrawn_by
		FROM consent.importing r LEFT JOIN consent.import_fits f ON f.name = r.subject_id AND f.people > 1
		WHERE opt_out AND (granted_at IS NOT NULL OR ` + unknownID + `);
		ANALYZE consent.import_opt_outs`

	importSubjects = "SELECT subject_id FROM consent.importing UNION ALL SELECT subject_id FROM consent.import_opt_outs"
)

// resolveNames gives each staged row its person's subject id, and lists the opt-outs.
func resolveNames(ctx context.Context, tx pgx.Tx, directory people.Directory, result *Imported) error {
	var batch tally
	if directory.HasPeople() {
		fits, err := directory.FitsSQL("SELECT subject_id FROM consent.importing")
		if err != nil {
			return err
		}
		_, err = tx.Exec(ctx, `CREATE UNLOGGED TABLE consent.import_fits AS
			SELECT name, subject_id, count(*) OVER (PARTITION BY name) AS people FROM (`+fits+`) fits; ANALYZE consent.import_fits`)
		if err != nil {
			return people.Explain(err)
		}
		batch.list(fitsNobody, &result.Nobody)
		batch.list(fitsSeveral, &result.Several)
		if err := batch.send(ctx, tx); err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, keepNos+"; ANALYZE consent.importing"); err != nil {
			return err
		}
	} else if err := keepNames(ctx, tx); err != nil {
		return err
	}
	if _, err := tx.Exec(ctx, listOptOuts); err != nil {
		return err
	}
	return listOtherIDs(ctx, tx, directory)
}

// keepNames is for a configuration without `people`, where each name is an id.
func keepNames(ctx context.Context, tx pgx.Tx) error {
	var mayMiss bool
	err := tx.QueryRow(ctx, `
		SELECT EXISTS (SELECT FROM consent.people_kinds) AND EXISTS (
			SELECT FROM consent.importing WHERE withdrawn_at IS NOT NULL AND split_part(subject_id, ':', 1) NOT IN (SELECT name FROM consent.people_kinds)
			AND purpose IN (SELECT purpose FROM consent.active WHERE split_part(subject_id, ':', 1) IN (SELECT name FROM consent.people_kinds)))`).Scan(&mayMiss)
	if err != nil {
		return err
	} else if mayMiss {
		return errors.New("nothing was imported: the store goes by `people`, which this configuration lacks, " +
			"so the file's withdrawals would miss their people; use the configuration that has that key")
	}
	_, err = tx.Exec(ctx, `CREATE UNLOGGED TABLE consent.import_fits (name text COLLATE "C", subject_id text COLLATE "C", people bigint)`)
	return err
}

func foldedID(text string) string {
	return "lower(btrim(" + text + ` COLLATE "default")) COLLATE "C"`
}

// listOtherIDs is [people.Directory.StoredIDs] for all of the file's people at once.
func listOtherIDs(ctx context.Context, tx pgx.Tx, directory people.Directory) error {
	names := "SELECT subject_id, subject_id AS name, true AS is_alias FROM (" + importSubjects + ") s WHERE strpos(subject_id, '@') > 0 AND NOT " +
		directory.IsSubjectIDSQL("subject_id")
	if directory.HasPeople() {
		theirs, err := directory.NamesSQL(importSubjects)
		if err != nil {
			return err
		}
		names += " UNION ALL " + theirs
	}
	_, err := tx.Exec(ctx, `
		CREATE UNLOGGED TABLE consent.import_ids AS
		SELECT DISTINCT n.subject_id, stored.id AS other_id
		FROM (SELECT *, `+foldedID("name")+` AS folded FROM (`+names+`) n OFFSET 0) n JOIN (
			SELECT id, `+foldedID("id")+` AS folded FROM (
				SELECT subject_id FROM consent.consents UNION ALL SELECT subject_id FROM consent.withdrawals
				UNION ALL SELECT subject_id FROM consent.erasure_requests UNION ALL SELECT subject_id FROM consent.importing
				UNION ALL SELECT subject_id FROM consent.import_answers) s (id)
			WHERE NOT `+directory.IsSubjectIDSQL("id")+` OFFSET 0) stored USING (folded)
		WHERE stored.id <> n.subject_id AND (n.is_alias OR stored.id = n.name);
		ANALYZE consent.import_ids`)
	if directory.HasPeople() {
		return people.Explain(err)
	}
	return err
}

// theirs returns a FROM item with some columns of a table. A row under a person's other id also comes under their subject id.
func theirs(table, columns string) string {
	return "(SELECT subject_id, " + columns + " FROM " + table + " UNION ALL SELECT i.subject_id, " + columns +
		" FROM " + table + " t JOIN consent.import_ids i ON t.subject_id = i.other_id)"
}
