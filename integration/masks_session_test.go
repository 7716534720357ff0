package integration

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

const selectHash = "SELECT name, hash FROM members WHERE id = 3"

// hashByPurpose is the answer to selectHash under `without_consent: mask`. It ends where it starts.
var hashByPurpose = []struct{ purpose, row string }{
	{"analytics", "Cyd|***"}, {"contractual", "Cyd|SECRET-3"}, {"marketing", "***|***"}, {"contractual", "Cyd|SECRET-3"}, {"analytics", "Cyd|***"},
}

func TestMasksFollowThePurpose(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(maskCells))
	for _, first := range []string{"", "analytics", "contractual"} {
		c := p.connect(t, login{purpose: first})
		c.prepare("parsed", selectHash)
		c.exec("PREPARE declared (int) AS SELECT name, hash FROM members WHERE id = $1")
		for _, step := range hashByPurpose {
			c.exec("SET consent.purpose = " + step.purpose)
			for range 7 { // the sixth execution may get a generic plan
				c.wantPrepared("parsed", "ok", step.row)
				c.wantRows("EXECUTE declared (3)", step.row)
			}
			c.wantRows(selectHash, step.row)
		}
		c.exec("BEGIN; SET LOCAL consent.purpose = contractual")
		c.wantPrepared("parsed", "ok", "Cyd|SECRET-3")
		c.exec("ROLLBACK")
		c.wantPrepared("parsed", "ok", "Cyd|***")
	}
}

func TestMasksInPipelinesAndScripts(t *testing.T) {
	t.Parallel()
	c := serveClub(t, masking(maskCells)).connect(t, login{})
	var statements, want []string
	for _, step := range hashByPurpose {
		statements, want = append(statements, "SET consent.purpose = "+step.purpose, selectHash), append(want, step.row)
	}
	wantAll := func(results []result, err error) {
		t.Helper()
		check(t, err)
		var got []string
		for _, r := range results {
			got = append(got, r.Rows...)
		}
		if !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
	wantAll(c.runPipeline(statements...))
	wantAll(c.run(strings.Join(statements, ";")))

	_, err := c.runPipeline("UPDATE members SET tier = 'new', hash = '***'", "UPDATE members SET hash = 'new'", selectHash)
	wantDenial(t, err, "purpose_forbidden")
	c.wantRows("SELECT count(*) FROM members WHERE tier = 'new'", "0")
}

func TestMasksFollowConsent(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(maskCells))
	for subject, ann := range map[string]string{"": "Ann", "cyd": "***"} {
		c := p.connect(t, login{purpose: "marketing", subject: subject})
		c.prepare("names", "SELECT name FROM members WHERE id <> 2 ORDER BY id")
		consent := p.grant(t, "cyd", "marketing")
		for range 20 { // after 16 the statement may check the consent itself
			c.wantPrepared("names", "ok", ann, "Cyd")
		}
		p.withdraw(t, consent)
		c.wantPrepared("names", "ok", ann, "***")
	}
}

func TestMasksFollowAReload(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(hideIfTouched))
	c := p.connect(t, login{purpose: "analytics"})
	c.prepare("card", "SELECT card, hash FROM members WHERE id = 1")
	c.wantPrepared("card", "ok", "************1111|***")

	p.reload(t, strings.Replace(clubTables, "last: 4", "last: 2", 1)+masking(hideIfTouched))
	eventually(t, "the reload", func() bool { return len(p.logged(t, "reloaded")) == 1 })
	c.wantPrepared("card", "ok", "**************11|***")
	c.exec("SET consent.purpose = contractual; ALTER TABLE members ALTER hash DROP NOT NULL; RESET consent.purpose")
	c.wantPrepared("card", "ok", "**************11|∅")

	p.reload(t, clubTables)
	eventually(t, "the reload", func() bool { return len(p.logged(t, "reloaded")) == 2 })
	c.wantPrepared("card", "purpose_forbidden")
}

