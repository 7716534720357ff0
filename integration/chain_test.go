package integration

import (
	"encoding/json"
	"fmt"
	"testing"

	"golang.org/x/sync/errgroup"
)

const (
	membersFixture = `
		CREATE TABLE members (id serial PRIMARY KEY, email text NOT NULL UNIQUE, name text);
		INSERT INTO members (email, name) VALUES ('ann@example.com', 'Ann'), ('bob@example.com', 'Bob');
		GRANT SELECT, UPDATE ON members TO ` + proxyRole
	membersConfig = `
audit: {log: all}
tables:
  members: {subject: email, erase: anonymize, columns: {email: pii, name: pii}}
`
)

// verifyLog runs `audit verify`, which must find nothing.
func (p *proxy) verifyLog(t *testing.T, flags ...string) (head string) {
	t.Helper()
	var result struct{ Head string }
	check(t, json.Unmarshal([]byte(p.cli(t, append([]string{"audit", "verify", "--json"}, flags...)...).ok(t)), &result))
	return result.Head
}

func TestChainAcrossProxies(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, membersFixture)
	proxies := []*proxy{db.serve(t, membersConfig), db.serve(t, membersConfig)}
	var group errgroup.Group
	for i := range 6 {
		c := proxies[i%2].connect(t, login{})
		group.Go(func() error {
			for range 25 {
				if _, err := c.run(`SELECT email FROM members`); outcomeOf(err) != "purpose_missing" {
					return fmt.Errorf("got %s", describe(err))
				}
			}
			return nil
		})
	}
	check(t, group.Wait())
	db.superuser(t).wantRows(`SELECT count(*) FROM consent.events WHERE event = 'rejected'`, "150")
	head := proxies[0].verifyLog(t)

	db.asSuperuser(t, `SET session_replication_role = replica`, `DELETE FROM consent.events WHERE seq > 100`)
	if out := proxies[0].cli(t, "audit", "verify", "--head", head); out.exitCode != 1 {
		t.Errorf("verify exited with %d on a log without its end", out.exitCode)
	}
}

func TestChainRecordsWhatAllowedAnAccess(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, membersFixture).serve(t, membersConfig)
	id := p.grant(t, "ann@example.com", "marketing")
	c := p.connect(t, login{purpose: "marketing", subject: "ann@example.com"})
	c.wantRows(`SELECT name FROM members`, "Ann")
	c.close()
	p.stop(t)
	p.db.superuser(t).wantRows(`SELECT consents, policy_version <> '' FROM consent.__consent_events WHERE event = 'accessed'`, "{"+id+"}|t")
	p.verifyLog(t)
}
