package like_test

import (
	"strings"
	"testing"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/dba/report"
	"github.com/consentproxy/consentproxy/internal/sql/golden"
	"github.com/consentproxy/consentproxy/internal/sql/like"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

func TestWhatMatters(t *testing.T) {
	for pattern, c := range map[string]struct{ same, other []string }{
		"SELECT users.* FROM users WHERE login = ? LIMIT ?": {
			[]string{
				`select "users".* from "users" where "login"=$1 limit $2;`,
				"/* a */ SELECT Users . * FROM users -- b\n WHERE login = E'it\\'s' LIMIT 0x10",
				"SELECT users.* FROM users WHERE login = $x$ OR 1 = 1$x$ LIMIT NULL",
				"SELECT users.* FROM users WHERE login=-1.5e3 LIMIT - 1",
				"SELECT users.* FROM users WHERE login = TRUE LIMIT +1",
			},
			[]string{
				"SELECT users.* FROM users WHERE login = login LIMIT 1",
				"SELECT users.* FROM users WHERE login >= 'a' LIMIT 1",
				"SELECT users.* FROM users WHERE login = 'a' OR true LIMIT 1",
				"SELECT users.* FROM users WHERE login = 'a' LIMIT 1 OFFSET 1",
				`SELECT users.* FROM "Users" WHERE login = 'a' LIMIT 1`,
				`SELECT users.* FROM users WHERE login = "true" LIMIT 1`,
				`SELECT users.* FROM users WHERE login = "?" LIMIT 1`,
				"SELECT users.* FROM users /* WHERE login = 'a' */ LIMIT 1",
			},
		},
		"SELECT a FROM t WHERE b IN (?) AND c = ANY (ARRAY[?::int]) AND (d, e) NOT IN ((?, ?))": {
			[]string{"SELECT a FROM t WHERE b IN (1, -2, NULL, $1) AND c = ANY (ARRAY[$2::int, $3::int]) AND (d, e) NOT IN ((1, 2), (3, 4))"},
			[]string{"SELECT a FROM t WHERE b IN (1, b) AND c = ANY (ARRAY[1::int]) AND (d, e) NOT IN ((1, 2))"},
		},
		"INSERT INTO t VALUES (?, now(), DEFAULT) RETURNING a": {
			[]string{"INSERT INTO t VALUES (1, now(), DEFAULT)" + strings.Repeat(", (2, now(), DEFAULT)", 50_000) + " RETURNING a"},
			[]string{"INSERT INTO t VALUES (1, now(), DEFAULT), (secret(), now(), DEFAULT) RETURNING a", "INSERT INTO t VALUES (1, now(), DEFAULT) RETURNING a, a"},
		},
		"VALUES (?, a)":                       {[]string{"VALUES (1, a), (2, a)"}, []string{"VALUES (1, a), (2, b)"}},
		"SELECT ARRAY[[?::int]]":              {[]string{"SELECT ARRAY[[1::int, 2::int], [3::int, 4::int]]"}, []string{"SELECT ARRAY[1::int]"}},
		"SELECT a - ? FROM t WHERE b <> ?":    {[]string{"SELECT a - -1 FROM t WHERE b != 1"}, []string{"SELECT a + 1 FROM t WHERE b <> 1"}},
		"SELECT a FROM t WHERE b IS NOT NULL": {[]string{"SELECT a FROM t WHERE b is not null"}, []string{"SELECT a FROM t WHERE b IS NOT TRUE"}},
		"SELECT user, t.order, time, name, coalesce(a) FROM t": {
			[]string{`SELECT user, t."order", "time", "name", coalesce(a) FROM t`},
			[]string{`SELECT "user", t.order, time, name, coalesce(a) FROM t`, `SELECT user, t.order, time, name, "coalesce"(a) FROM t`},
		},
	} {
		parsed, err := like.Parse(pattern)
		if err != nil {
			t.Fatalf("%s: %v", pattern, err)
		}
		for want, texts := range map[bool][]string{true: c.same, false: c.other} {
			for _, text := range texts {
				if got := like.DigestOf(text, false) == parsed.Digest; got != want {
					t.Errorf("%.200s\nlike %s: got %v", text, pattern, got)
				}
			}
		}
	}
}

func TestWhatTheReportPrintsIsAPattern(t *testing.T) {
	statements := []string{
		"SELECT a::varchar(10), b::numeric(10, 2), interval '1 day', interval '1' day, interval(2) '1', timestamp(3) '2020-01-01' FROM t ORDER BY 1, 2 LIMIT 5",
		"SELECT 1 FROM t WHERE data ? 'a' AND data?'b' AND data ?| array['a', 'b'] AND data?&$1 AND data @? '$.a' AND data ? key AND $2 ? 'c' AND 'a' ? 'b'",
		"SELECT data->>'a', 'a'||'b'||c, 1+-2, a<-1, a*-1, 1-1, -1, -2, $1[1], a[1:2], N'x', B'1', U&'d!0061' UESCAPE '!' FROM t",
		"SELECT nullif(1, 2), substr(a, 1, 2), substring(a FROM 1 FOR 2), extract('year' FROM a), f(1, 2::int), (1, 2) OVERLAPS (3, 4), a::float(3) FROM t",
		"SELECT a AT TIME ZONE 'UTC' FROM t WHERE a BETWEEN -1 AND -2 AND b IN (1, TRUE, 2, 3::int, 4) AND c LIKE 'a' ESCAPE '!' OFFSET 1 FETCH FIRST 2 ROWS ONLY;",
		"INSERT INTO t VALUES (1, 2), (-3, 4), (5, NULL) ON CONFLICT (a) DO UPDATE SET (a, b) = (1, 2), c = $1",
		"COPY t FROM STDIN (DELIMITER ',', NULL '')",
		"SELECT 'é', \"é?\" FROM t WHERE é::varchar(1) ? 'x'",
	}
	for _, c := range golden.Read(t, "../../../enforce/testdata/filter.txt") {
		if word := sqltext.FirstWord(c.Source.SQL); word != "execute" && word != "do" {
			statements = append(statements, c.Source.SQL)
		}
	}
	cfg := &config.Config{Policy: &enforce.Policy{}, Classification: &catalog.Classification{}}
	for _, sql := range statements {
		logged := sqltext.Redact(sql, false)
		for _, printed := range []string{logged, report.Build(cfg, []store.Group{{Statement: logged}}, nil).Groups[0].Statement} {
			if pattern, err := like.Parse(printed); err != nil {
				t.Errorf("%s: %v", printed, err)
			} else if pattern.Digest != like.DigestOf(sql, false) {
				t.Errorf("%s\ndoes not match %s", printed, sql)
			}
		}
	}
}

func TestWhatIsNoPattern(t *testing.T) {
	for text, want := range map[string]string{
		"SELECT a FROM t WHERE b = ? ORDER ?":    "not valid SQL near character 35",
		"SELEKT 'secret'":                        "not valid SQL near character 1",
		"SELECT 'secret":                         "not valid SQL",
		"SELECT ?; SELECT ?":                     "several statements",
		"-- SELECT ?":                            "no statement",
		"SELECT a, b ...":                        "cut it short",
		"DO ?":                                   "any code",
		"CREATE FUNCTION f() RETURNS int AS ?":   "any code",
		"EXECUTE p(?)":                           "the statement that it runs",
		"FETCH ? FROM c":                         "its cursor's query",
		"SELECT ?" + strings.Repeat("+?", 20000): "4000 levels",
	} {
		if _, err := like.Parse(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.50s: got %v, want %q", text, err, want)
		}
	}
}
