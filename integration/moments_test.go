package integration

import (
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

// These need one protocol's messages. The others of their kind are in testdata/cases/moments.txt.
func TestNothingRunsUnderOtherSettingsThanItWasDecidedUnder(t *testing.T) {
	t.Parallel()
	w := serveWeb(t, "")
	analyst := login{protocol: simple, purpose: "analytics"}

	t.Run("a query string changes how its own backslashes are read", func(t *testing.T) {
		c := w.connect(t, analyst)
		c.wantDenied(`SET standard_conforming_strings = off; SELECT 'a\', ' , ssn FROM patients --'`, "unanalyzable")
		c.wantRows(`SET standard_conforming_strings = off; SELECT count(name) * 0 FROM patients`, "0")
	})

	t.Run("a query string changes its own encoding", func(t *testing.T) {
		c := w.connect(t, analyst)
		c.exec(`CREATE TEMP TABLE "é" AS SELECT 'open' AS ssn; CREATE TEMP VIEW "Ã©" AS SELECT ssn FROM patients`)
		c.wantRows(`SET client_encoding = LATIN1; SELECT ssn FROM "é"`, "open")
	})

	t.Run("the Sync undoes what a Parse has set", func(t *testing.T) {
		c := w.connect(t, login{purpose: "contractual"})
		c.exec(`CREATE DOMAIN pg_temp.claim AS text CHECK (pg_catalog.set_config('consent.purpose', VALUE, true) IS NOT NULL)`)
		_, err := c.exchange(&pgproto3.Parse{Query: `SELECT '{analytics}'::pg_temp.claim[]`}, &pgproto3.Parse{Query: `SELECT 1`})
		check(t, err)
		c.exec(selectSSN)
	})

	t.Run("a cursor WITH HOLD keeps its subject until the commit", func(t *testing.T) {
		w.consent("ann", "marketing")
		c := w.connect(t, login{purpose: "marketing", subject: "ann"})
		c.exec(`BEGIN; DECLARE held CURSOR WITH HOLD FOR ` + selectEmail + `; SAVEPOINT s`)
		c.wantDenied(`SET consent.subject = 'bob'`, "unanalyzable")
		c.exec(`ROLLBACK TO s; COMMIT`)
		c.wantRows(`FETCH ALL FROM held`, "ann")
		c.exec(`SET consent.subject = 'bob'`)
	})

	t.Run("a SET that was bound earlier waits for such a cursor too", func(t *testing.T) {
		w.consent("ann", "marketing")
		c := w.connect(t, login{purpose: "marketing", subject: "ann"})
		c.exec(`BEGIN`)
		_, err := c.exchange(&pgproto3.Parse{Query: `SET consent.subject = 'bob'`}, &pgproto3.Bind{DestinationPortal: "set"})
		check(t, err)
		c.exec(`DECLARE held CURSOR WITH HOLD FOR ` + selectEmail)
		_, err = c.exchange(&pgproto3.Execute{Portal: "set"})
		wantDenial(t, err, "unanalyzable")
	})

	t.Run("a block rolls back the table that hid another", func(t *testing.T) {
		c := w.connect(t, analyst)
		_, err := c.exchange(
			&pgproto3.Parse{Query: `CREATE TEMP TABLE patients (ssn text)`}, &pgproto3.Bind{}, &pgproto3.Execute{},
			&pgproto3.Parse{Query: `DO $$BEGIN ROLLBACK; RAISE NOTICE '%', (SELECT max(ssn) FROM patients); END$$`}, &pgproto3.Bind{}, &pgproto3.Execute{})
		wantDenial(t, err, "unanalyzable")
	})

	t.Run("a role loses the schema that hid a table", func(t *testing.T) {
		newRole(t, "decoy_users", "")
		admin := w.db.superuser(t)
		admin.exec(`CREATE SCHEMA lent; CREATE TABLE lent.patients AS SELECT 'open' AS ssn; GRANT SELECT ON lent.patients TO PUBLIC;
			GRANT USAGE ON SCHEMA lent TO decoy_users; GRANT decoy_users TO ` + appRole)
		defer admin.exec(`DROP SCHEMA lent CASCADE`)
		c := w.connect(t, analyst)
		c.exec(`CREATE TEMP TABLE own (); SET search_path = lent, public`)
		c.wantRows(`SELECT ssn FROM patients`, "open")
		admin.exec(`REVOKE decoy_users FROM ` + appRole)
		eventually(t, "the table behind it to count", func() bool {
			_, err := c.conn.Exec(deadline(t), `SELECT ssn FROM patients`).ReadAll()
			return strings.Contains(describe(err), "purpose_forbidden")
		})
	})

	t.Run("PREPARE TRANSACTION in a query string commits nothing", func(t *testing.T) {
		const script = `SET consent.purpose = analytics; INSERT INTO scratch VALUES (77); PREPARE TRANSACTION 'x'`
		c := w.connect(t, login{protocol: simple})
		c.exec(script)
		c.exec(`ROLLBACK PREPARED 'x'`)
		c.wantRows(`SELECT count(*) FROM scratch WHERE id = 77`, "0")
	})
}
