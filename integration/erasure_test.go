package integration

import "testing"

func TestErasureFromWithdrawalToVerifiedLog(t *testing.T) {
	t.Parallel()
	const ann = "ann@example.com"
	p := newDatabase(t, membersFixture).serve(t, membersConfig)
	p.withdraw(t, p.grant(t, ann, "marketing"))
	c := p.connect(t, login{purpose: "marketing", subject: ann, params: map[string]string{"application_name": "mail to " + ann}})
	c.wantDenied(`SELECT name AS "`+ann+`" FROM members`, "consent_withdrawn")
	head := p.verifyLog(t)

	direct := p.db.superuser(t)
	id := direct.value(`SELECT request_id FROM consent.erasure_requests`)
	wantContains(t, p.cli(t, "erasure", "run", id).ok(t), "members", "anonymize")
	direct.wantRows(`SELECT name FROM members ORDER BY id`, "Ann", "Bob")

	p.cli(t, "erasure", "run", id, "--yes").ok(t)
	direct.wantRows(`SELECT left(email, 6), name IS NULL FROM members ORDER BY id`, "erased|t", "bob@ex|f")
	wantAbsent(t, direct.value(`SELECT schema_to_xml('consent', true, false, '')`), ann)
	wantContains(t, p.cli(t, "audit", "list", "--event", "erased", "--json").ok(t), id, `"rows": 1`)
	p.verifyLog(t, "--head", head)
}
