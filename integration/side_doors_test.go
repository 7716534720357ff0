package integration

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

func TestSideDoors(t *testing.T) {
	t.Parallel()
	newRole(t, "replicator", "REPLICATION")
	p := newDatabase(t, clinicFixture+`
		CREATE FUNCTION ssn_of(int) RETURNS text LANGUAGE sql AS 'SELECT ssn FROM patients WHERE id = $1';
		CREATE FUNCTION is_ssn(text) RETURNS boolean LANGUAGE sql AS 'SELECT EXISTS (SELECT FROM patients WHERE ssn = $1)';
		CREATE DOMAIN known_ssn AS text CHECK (is_ssn(VALUE));
		CREATE TABLE cards (id int, pan text, UNIQUE (id, pan), holder int REFERENCES patients);
		INSERT INTO cards VALUES (1, 'SECRET', 1), (2, 'SECRET', 1)`,
	).serve(t, clinicTables+"  cards: {columns: {pan: pci}}\n")
	direct := p.db.connect(t, login{})
	oid := func(name, kind string) uint32 {
		n, err := strconv.ParseUint(direct.value(`SELECT $1::`+kind+`::oid`, name), 10, 32)
		check(t, err)
		return uint32(n)
	}

	t.Run("a portal is judged at each Execute", func(t *testing.T) {
		for _, portal := range []string{"", "named"} {
			c := p.connect(t, login{purpose: "contractual"})
			c.exec(`BEGIN`)
			next := &pgproto3.Execute{Portal: portal, MaxRows: 1}
			rows, err := c.exchange(&pgproto3.Parse{Query: `SELECT ssn FROM patients ORDER BY id`}, &pgproto3.Bind{DestinationPortal: portal}, next, next)
			if err != nil || len(rows) != 2 {
				t.Fatalf("got %q and %s, want two rows", rows, describe(err))
			}
			rows, err = c.exchange(
				&pgproto3.Parse{Name: "set", Query: `SET consent.purpose = analytics`},
				&pgproto3.Bind{DestinationPortal: "set", PreparedStatement: "set"}, &pgproto3.Execute{Portal: "set"}, next)
			wantDenial(t, err, "purpose_forbidden")
			wantAbsent(t, fmt.Sprint(rows), secretMark)
			c.wantStatus('E')
		}
	})

	t.Run("portals and cursors share their names", func(t *testing.T) {
		c := p.connect(t, login{purpose: "contractual"})
		c.exec(`BEGIN; DECLARE declared CURSOR FOR ` + selectSSN)
		_, err := c.exchange(&pgproto3.Parse{Query: selectSSN}, &pgproto3.Bind{DestinationPortal: "bound"})
		check(t, err)
		c.exec(`SET consent.purpose = analytics; SAVEPOINT s`)
		c.wantDenied(`FETCH bound`, "purpose_forbidden")
		c.exec(`ROLLBACK TO s`)
		_, err = c.exchange(&pgproto3.Execute{Portal: "declared"})
		wantDenial(t, err, "purpose_forbidden")
	})

	t.Run("a suspended portal after a withdrawal", func(t *testing.T) {
		id := p.grant(t, "ann", "marketing")
		c := p.connect(t, login{purpose: "marketing", subject: "ann"})
		c.exec(`BEGIN`)
		next := &pgproto3.Execute{Portal: "p", MaxRows: 1}
		_, err := c.exchange(&pgproto3.Parse{Query: `SELECT name FROM patients, generate_series(1, 3)`}, &pgproto3.Bind{DestinationPortal: "p"}, next)
		check(t, err)
		p.withdraw(t, id)
		_, err = c.exchange(next)
		wantDenial(t, err, "consent_withdrawn")
	})

	t.Run("a withdrawal between Bind and Execute", func(t *testing.T) {
		id := p.grant(t, "bob", "marketing")
		c := p.connect(t, login{purpose: "marketing", subject: "bob"})
		for _, message := range []pgproto3.FrontendMessage{&pgproto3.Parse{Query: `UPDATE patients SET name = 'x' RETURNING email`}, &pgproto3.Bind{}, &pgproto3.Flush{}} {
			c.conn.Frontend().Send(message)
		}
		check(t, c.conn.Frontend().Flush())
		for range 2 { // ParseComplete and BindComplete
			_, err := c.conn.ReceiveMessage(deadline(t))
			check(t, err)
		}
		p.withdraw(t, id)
		_, err := c.exchange(&pgproto3.Execute{})
		wantDenial(t, err, "consent_withdrawn")
	})

	t.Run("Bind alone runs code", func(t *testing.T) {
		c := p.connect(t, login{purpose: "analytics"})
		_, err := c.exchange(&pgproto3.Parse{Query: `SELECT $1`, ParameterOIDs: []uint32{oid("known_ssn", "regtype")}},
			&pgproto3.Bind{Parameters: textValues([]string{"guess"})})
		wantDenial(t, err, "purpose_forbidden")

		// The planner evaluates an immutable function, whatever it reads.
		direct.exec(`CREATE FUNCTION eager() RETURNS int LANGUAGE sql IMMUTABLE AS 'SELECT min(ssn)::int FROM patients'`)
		_, err = c.exchange(&pgproto3.Parse{Query: `SELECT eager()`}, &pgproto3.Bind{})
		wantAbsent(t, describe(err), secretMark)
	})

	t.Run("FunctionCall", func(t *testing.T) {
		c := p.connect(t, login{purpose: "analytics"})
		call := func(function string, arguments ...string) ([]string, error) {
			return c.converse(&pgproto3.FunctionCall{Function: oid(function, "regproc"), Arguments: textValues(arguments)})
		}
		_, err := call("lo_creat", "-1")
		check(t, err)
		if _, err = call("ssn_of", "1"); outcomeOf(err) != "purpose_forbidden" {
			wantDenial(t, err, "unanalyzable")
		}
		_, err = call("query_to_xml", selectSSN, "t", "t", "")
		wantDenial(t, err, "unanalyzable")

		c.exec(`SET consent.purpose = contractual`)
		if rows, err := call("ssn_of", "1"); err != nil || rows[0] != "SECRET-1" {
			t.Errorf("got %q and %s", rows, describe(err))
		}
		_, err = call("set_config", "consent.purpose", "analytics", "f")
		check(t, err)
		c.wantDenied(selectSSN, "purpose_forbidden")
	})

	t.Run("replication", func(t *testing.T) {
		for _, params := range []map[string]string{{"replication": "database"}, {"replication": "true"}, {"replication": "ON"}} {
			l := login{user: "replicator", purpose: "analytics", params: params}
			c, err := p.tryConnect(t, l)
			if err == nil {
				_, err = c.run(`IDENTIFY_SYSTEM`)
			}
			wantOutcome(t, err, "42501")
			wantContains(t, describe(err), "consentproxy: ", "replication")
		}
		p.connect(t, login{user: "replicator", params: map[string]string{"replication": "false"}}).wantDenied(selectSSN, "purpose_missing")
	})

	t.Run("another database", func(t *testing.T) {
		_, err := (&endpoint{addr: p.addr, database: "postgres"}).tryConnect(t, login{})
		wantContains(t, describe(err), "consentproxy: ", "passthrough_databases")
	})

	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto, purpose: "analytics"})
		const failCheck = `UPDATE patients SET city = '' WHERE id = 1`
		for _, failure := range []struct{ sql, sqlState, constraint string }{
			{failCheck, "23514", "patients_city_check"},
			{`UPDATE patients SET id = NULL WHERE id = 3`, "23502", ""},
			{`UPDATE cards SET id = 1`, "23505", "cards_id_pan_key"},
		} {
			e := c.wantError(failure.sql, failure.sqlState)
			wantAbsent(t, errorText(e), secretMark)
			if e.ConstraintName != failure.constraint {
				t.Errorf("%s names the constraint %q, want %q", failure.sql, e.ConstraintName, failure.constraint)
			}
		}
		wantContains(t, c.wantError(`UPDATE patients SET email = 'bob' WHERE id = 1`, "23505").Detail, "(email)=(bob)")
		wantContains(t, c.wantError(`INSERT INTO scratch VALUES (1), (1)`, "23505").Detail, "(id)=(1)")
		wantContains(t, c.wantError(`UPDATE cards SET holder = 99`, "23503").Detail, "(holder)=(99)")

		c.exec(`SET consent.purpose = ''`)
		wantAbsent(t, errorText(c.wantError(failCheck, "23514")), "Ann", secretMark)
		c.exec(`SET consent.purpose = research`)
		wantAbsent(t, errorText(c.wantError(failCheck, "23514")), "Ann", secretMark)
		c.exec(`SET consent.purpose = contractual`)
		wantContains(t, c.wantError(failCheck, "23514").Detail, "SECRET-1")
	})

	t.Run("an error at commit", func(t *testing.T) {
		direct.exec(`ALTER TABLE cards DROP CONSTRAINT cards_id_pan_key, ADD UNIQUE (id, pan) DEFERRABLE INITIALLY DEFERRED`)
		c := p.connect(t, login{purpose: "contractual"})
		c.exec(`BEGIN; UPDATE cards SET id = 1; SET consent.purpose = analytics`)
		wantAbsent(t, errorText(c.wantError(`COMMIT`, "23505")), secretMark)
	})

	t.Run("a plan in the server's log", func(t *testing.T) {
		direct.exec(`CREATE TABLE issued (pan text PRIMARY KEY); INSERT INTO issued VALUES ('SECRET'); ALTER TABLE cards ADD FOREIGN KEY (pan) REFERENCES issued`)
		// A row's second update checks its foreign keys again, and the plan prints the key byte by byte.
		const twice, secretBytes = `UPDATE cards SET id = id; UPDATE cards SET id = id`, "83 69 67 82 69 84"
		for purpose, shown := range map[string]bool{"contractual": true, "analytics": false} {
			c := p.connect(t, login{purpose: purpose})
			c.exec(`SET client_min_messages = log; SET debug_print_plan = on; SET debug_pretty_print = off`)
			c.exec(twice)
			if logged := strings.Join(strings.Fields(strings.Join(c.notices, " ")), " "); strings.Contains(logged, secretBytes) != shown {
				t.Errorf("under %s, the key is shown: %v", purpose, !shown)
			}
		}
	})

	t.Run("psql's own queries need no purpose", func(t *testing.T) {
		var args []string
		for _, command := range []string{`\d`, `\d+ patients`, `\d cards`, `\di public.*`, `\df+ ssn_of`, `\sf is_ssn`, `\dD`, `\dp patients`, `\dT`, `\dx`, `\do`, `\dn public`, `\du app`} {
			args = append(args, "-c", command)
		}
		if got, want := p.psql(t, appRole, nil, args...), p.db.psql(t, appRole, nil, args...); got != want {
			t.Errorf("through the proxy:\n%v\ndirectly:\n%v", got, want)
		}
	})
}
