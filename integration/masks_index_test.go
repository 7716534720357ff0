package integration

import (
	"strconv"
	"strings"
	"testing"
)

// serveCrowdedClub adds members from 100 on, of whom the even ones consent.
func serveCrowdedClub(t *testing.T, mode string) *proxy {
	t.Helper()
	p := serveClub(t, masking(mode))
	p.db.asSuperuser(t, `
		INSERT INTO members (id, login, name, age, email, card, tier) SELECT i, 'm' || i, 'n', 30, 'e' || i, '12345', 'gold' FROM generate_series(100, 5000) i;
		INSERT INTO posts SELECT i, i, 'e' || i, 'text', 0 FROM generate_series(100, 5000) i;
		INSERT INTO consent.consents (consent_id, subject_id, purpose, scope, granted_at)
		SELECT gen_random_uuid(), 'm' || i, 'marketing', 'all_data', now() FROM generate_series(100, 5000, 2) i`, "VACUUM ANALYZE")
	return p
}

func TestMasksLookupsUseIndexes(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{hideIfTouched, maskCells} {
		p := serveCrowdedClub(t, mode)
		for _, test := range []struct{ sql, key string }{
			{"SELECT * FROM members WHERE id = $1", "500"},
			{"SELECT * FROM members WHERE login = $1", "m500"},
			{"SELECT * FROM members WHERE login = lower($1) AND card LIKE '%45' LIMIT 1", "M500"},
			{"SELECT * FROM members WHERE login IN ($1, 'nobody') FOR UPDATE", "m500"},
			{"SELECT * FROM members WHERE login = ANY ($1)", "{m500}"},
			{"SELECT m FROM members m WHERE id = $1", "500"},
			{"SELECT * FROM members WHERE id >= $1 ORDER BY id LIMIT 1", "500"},
			{"SELECT * FROM member_list WHERE id = $1", "500"},
			{"SELECT * FROM gold_members WHERE login = $1", "m500"},
			{"SELECT * FROM (SELECT * FROM members) m WHERE login = $1", "m500"},
			{"SELECT * FROM posts p LEFT JOIN members m ON m.id = p.member_id WHERE p.id = $1", "500"},
			{"UPDATE members SET tier = 'new', hash = '***' WHERE id = $1 RETURNING *", "500"},
			{"UPDATE members SET age = 1, card = '*2345' WHERE login = $1", "m500"},
		} {
			t.Run(mode+"/"+test.sql, func(t *testing.T) {
				c := p.connect(t, login{})
				c.exec("SET plan_cache_mode = force_generic_plan")
				literal := strings.ReplaceAll(test.sql, "$1", rowsLiteral(test.key))
				for _, claim := range [][2]string{{"analytics", ""}, {"marketing", ""}, {"marketing", "m500"}} {
					rowsBecome(c, claim[0], claim[1])
					plan := strings.Join(c.exec("EXPLAIN (COSTS off) "+literal).Rows, "\n")
					rowsWantFewReads(c, plan, literal)
					rowsWantFewReads(c, plan, test.sql, test.key)
				}
			})
		}
	}
}

func TestMasksCheckConsentOnceForARow(t *testing.T) {
	t.Parallel()
	c := serveCrowdedClub(t, maskCells).connect(t, login{purpose: "marketing"})
	scansSoFar := func() int {
		c.exec("SAVEPOINT s; SET consent.purpose = contractual")
		n, err := strconv.Atoi(c.value(`SELECT sum(pg_stat_get_xact_numscans(oid)) FROM pg_class WHERE relnamespace = 'consent'::regnamespace AND relname ^@ 'consents'`))
		check(t, err)
		c.exec("ROLLBACK TO s")
		return n
	}
	scans := func(sql string) int {
		c.exec(sql) // the first planning reads the ends of indexes
		c.exec("BEGIN")
		defer c.exec("ROLLBACK")
		before := scansSoFar()
		c.exec(sql)
		return scansSoFar() - before
	}
	for _, test := range []struct{ one, many, from string }{
		{"age", "login, age, email, card, born, age + 1", " FROM members WHERE id = 500"},
		{"name, age", "*", " FROM members WHERE id = 501"}, // name has a scope of its own
		{"body", "*, upper(body)", " FROM posts WHERE id = 500"},
	} {
		if one, many := scans("SELECT "+test.one+test.from), scans("SELECT "+test.many+test.from); one == 0 || many > one {
			t.Errorf("%s: the consents are searched %d times for %s, and %d times for %s", test.from, one, test.one, many, test.many)
		}
	}
}