func TestMasksInCursors(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(maskCells))
	const query = "SELECT name, hash FROM members ORDER BY id"
	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto, purpose: "marketing"})
		c.exec("DECLARE held SCROLL CURSOR WITH HOLD FOR " + query)
		c.wantRows("FETCH ALL held", "Ann|***", "Bob|***", "***|***")
		c.wantRows("FETCH FIRST held", "Ann|***")

		// Its rows were computed without masks.
		c.exec("SET consent.purpose = contractual")
		c.exec("DECLARE unmasked CURSOR WITH HOLD FOR " + query)
		c.exec("SET consent.purpose = analytics")
		c.wantDenied("FETCH unmasked", "purpose_forbidden")
	})

	open := []pgproto3.FrontendMessage{&pgproto3.Parse{Query: query}, &pgproto3.Bind{DestinationPortal: "p"}}
	next := &pgproto3.Execute{Portal: "p", MaxRows: 1}
	c := p.connect(t, login{purpose: "analytics"})
	if rows, err := c.exchange(append(open, next, next)...); err != nil || !slices.Equal(rows, []string{"Ann|***", "Bob|***"}) {
		t.Errorf("a suspended portal gives %q, %s", rows, describe(err))
	}
	c.exec("BEGIN; SET LOCAL consent.purpose = contractual")
	_, err := c.exchange(append(open, next)...)
	check(t, err)
	c.exec("SET LOCAL consent.purpose = analytics")
	_, err = c.exchange(next)
	wantDenial(t, err, "purpose_forbidden")
}

func TestMasksInCopy(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(maskCells))
	copyOut := func(c *client, sql string) string {
		var out strings.Builder
		_, err := c.conn.CopyTo(deadline(t), &out, sql)
		check(t, err)
		return out.String()
	}
	direct := p.db.connect(t, login{})
	for _, test := range []struct{ purpose, source, masked string }{
		{"analytics", "members (name, hash, born)", `SELECT name, '***' AS hash, date_trunc('year', born)::date AS born FROM members`},
		{"analytics", "(SELECT * FROM member_digests)", `SELECT id, 3 AS size, 'UNKNOWN' AS faith FROM members`},
		{"marketing", "posts (id, body)", `SELECT id, nullif(body, 'hi') AS body FROM posts`},
	} {
		c := p.connect(t, login{purpose: test.purpose})
		for _, options := range []string{"", "(FORMAT csv, HEADER, FORCE_QUOTE *)", "(FORMAT binary)"} {
			got, want := copyOut(c, "COPY "+test.source+" TO STDOUT "+options), copyOut(direct, "COPY ("+test.masked+") TO STDOUT "+options)
			if got != want {
				t.Errorf("%s %s: got %q, want %q", test.source, options, got, want)
			}
		}
	}
	c := p.connect(t, login{purpose: "analytics"})
	if got, want := copyOut(c, "COPY members TO STDOUT"), copyOut(c, "COPY (SELECT * FROM members) TO STDOUT"); got != want || strings.Contains(got, "SECRET") {
		t.Errorf("the table is copied as %q, and its query as %q", got, want)
	}
	_, err := c.conn.CopyFrom(deadline(t), strings.NewReader("4\tdan\tDan\t***\tgold\n"), "COPY members (id, login, name, hash, tier) FROM STDIN")
	wantDenial(t, err, "purpose_forbidden")
}

func TestMasksInWrites(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(maskCells))
	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto, purpose: "analytics"})
		c.exec("BEGIN")
		c.wantRows("UPDATE members SET tier = 'new' WHERE id = 1 RETURNING hash, card || '!'", "***|************1111!")
		c.wantRows("UPDATE member_list SET tier = 'newer', hash = '***' WHERE id = 1 RETURNING *", "1|Ann|***|************1111|newer")
		c.wantRows("WITH changed AS (UPDATE members SET age = 1 WHERE id = 2 RETURNING *) SELECT age, born FROM changed", "1|1991-01-01")
		c.wantRows("INSERT INTO members (id, login, name, tier) VALUES (4, 'dan', 'Dan', 'gold') RETURNING name, hash, card", "Dan|***|∅")
		c.wantRows("INSERT INTO members (id, login, name, hash, tier) VALUES (5, 'eve', 'Eve', DEFAULT, 'gold') RETURNING religion", "unknown")

		c.exec("SET LOCAL consent.purpose = marketing")
		c.wantRows("UPDATE members SET tier = 'open' WHERE id = 3 RETURNING name, tier", "***|open")
		c.wantRows("UPDATE members SET name = 'Bobby' WHERE id = 2 RETURNING name, age", "Bobby|∅")
		c.wantRows("UPDATE members SET name = 'Nobody' WHERE login = 'cyd' RETURNING id")

		c.exec("SET LOCAL consent.purpose = research") // which permits every class of posts
		c.wantRows("DELETE FROM posts WHERE id = 2 RETURNING *", "2|3|∅|∅|0")

		c.exec("SET LOCAL consent.purpose = contractual")
		c.wantRows("SELECT name, hash, tier FROM members ORDER BY id", "Ann|SECRET-1|newer", "Bobby|SECRET-2|gold", "Cyd|SECRET-3|open", "Dan|unset|gold", "Eve|unset|gold")
		c.wantRows("SELECT id FROM posts ORDER BY id", "1", "3")
		c.exec("ROLLBACK")
	})
}

