package integration

import (
	"strings"
	"testing"
)

func TestMasksAreNeverStored(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(maskCells))
	const everything = "SELECT m::text FROM members m UNION ALL SELECT p::text FROM posts p UNION ALL TABLE scratch ORDER BY 1"
	direct := p.db.connect(t, login{})
	stored := direct.exec(everything).Rows
	for _, test := range []struct{ purpose, sql, reason string }{
		{"analytics", "UPDATE members SET hash = DEFAULT", "purpose_forbidden"},
		{"analytics", "UPDATE members SET hash = hash || '!'", "purpose_forbidden"},
		{"analytics", "UPDATE members SET card = '************1111'", "purpose_forbidden"}, // which is the mask of one row only
		{"analytics", "UPDATE member_list SET hash = 'new' WHERE id = 1", "purpose_forbidden"},
		{"analytics", "UPDATE members SET religion = card WHERE id = 1", "declassifies"},
		{"analytics", "UPDATE members SET hash = card WHERE id = 1", "purpose_forbidden"},
		{"analytics", "UPDATE members SET profile['health'] = '1' WHERE id = 1", "purpose_forbidden"},
		{"analytics", "UPDATE posts SET sender = m.email FROM members m WHERE m.id = 2 AND posts.id = 3", "purpose_forbidden"},
		{"analytics", "INSERT INTO members (id, login, name, hash, tier) VALUES (4, 'dan', 'Dan', '***', 'gold')", "purpose_forbidden"},
		{"analytics", `INSERT INTO members (id, login, name, hash, tier) VALUES (4, 'dan', 'Dan', '***', 'gold')
			ON CONFLICT (id) DO UPDATE SET hash = excluded.hash`, "purpose_forbidden"},
		{"analytics", "INSERT INTO scratch SELECT card FROM members", "declassifies"},
		{"marketing", "UPDATE members SET card = '************1111' WHERE id = 3", "purpose_forbidden"},
		{"marketing", "UPDATE members SET name = 'New'", "consent_missing"},
		{"marketing", "UPDATE members SET age = 1 WHERE id = 2", "consent_missing"}, // Bob's consent is for his name
		{"marketing", "UPDATE members SET name = upper(name) || '!' WHERE id = 3", "consent_missing"},
		{"marketing", "INSERT INTO posts (id, member_id, body) VALUES (4, 3, 'new')", "consent_missing"},
		{"marketing", "UPDATE posts SET body = m.name FROM members m WHERE m.id = 3 AND posts.id = 1", "consent_missing"},
		{"marketing", "INSERT INTO posts (id, member_id, body) SELECT 4, 1, name FROM members WHERE id = 3", "consent_missing"},
	} {
		t.Run(test.sql, func(t *testing.T) {
			eachProtocol(t, func(t *testing.T, proto protocol) {
				p.db.awaitEvent(t, p.connect(t, login{protocol: proto, purpose: test.purpose}).wantDenied(test.sql, test.reason))
			})
		})
	}
	direct.wantRows(everything, stored...)
}

func TestMasksKeepForbiddenKeysOfAnEditedDocument(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(hideIfTouched))
	c := p.connect(t, login{purpose: "analytics"})
	loaded := c.value("SELECT profile FROM members WHERE id = 1")
	c.exec("UPDATE members SET profile = $1 WHERE id = 1", strings.Replace(loaded, `"de"`, `"fr"`, 1))
	p.db.connect(t, login{}).wantRows("SELECT profile FROM members WHERE id = 1",
		`{"city": "Köln", "lang": "fr", "health": "SECRET-h", "billing": {"iban": "SECRET-i", "plan": "pro"}}`)
}

func TestMasksLetAnInsertLeaveCellsEmpty(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(maskCells))
	p.connect(t, login{purpose: "analytics"}).exec(`INSERT INTO members (id, login, name, hash, card, born, tier)
		VALUES (4, 'dan', 'Dan', 'unset', '', NULL, 'gold'), (5, 'eve', 'Eve', '', NULL, DEFAULT, 'gold')`)
	p.connect(t, login{purpose: "marketing"}).exec("INSERT INTO posts (id, member_id, body) VALUES ($1, 3, $2)", "4", "")
	direct := p.db.connect(t, login{})
	direct.wantRows("SELECT hash, card, born FROM members WHERE id > 3 ORDER BY id", "unset||∅", "|∅|∅")
	direct.wantRows("SELECT member_id, body FROM posts WHERE id = 4", "3|")
}

