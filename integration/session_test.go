package integration

import (
	"cmp"
	"maps"
	"testing"

	"github.com/jackc/pgx/v5"
)

// wantPurpose checks what SHOW says, and that the proxy decides by the same value.
func (c *client) wantPurpose(want string) {
	c.t.Helper()
	c.wantRows(`SELECT coalesce(current_setting('consent.purpose', true), '')`, want)
	inTransaction := c.conn.TxStatus() == 'T'
	if inTransaction {
		c.exec(`SAVEPOINT probe`)
	}
	_, err := c.run(selectSSN)
	wantOutcome(c.t, err, map[string]string{"": "purpose_missing", "analytics": "purpose_forbidden", "contractual": "ok"}[want])
	if inTransaction {
		c.exec(`ROLLBACK TO probe`)
		c.exec(`RELEASE probe`)
	}
}

// purposeScripts are steps, each with the purpose in force after it. A step with a failure ends in that SQLSTATE.
var purposeScripts = map[string][]struct {
	sql, want string
	failure   string
}{
	"SET and RESET": {
		{sql: `SET consent.purpose = 'contractual'`, want: "contractual"},
		{sql: `SET SESSION "consent"."Purpose" TO analytics`, want: "analytics"},
		{sql: `RESET consent.purpose`},
		{sql: `SET "CONSENT.PURPOSE" = $$contractual$$`, want: "contractual"},
		{sql: `SET consent.purpose TO DEFAULT`},
		{sql: `SET consent.purpose = E'contr\x61ctual'`, want: "contractual"},
		{sql: `SET consent.purpose FROM CURRENT`, want: "contractual"},
		{sql: `RESET ALL`},
		{sql: `SET consent.purpose = contractual`, want: "contractual"},
		{sql: `DISCARD ALL`},
		{sql: `SET consent.purpose = contractual`, want: "contractual"},
		{sql: `SET consent.purpose = ''`},
	},
	"set_config": {
		{sql: `SELECT set_config('consent.purpose', 'contractual', false)`, want: "contractual"},
		{sql: `SELECT pg_catalog.set_config('Consent.Purpose', 'analytics'::text, 'f')`, want: "analytics"},
		{sql: `SELECT set_config('consent.purpose', 'contractual', true)`, want: "analytics"},
		{sql: `SELECT set_config('consent.purpose', 'contractual', false) WHERE false`, want: "analytics"},
		{sql: `SELECT * FROM set_config('consent.purpose', 'contr' || 'actual', false)`, want: "contractual"},
		{sql: `SELECT set_config('consent.purpose', NULL, false)`},
		{sql: `SELECT set_config('consent.purpose', 'contractual', false), 1 / (random() * 0)::int`, failure: "22012"},
	},
	"commit and rollback": {
		{sql: `BEGIN`},
		{sql: `SET consent.purpose = contractual`, want: "contractual"},
		{sql: `ROLLBACK`},
		{sql: `BEGIN`},
		{sql: `SET consent.purpose = analytics`, want: "analytics"},
		{sql: `COMMIT AND CHAIN`, want: "analytics"},
		{sql: `RESET consent.purpose`},
		{sql: `ROLLBACK AND CHAIN`, want: "analytics"},
		{sql: `SET consent.purpose = contractual`, want: "contractual"},
		{sql: `SELECT 1 / 0`, failure: "22012"},
		{sql: `COMMIT`, want: "analytics"},
	},
	"SET LOCAL": {
		{sql: `SET LOCAL consent.purpose = contractual`},
		{sql: `BEGIN`},
		{sql: `SET consent.purpose = analytics`, want: "analytics"},
		{sql: `SET LOCAL consent.purpose = contractual`, want: "contractual"},
		{sql: `COMMIT`, want: "analytics"},
		{sql: `BEGIN`, want: "analytics"},
		{sql: `SELECT set_config('consent.purpose', 'contractual', true)`, want: "contractual"},
		{sql: `COMMIT AND CHAIN`, want: "analytics"},
		{sql: `SET LOCAL consent.purpose = ''`},
		{sql: `SET consent.purpose = contractual`, want: "contractual"},
		{sql: `END`, want: "contractual"},
	},
	"savepoints": {
		{sql: `BEGIN`},
		{sql: `SAVEPOINT a`},
		{sql: `SET consent.purpose = analytics`, want: "analytics"},
		{sql: `SAVEPOINT a`, want: "analytics"},
		{sql: `SET LOCAL consent.purpose = contractual`, want: "contractual"},
		{sql: `SELECT 1 / 0`, failure: "22012"},
		{sql: `SET consent.purpose = contractual`, failure: "25P02"},
		{sql: `ROLLBACK TO a`, want: "analytics"},
		{sql: `SET consent.purpose = contractual`, want: "contractual"},
		{sql: `RELEASE a`, want: "contractual"},
		{sql: `ROLLBACK TO a`},
		{sql: `COMMIT`},
	},
	"a commit that fails": {
		{sql: `CREATE TEMP TABLE once (id int UNIQUE DEFERRABLE INITIALLY DEFERRED)`},
		{sql: `BEGIN`},
		{sql: `INSERT INTO once VALUES (1), (1)`},
		{sql: `SET consent.purpose = contractual`, want: "contractual"},
		{sql: `COMMIT`, failure: "23505"},
	},
	"two-phase commit": {
		{sql: `BEGIN`},
		{sql: `SET consent.purpose = analytics`, want: "analytics"},
		{sql: `SET LOCAL consent.purpose = contractual`, want: "contractual"},
		{sql: `PREPARE TRANSACTION 'purpose'`, want: "analytics"},
		{sql: `ROLLBACK PREPARED 'purpose'`, want: "analytics"},
	},
}