func TestMasksGiveOneNoticeForEachColumn(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(maskCells))
	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto, purpose: "analytics"})
		for _, step := range []struct {
			sql     string
			columns []string
		}{
			{"SELECT name FROM members", nil},
			{"SELECT hash, hash FROM members", []string{"members.hash"}},
			{"SELECT hash, hash FROM members", nil},
			{"SELECT * FROM member_list", []string{"members.card"}},
			{"SELECT card, born, religion FROM members", []string{"members.born", "members.religion"}},
			{"SET consent.purpose = marketing", nil},
			{"SELECT hash, age FROM members", []string{"members.age"}},
		} {
			c.notices = nil
			if c.exec(step.sql); len(c.notices) != len(step.columns) {
				t.Errorf("%s\ngives the notices %q, want one for each of %q", step.sql, c.notices, step.columns)
			}
			wantContains(t, strings.Join(c.notices, "\n"), step.columns...)
		}
	})
}

func TestMasksInExplainAndMetrics(t *testing.T) {
	t.Parallel()
	w := webOf(t, serveClub(t, masking(maskCells)+adminSection))
	const query = "SELECT name, hash, card FROM members WHERE id = 1"
	var explained struct {
		Statements []struct {
			Decision string
			SQL      string `json:"rewritten_sql"`
		}
	}
	check(t, json.Unmarshal([]byte(w.cli(t, "explain", "--purpose", "analytics", "--json", query).ok(t)), &explained))
	if decision := explained.Statements[0].Decision; decision != "mask" {
		t.Fatalf("the decision is %s", decision)
	}
	w.db.connect(t, login{}).wantRows(explained.Statements[0].SQL, "Ann|***|************1111")
	wantContains(t, w.cli(t, "explain", "--purpose", "marketing", query).ok(t), " mask", "rewritten:", "'***'")

	for _, purpose := range []string{"analytics", "analytics", "marketing"} {
		c := w.connect(t, login{purpose: purpose})
		c.wantRows(query, "Ann|***|************1111")
		c.wantRows("SELECT count(*) FROM members", "3")
	}
	w.call("/metrics", "").want(200,
		`consentproxy_decisions_total{outcome="masked",purpose="analytics",reason=""} 2`+"\n",
		`consentproxy_decisions_total{outcome="masked",purpose="marketing",reason=""} 1`+"\n")
}

func TestMasksInObserveMode(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(maskCells)+"mode: observe\n")
	c := p.connect(t, login{purpose: "analytics"})
	c.wantRows(selectHash, "Cyd|SECRET-3")
	c.exec("SET consent.purpose = marketing")
	c.wantRows("SELECT age FROM members WHERE id = 3", "58")
	c.wantRows("SELECT id FROM members WHERE hash = 'SECRET-2'", "2")
	if len(c.notices) > 0 {
		t.Errorf("an observed client gets the notices %q", c.notices)
	}
	c.close()
	p.stop(t)
	p.db.superuser(t).wantRows("SELECT purpose, reason, columns FROM consent.events WHERE event = 'observed' ORDER BY seq",
		"analytics|masked|{members.hash}", "marketing|masked|{members.age}", "marketing|purpose_forbidden|{members.hash}")
}

func TestMasksObserveNoDenialOfAFetch(t *testing.T) {
	t.Parallel()
	p := serveClub(t, masking(hideIfTouched)+"mode: observe\n")
	for _, purpose := range []string{"analytics", "marketing"} {
		c := p.connect(t, login{purpose: purpose})
		c.exec("BEGIN; DECLARE hashes CURSOR FOR " + selectHash)
		c.exec("DECLARE ages CURSOR FOR SELECT age FROM members WHERE id = 3")
		c.wantRows("FETCH hashes", "Cyd|SECRET-3")
		c.wantRows("FETCH ages", "58")
		c.close()
	}
	p.stop(t)
	p.db.superuser(t).wantRows("SELECT DISTINCT reason FROM consent.events WHERE event IN ('observed', 'rejected') ORDER BY 1", "filtered", "masked")
}