// A trigger that compares whole rows sees a change only if an open column has one.
func TestMasksSaveUnderATriggerOnChanges(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(maskCells))
	p.db.exec(t, `CREATE FUNCTION note_change() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN INSERT INTO scratch VALUES (NEW.tier); RETURN NEW; END$$;
		CREATE TRIGGER changed BEFORE UPDATE ON members FOR EACH ROW WHEN (OLD.* IS DISTINCT FROM NEW.*) EXECUTE FUNCTION note_change()`)
	p.restart(t)
	const row, save = "SELECT name, hash, card FROM members WHERE id = 3", "UPDATE members SET name = $1, hash = $2, card = nullif($3, '∅'), tier = $4 WHERE id = 3"
	for _, purpose := range []string{"analytics", "marketing"} {
		c := p.connect(t, login{purpose: purpose})
		for range 2 {
			c.exec(save, append(strings.Split(c.value(row), "|"), purpose)...)
		}
	}
	direct := p.db.connect(t, login{})
	direct.wantRows(row, "Cyd|SECRET-3|123")
	direct.wantRows("TABLE scratch ORDER BY 1", "analytics", "marketing")
}

// An entry lets an UPDATE write real values, but its row was loaded under the session's own purpose.
func TestMasksAreNotStoredUnderAnEntry(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(maskCells)+"clients: [{user: app, allow: [analytics, marketing], statements: [{tag: {job: save}, purpose: contractual}]}]\n")
	const (
		tag       = " /*job='save'*/"
		row       = "SELECT login, name, age, hash, card, born, religion, profile ->> 'health', profile ->> 'lang' FROM members WHERE id = "
		wholeRow  = "UPDATE members SET login = '***', name = '***', age = NULL, hash = 'new', card = NULL, born = NULL, religion = 'unknown' WHERE id = 3"
		shownCard = "UPDATE members SET card = '************1111', born = '1984-01-01', hash = 'new' WHERE id = "
	)
	for _, test := range []struct{ purpose, sql, id, want string }{
		{"marketing", "UPDATE members SET login = '***', hash = 'new' WHERE id = 3", "3", "cyd|Cyd|58|new|123|1976-06-30|SECRET-c|∅|∅"},
		{"marketing", wholeRow, "3", "cyd|Cyd|58|new|123|1976-06-30|SECRET-c|∅|∅"},
		{"analytics", shownCard + "1", "1", "ann|Ann|31|new|4111111111111111|1984-03-09|SECRET-a|SECRET-h|de"},
		{"analytics", `UPDATE members SET hash = '***', profile = '{"lang": "fr", "billing": {}}' WHERE id = 1`, "1", "ann|Ann|31|SECRET-1|4111111111111111|1984-03-09|SECRET-a|SECRET-h|fr"},
		// These are meant: a blank that is a usual value, and what is no mask of this row.
		{"marketing", "UPDATE members SET age = NULL, religion = 'unknown' WHERE id = 3", "3", "cyd|Cyd|∅|SECRET-3|123|1976-06-30|unknown|∅|∅"},
		{"marketing", "UPDATE members SET name = '***' WHERE id = 2", "2", "bob|***|45|SECRET-2|5555555555554444|1991-11-23|∅|∅|pt"},
		{"analytics", shownCard + "2", "2", "bob|Bob|45|new|************1111|1984-01-01|∅|∅|pt"},
	} {
		eachProtocol(t, func(t *testing.T, proto protocol) {
			c := p.connect(t, login{protocol: proto, purpose: test.purpose})
			c.exec("BEGIN")
			c.exec(test.sql + tag)
			if got := c.value(row + test.id + tag); got != test.want {
				t.Errorf("%s\nunder %s stores %s, want %s", test.sql, test.purpose, got, test.want)
			}
			c.exec("ROLLBACK")
		})
	}
}