func TestSessionParameters(t *testing.T) {
	t.Parallel()
	newRole(t, "preset", "")
	p := serveClinic(t, "")
	p.grant(t, "ann", "marketing")
	p.grant(t, "bob", "marketing")
	p.db.asSuperuser(t, `ALTER ROLE preset SET consent.purpose = 'analytics'`, `ALTER ROLE preset SET consent.subject = 'bob'`,
		`ALTER ROLE preset IN DATABASE `+p.db.name+` SET consent.purpose = 'marketing'`)

	eachProtocol(t, func(t *testing.T, proto protocol) {
		for name, script := range purposeScripts {
			t.Run(name, func(t *testing.T) {
				c := p.connect(t, login{protocol: proto})
				for _, step := range script {
					t.Log(step.sql)
					if _, err := c.run(step.sql); outcomeOf(err) != cmp.Or(step.failure, "ok") {
						t.Fatal(describe(err))
					}
					if c.conn.TxStatus() != 'E' {
						c.wantPurpose(step.want)
					}
				}
			})
		}

		t.Run("at login", func(t *testing.T) {
			for _, params := range []map[string]string{
				{"consent.purpose": "contractual"},
				{"Consent.PURPOSE": "contractual"},
				{"options": "-c consent.purpose=contractual"},
				{"options": "-c consent.purpose=analytics -cconsent.purpose=contractual"},
				{"options": `--application_name=a\ b --consent.purpose=contractual`},
				{"options": "-c consent.purpose=analytics", "consent.purpose": "contractual"},
			} {
				c := p.connect(t, login{protocol: proto, params: maps.Clone(params)})
				c.wantRows(`SHOW consent.purpose`, "contractual")
				for _, reset := range []string{`RESET consent.purpose`, `DISCARD ALL`} {
					c.wantPurpose("contractual")
					c.exec(`SET consent.purpose = analytics`)
					c.wantPurpose("analytics")
					c.exec(reset)
				}
				c.wantPurpose("contractual")
			}
		})

		t.Run("ALTER ROLE", func(t *testing.T) {
			c := p.connect(t, login{protocol: proto, user: "preset"})
			c.wantRows(selectEmail, "bob")
			c.exec(`SET consent.subject = 'ann'`)
			c.wantRows(selectEmail, "ann")
			c.exec(`RESET ALL`)
			c.wantRows(selectEmail, "bob")
			p.connect(t, login{protocol: proto, user: "preset", purpose: "contractual"}).wantPurpose("contractual")
		})

		t.Run("the subject", func(t *testing.T) {
			c := p.connect(t, login{protocol: proto, purpose: "marketing", params: map[string]string{"options": "-c consent.subject=ann"}})
			c.wantRows(selectEmail, "ann")
			c.exec(`BEGIN`)
			c.exec(`SET LOCAL consent.subject = BOB`)
			c.wantRows(`SHOW consent.subject`, "bob")
			c.wantRows(selectEmail, "bob")
			c.exec(`SAVEPOINT s`)
			c.exec(`SELECT set_config('consent.subject', 'cyd', false)`)
			c.wantDenied(selectEmail, "consent_missing")
			c.exec(`ROLLBACK TO s`)
			c.wantRows(selectEmail, "bob")
			c.exec(`COMMIT`)
			c.wantRows(selectEmail, "ann")
			c.exec(`SET consent.subject = ''`)
			c.wantRows(selectEmail, "ann", "bob")
		})

		t.Run("an unknown purpose", func(t *testing.T) {
			c := p.connect(t, login{protocol: proto, purpose: "analytics"})
			wantContains(t, errorText(c.wantError(`SET consent.purpose = 'marketting'`, "22023")), "marketing")
			c.wantPurpose("analytics")

			_, err := c.run(`SELECT set_config('consent.purpose', lower('NOTHING'), false)`)
			if err == nil {
				_, err = c.run(selectEmail)
			}
			wantOutcome(t, err, "22023")

			_, err = p.tryConnect(t, login{purpose: "marketting"})
			wantOutcome(t, err, "22023")
		})
	})

	t.Run("bound parameters", func(t *testing.T) {
		for _, mode := range []pgx.QueryExecMode{
			pgx.QueryExecModeCacheStatement, pgx.QueryExecModeCacheDescribe, pgx.QueryExecModeDescribeExec,
			pgx.QueryExecModeExec, pgx.QueryExecModeSimpleProtocol,
		} {
			c := p.connect(t, login{})
			set := func(name, value string, local bool) {
				_, err := c.pgx.Exec(deadline(t), `SELECT set_config($1, $2, $3)`, mode, name, value, local)
				check(t, err)
			}
			set("consent.purpose", "analytics", false)
			set("app.purpose", "contractual", false)
			c.wantPurpose("analytics")
			c.exec(`BEGIN`)
			set("consent.purpose", "contractual", true)
			c.wantPurpose("contractual")
			c.exec(`COMMIT`)
			c.wantPurpose("analytics")
		}
	})

	t.Run("parsed but not executed", func(t *testing.T) {
		c := p.connect(t, login{})
		c.prepare("claim", `SET consent.purpose = 'contractual'`)
		c.wantPurpose("")
		c.wantPrepared("claim", "ok")
		c.wantPurpose("contractual")
	})

	eachGrouping(t, p, func(t *testing.T, c *client, send func(...string) ([]result, error)) {
		_, err := send(`SET LOCAL consent.purpose = contractual`, selectSSN)
		wantOutcome(t, err, "ok")
		c.wantPurpose("")

		_, err = send(`SET consent.purpose = contractual`, selectSSN, `SET consent.purpose = analytics`, selectSSN)
		wantOutcome(t, err, "purpose_forbidden")
		c.wantPurpose("")

		_, err = send(`BEGIN`, `SET consent.purpose = analytics`, `COMMIT`, `SELECT 1 / 0`, `SET consent.purpose = contractual`)
		wantOutcome(t, err, "22012")
		c.wantPurpose("analytics")

		_, err = send(`BEGIN`, `SET consent.purpose = contractual`, `ROLLBACK`, selectSSN)
		wantOutcome(t, err, "purpose_forbidden")
	})
}
