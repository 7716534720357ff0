package integration

import (
	"slices"
	"testing"
)

func TestMasksOfForbiddenColumns(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(hideIfTouched))
	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto, purpose: "analytics"})
		c.wantRows("SELECT name, hash, card, born, religion FROM members ORDER BY id",
			"Ann|***|************1111|1984-01-01|unknown", "Bob|***|************4444|1991-01-01|unknown", "Cyd|***|***|1976-01-01|unknown")
		c.wantRows("SELECT m FROM member_list m WHERE id = 1", "(1,Ann,***,************1111,gold)")
		c.wantRows("SELECT to_jsonb(m) ->> 'hash', pg_typeof(m) FROM members m WHERE id = 1", "***|members")
		c.wantRows("SELECT * FROM member_digests WHERE id = 1", "1|3|UNKNOWN")
		c.wantRows("SELECT religion, count(*) FROM members GROUP BY religion", "unknown|3")
		c.wantRows("SELECT id, hash FROM members GROUP BY id ORDER BY id LIMIT 1", "1|***")
		c.wantRows("SELECT id FROM members WHERE card LIKE '%4444' AND born = '1991-01-01'", "2")
		c.wantRows("SELECT id FROM members WHERE card = '5555555555554444' OR born = '1991-11-23'")

		for _, sql := range []string{
			"SELECT id FROM members WHERE hash = 'SECRET-1'",
			"SELECT id FROM members WHERE religion IS NULL",
			"SELECT p.id FROM posts p JOIN members m ON m.hash = p.body",
			"SELECT m.id FROM members m JOIN member_list USING (hash)",
			"SELECT tier FROM members GROUP BY tier HAVING max(hash) > 'S'",
			"SELECT count(*) FILTER (WHERE hash <> '') FROM members",
			"SELECT id FROM (SELECT id, lower(hash) AS h FROM members) m WHERE h = 'secret-1'",
			"SELECT id FROM member_digests WHERE size = 8",
			"UPDATE members SET tier = 'x' WHERE hash = 'SECRET-1'",
			"DELETE FROM members WHERE id = 3",
			"SELECT hash_of(1)",
		} {
			c.wantDenied(sql, "purpose_forbidden")
		}
		c.wantDenied("INSERT INTO scratch SELECT hash FROM members", "declassifies")
		p.connect(t, login{protocol: proto}).wantDenied("SELECT hash FROM members", "purpose_missing")
	})
}

func TestMasksOfJSONPaths(t *testing.T) {
	t.Parallel()
	c := serveClub(t, masking(hideIfTouched)).connect(t, login{purpose: "analytics"})
	c.wantRows("SELECT profile FROM members ORDER BY id",
		`{"city": "Köln", "lang": "de", "billing": {"plan": "pro"}}`, `{"lang": "pt", "billing": [{}, {"plan": "free"}]}`, "∅")
	c.wantRows("SELECT profile ->> 'lang', profile -> 'health', profile #>> '{billing,iban}', profile['billing'] FROM members WHERE id = 1", `de|∅|∅|{"plan": "pro"}`)
	c.wantRows(`SELECT id FROM members WHERE profile @> '{"lang": "pt"}'`, "2")
	c.wantRows("SELECT jsonb_object_keys(profile) FROM members WHERE id = 1", "city", "lang", "billing")
}

func TestMasksPseudonyms(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(hideIfTouched))
	const emails = "SELECT email FROM members ORDER BY id"
	c := p.connect(t, login{purpose: "analytics"})
	seen := c.exec(emails).Rows
	if len(slices.Compact(slices.Sorted(slices.Values(seen)))) != 3 {
		t.Fatalf("three addresses have the pseudonyms %q", seen)
	}
	wantAbsent(t, seen[0], "ann", "SECRET")
	c.wantRows("SELECT sender FROM posts ORDER BY id", seen[0], seen[2], "∅")
	c.wantRows("SELECT m.id, p.id FROM members m JOIN posts p ON p.sender = m.email ORDER BY 1", "1|1", "3|2")
	c.wantRows("SELECT id FROM members WHERE email = "+rowsLiteral(seen[1]), "2")
	c.wantRows("SELECT id FROM members WHERE email = 'bob@SECRET'")
	c.wantRows(`SELECT email FROM members ORDER BY email COLLATE "C"`, slices.Sorted(slices.Values(seen))...)
	p.db.serve(t, clubTables+masking(hideIfTouched)).connect(t, login{purpose: "analytics"}).wantRows(emails, seen...)

	c.exec("SET consent.purpose = marketing")
	if other := c.value(emails); other == seen[0] || len(other) != len(seen[0]) {
		t.Errorf("under another purpose the pseudonym %s is %s", seen[0], other)
	}
}

func TestMasksAndConsent(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(hideIfTouched)+`clients:
  - {user: app, application_name: hide, purpose: marketing, without_consent: hide}
  - {user: app, application_name: mask, purpose: marketing, without_consent: mask}
  - {user: app, application_name: deny, purpose: marketing, forbidden: deny}
  - {user: app, purpose: marketing}`)
	connect := func(application, subject string) *client {
		return p.connect(t, login{subject: subject, params: map[string]string{"application_name": application}})
	}
	const blanks, cards = "SELECT id, hash, religion FROM members ORDER BY id", "SELECT id, card FROM members ORDER BY id"
	connect("deny", "").wantDenied(blanks, "purpose_forbidden")
	connect("", "").wantRows(blanks, "1|***|unknown", "2|***|unknown", "3|***|unknown")
	connect("", "").wantRows(cards, "1|************1111")
	connect("hide", "").wantRows(blanks, "1|***|unknown", "2|***|unknown")

	c := connect("mask", "")
	c.wantRows("SELECT login, name, age, hash, card, born, religion, tier FROM members ORDER BY id",
		"ann|Ann|31|***|************1111|1984-01-01|unknown|gold", "***|Bob|∅|***|∅|∅|unknown|gold", "***|***|∅|***|∅|∅|unknown|trial")
	c.wantRows("SELECT body FROM posts ORDER BY id", "hello", "∅", "bye")
	c.wantRows("SELECT count(*), count(name), count(age) FROM members", "3|3|1")
	connect("mask", "bob").wantRows("SELECT name, age FROM members ORDER BY id", "***|∅", "Bob|∅", "***|∅")

	// A blank that is not NULL is NULL in a condition.
	c.wantRows("SELECT id FROM members WHERE name IN ('***', 'Cyd')")
	c.wantRows("SELECT id FROM members WHERE name <> 'Ann'", "2")
	c.wantRows("SELECT name FROM members WHERE name IS NULL", "***")
	c.wantRows("SELECT id FROM member_list WHERE name = '***'")
	c.wantRows("SELECT id FROM (SELECT * FROM members) m WHERE name = '***'")
	c.wantRows("SELECT a.id, b.id FROM members a JOIN members b ON a.login = b.login", "1|1")
	c.wantRows("SELECT a.id, b.id FROM members a JOIN members b USING (login)", "1|1")
	c.wantRows("SELECT count(*) FILTER (WHERE login <> '') FROM members", "1")
	c.wantRows("SELECT tier FROM members GROUP BY tier HAVING max(name) IS NULL", "trial")
}
