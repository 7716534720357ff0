package integration

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestConsent(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, `
		CREATE TABLE profiles (who text, email text, clicks text, terms text, name text);
		CREATE TABLE keyless (email text);
		CREATE TABLE trusted (email text);
		INSERT INTO trusted VALUES ('anyone')`,
	).serve(t, `
tables:
  profiles:
    subject: who
    columns:
      email: {class: pii, scopes: [contact_info]}
      clicks: {class: pii, scopes: [analytics_only]}
      terms: {class: pii, scopes: [contractual_necessity, contact_info]}
      name: pii
  keyless: {default: pii}
  trusted: {subject: session, default: pii}
`)
	// newSubject adds a person, and returns a marketing connection about them for each protocol.
	newSubject := func(t *testing.T, who string) []*client {
		p.db.connect(t, login{}).exec(`INSERT INTO profiles VALUES ($1, 'e', 'c', 't', 'n')`, who)
		return []*client{
			p.connect(t, login{protocol: simple, purpose: "marketing", subject: who}),
			p.connect(t, login{protocol: extended, purpose: "marketing", subject: who}),
		}
	}
	want := func(t *testing.T, clients []*client, columns, outcome string) {
		t.Helper()
		for _, c := range clients {
			results, err := c.run("SELECT " + columns + " FROM profiles")
			if outcomeOf(err) != outcome || err == nil && len(results[0].Rows) != 1 {
				t.Errorf("%s over the %s protocol: got %s and %v, want %s", columns, c.protocol, describe(err), results, outcome)
			}
		}
	}

	t.Run("scopes", func(t *testing.T) {
		for scope, covered := range map[string]string{
			"all_data": "email clicks terms name", "contact_info": "email terms", "analytics_only": "clicks", "contractual_necessity": "terms",
		} {
			clients := newSubject(t, scope)
			p.grant(t, scope, "marketing", "--scope", scope)
			for _, column := range []string{"email", "clicks", "terms", "name"} {
				if strings.Contains(covered, column) {
					want(t, clients, column, "ok")
				} else {
					want(t, clients, column, "scope_exceeded")
				}
			}
		}
	})

	t.Run("several consents", func(t *testing.T) {
		clients := newSubject(t, "several")
		want(t, clients, "email", "consent_missing")
		first := p.grant(t, "several", "marketing", "--scope", "contact_info")
		second := p.grant(t, "several", "marketing", "--scope", "contact_info")
		want(t, clients, "email, clicks", "scope_exceeded")
		clicks := p.grant(t, "several", "marketing", "--scope", "analytics_only")
		want(t, clients, "email, clicks", "ok")
		want(t, clients, "*", "scope_exceeded")

		p.withdraw(t, first)
		want(t, clients, "email, clicks", "ok")
		p.withdraw(t, clicks)
		want(t, clients, "email", "ok")
		p.withdraw(t, second)
		want(t, clients, "email", "consent_withdrawn")

		p.grant(t, "several", "marketing")
		want(t, clients, "*", "ok")
		wantContains(t, p.cli(t, "consent", "list", "several").ok(t), first, second, clicks)
	})

	t.Run("a consent is for one purpose and one exact subject", func(t *testing.T) {
		clients := newSubject(t, "exact")
		p.grant(t, "exact", "research")
		p.grant(t, "Exact", "marketing")
		want(t, clients, "email", "consent_missing")
		if out := p.cli(t, "consent", "check", "exact", "marketing"); out.exitCode == 0 {
			t.Errorf("consent check succeeded: %s", out.stdout)
		}
		p.cli(t, "consent", "check", "exact", "research").ok(t)
	})

	t.Run("a subject is data", func(t *testing.T) {
		const who = `o'hara\'); --%é`
		clients := newSubject(t, who)
		p.grant(t, who, "marketing")
		want(t, clients, "email", "ok")
	})

	t.Run("a purpose that needs no consent ignores it", func(t *testing.T) {
		clients := newSubject(t, "counted")
		p.withdraw(t, p.grant(t, "counted", "analytics"))
		clients[0].exec(`SET consent.purpose = 'analytics'`)
		clients[0].wantRows(`SELECT email FROM profiles WHERE who = 'counted'`, "e")
	})

	t.Run("tables without a subject column", func(t *testing.T) {
		for _, c := range newSubject(t, "keyless") {
			c.wantDenied(`SELECT email FROM trusted`, "consent_missing")
		}
		p.grant(t, "keyless", "marketing")
		eachProtocol(t, func(t *testing.T, proto protocol) {
			c := p.connect(t, login{protocol: proto, purpose: "marketing", subject: "keyless"})
			c.wantRows(`SELECT email FROM trusted`, "anyone")
			wantContains(t, c.wantDenied(`SELECT email FROM keyless`, "unfilterable").Hint, "subject:")
			c.exec(`SET consent.subject = ''`)
			c.wantDenied(`SELECT email FROM trusted`, "subject_required")
			c.wantDenied(`SELECT email FROM keyless`, "unfilterable")
		})
	})

	// prepared makes the same statement with a Parse message and with PREPARE, and returns a check of both.
	prepared := func(c *client) func(outcome string, rows ...string) {
		c.prepare("parsed", `SELECT email FROM profiles WHERE who = current_setting('consent.subject')`)
		c.exec(`PREPARE written AS SELECT email FROM profiles WHERE who = current_setting('consent.subject')`)
		c.prepare("execute", `EXECUTE written`)
		return func(outcome string, rows ...string) {
			c.t.Helper()
			for range 3 { // past the point where PostgreSQL settles on a generic plan
				c.wantPrepared("parsed", outcome, rows...)
				c.wantPrepared("execute", outcome, rows...)
				_, err := c.run(`EXECUTE written`)
				wantOutcome(c.t, err, outcome)
			}
		}
	}

	t.Run("a prepared statement after a grant and a withdrawal", func(t *testing.T) {
		want := prepared(newSubject(t, "fickle")[0])
		want("consent_missing")
		id := p.grant(t, "fickle", "marketing")
		want("ok", "e")
		want("ok", "e")
		p.withdraw(t, id)
		want("consent_withdrawn")
	})

	t.Run("a prepared statement after an expiry", func(t *testing.T) {
		want := prepared(newSubject(t, "brief")[0])
		id := p.grant(t, "brief", "marketing", "--expires", "90d")
		want("ok", "e")
		// Bringing the date forward leaves no race between the expiry and the check above.
		p.db.asSuperuser(t, fmt.Sprintf(`UPDATE consent.consents SET expires_at = now() + '200ms' WHERE consent_id = '%s'`, id))
		time.Sleep(250 * time.Millisecond)
		want("consent_expired")
	})

	t.Run("a prepared statement after a change of purpose", func(t *testing.T) {
		c := newSubject(t, "moved")[0]
		c.exec(`SET consent.purpose = 'contractual'`)
		want := prepared(c)
		want("ok", "e")
		c.exec(`SET consent.purpose = 'marketing'`)
		want("consent_missing")
		c.exec(`SET consent.purpose = ''`)
		want("purpose_missing")
		c.exec(`SET consent.purpose = 'analytics'`)
		want("ok", "e")
	})

	t.Run("a withdrawal reaches an open transaction, and another proxy", func(t *testing.T) {
		clients := newSubject(t, "twice")
		other := p.db.serve(t, readFile(t, p.configPath))
		clients = append(clients, other.connect(t, login{purpose: "marketing", subject: "twice"}))
		id := p.grant(t, "twice", "marketing")
		clients[0].exec(`BEGIN ISOLATION LEVEL REPEATABLE READ`)
		want(t, clients, "email", "ok")
		p.withdraw(t, id)
		want(t, clients, "email", "consent_withdrawn")
	})
}
