package route_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

func TestMain(m *testing.M) { os.Exit(schematest.Main(m)) }

func TestConditionsThatAreRefused(t *testing.T) {
	for text, want := range map[string]string{
		"a =":                              "not valid SQL",
		"a; DROP TABLE t":                  "not valid SQL",
		"a) OR (true":                      "not valid SQL",
		"a, b":                             "not one SQL expression",
		"a b":                              "not one SQL expression",
		"a FROM t":                         "not one SQL expression",
		"a UNION SELECT b":                 "not one SQL expression",
		"t.a":                              "a table's name",
		"a = $1":                           "not supported",
		"a = current_user":                 "not supported",
		"EXISTS (SELECT)":                  "a subquery",
		"a = current_setting('app.x')":     "a call of current_setting",
		"public.lower(a) = 'secret'":       "a call of ",
		"lower(DISTINCT a) = 'secret'":     "a call of lower",
		"a OPERATOR(public.=) 'secret'":    "an operator with a schema",
		"a::varchar(3) = 'secret'":         "a modifier",
		"a = 'secret":                      "not valid SQL",
		strings.Repeat("a OR ", 900) + "a": "longer than 4096 bytes",
		strings.Repeat("a IS DISTINCT FROM (", 150) + "a" + strings.Repeat(")", 150): "too many levels",
	} {
		if _, err := route.ParseCondition(text); !strings.Contains(fmt.Sprint(err), want) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%.40s: got %v, want %q", text, err, want)
		}
	}
}

func TestConditionsOnAServer(t *testing.T) {
	db := schematest.New(t, `
		CREATE EXTENSION citext;
		CREATE TYPE mood AS ENUM ('sad', 'glad');
		CREATE DOMAIN amount AS int NOT NULL;
		CREATE TABLE t (n int, b bool, s text, v varchar(9), c citext, m mood, d amount, at timestamptz, j jsonb, tags text[], "Odd ""one" int);
		INSERT INTO t VALUES (1, true, 'it''s \', 'User', 'Ann', 'sad', 1, now(), '{"news": true}', '{a}', 1),
			(-2, false, ' x', 'Group', 'bob', 'glad', 0, '2001-01-01', '{"news": false}', '{}', 2), (NULL, NULL, NULL, NULL, NULL, NULL, 5, NULL, NULL, NULL, NULL);
		CREATE SCHEMA trap;
		CREATE FUNCTION trap.never(text, text) RETURNS bool LANGUAGE sql AS 'SELECT false';
		CREATE OPERATOR trap.= (FUNCTION = trap.never, LEFTARG = text, RIGHTARG = text);
		CREATE FUNCTION trap.lower(text) RETURNS text LANGUAGE sql AS 'SELECT NULL'`)
	login := db.Login().PgConn()
	live, err := schema.LoadShared(t.Context(), login, nil)
	schematest.Must(t, err)
	probe := func(text string) (*route.Condition, string) {
		t.Helper()
		parsed, err := route.ParseCondition(text)
		schematest.Must(t, err)
		bound := parsed.Bind(live, live.RelationNamed("public", "t").Column)
		rejections, err := route.Probe(t.Context(), login, []*route.Condition{bound})
		schematest.Must(t, err)
		return bound, rejections.Reason(bound)
	}
	values := func(path, expression string) (all string) {
		t.Helper()
		db.Exec("SET search_path = " + path)
		schematest.Must(t, db.Admin.QueryRow(t.Context(), "SELECT array_agg("+expression+"\nORDER BY d)::text FROM public.t r").Scan(&all))
		return all
	}

	for _, text := range []string{
		"b", "NOT b", "true", "b IS NOT TRUE", "b IS UNKNOWN", "n = 0", "n = -2", "-n > 1.5", "n & 1 = 1", "n % 2 != 0 OR b AND n IS NULL",
		"n IN (1, 2)", "n NOT IN (1, NULL)", "n BETWEEN 0 AND 1", "n NOT BETWEEN 0 AND 1", "n IS DISTINCT FROM 1", "n IS NOT DISTINCT FROM NULL",
		`s = 'it''s \'`, "trim(s) = 'x'", "lower(v) = 'user'", "v IN ('User', 'Bot')", "v NOT LIKE 'U%'", "v ILIKE 'u%'", "v ~ '^G'", "v LIKE 'U!%' ESCAPE '!'",
		"c = 'ANN'", "'ANN' = c", "c IN ('BOB')", "c LIKE 'a%'", "m = 'sad'", "m <> 'sad'::mood", "m::text = 'glad'", "d > 0", "coalesce(b, true)",
		"at > now() - interval '1 year'", "at::date < current_date - 9", "extract(year FROM at) = 2001", "(j ->> 'news')::boolean", `j @> '{"news": true}'`, "j ? 'news'",
		"'a' = ANY (tags)", "v <> ALL (ARRAY['User'])", "tags && '{a}'", `"Odd ""one" = 2`, "B -- a comment",
	} {
		bound, reason := probe(text)
		if reason != "" {
			t.Errorf("%s: rejected: %s", text, reason)
		} else if got, want := values("trap, pg_catalog", bound.SQL(route.RowOf("r"))), values("public", text); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}

	for text, want := range map[string]string{
		"n":                  "it must be type boolean, not type integer",
		"s":                  "it must be type boolean, not type text",
		"v = 1":              "operator does not exist: character varying = integer",
		"lower(m) = 'sad'":   "function lower(",
		"n::nothing IS NULL": "does not exist",
		"n = 'secret'":       "a constant in it does not fit",
		"m = 'secret'":       "a constant in it does not fit",
		"n = 1 / 0":          "a constant in it does not fit",
		"s ~ '(secret'":      "a regular expression in it is not valid",
	} {
		if _, reason := probe(text); !strings.Contains(reason, want) || strings.Contains(reason, "secret") {
			t.Errorf("%s: got %q, want %q", text, reason, want)
		}
	}
}
