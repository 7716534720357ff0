package store

import (
	"strings"
	"testing"
)

const (
	withoutSecret = `{"rest": true, "keys": {"s": false, "in": {"rest": true, "keys": {"s": false}}}}`
	onlyOpen      = `{"rest": false, "keys": {"a": true, "in": {"rest": false, "keys": {"a": true}}}}`

	null    = "NULL"    // SQL's
	refused = "refused" // by can_merge_json
)

func TestMaskJSON(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	client := f.client(s, new(strings.Builder))
	for _, c := range []struct{ rule, doc, want string }{
		{withoutSecret, null, null},
		{"true", `{"s": 1}`, `{"s": 1}`},
		{"false", `[1]`, `{}`},
		{withoutSecret, `{"a": 1, "s": {"a": 2}, "in": {"s": 3}}`, `{"a": 1, "in": {}}`},
		{withoutSecret, `[[{"s": 1}, 2], {"in": [{"a": 3, "s": 4}]}, []]`, `[[{}, 2], {"in": [{"a": 3}]}, []]`},
		{withoutSecret, `"text"`, `"text"`},
		{onlyOpen, `"text"`, `{}`},
		{onlyOpen, `{"a": {"s": 1}, "b": {"a": 2}, "in": 3}`, `{"a": {"s": 1}}`},
		{onlyOpen, `{"in": [1, [2], {"a": 3, "b": 4}]}`, `{"in": [null, [null], {"a": 3}]}`},
	} {
		for _, kind := range []string{"json", "jsonb"} {
			got := selectOne[string](t, client, "SELECT coalesce(consent.mask_json(nullif($1, 'NULL')::"+kind+", $2)::text, 'NULL')", c.doc, c.rule)
			if got != c.want {
				t.Errorf("%s %s under %s: got %s, want %s", kind, c.doc, c.rule, got, c.want)
			}
		}
	}
}

func mergeQuery(kind string) string {
	return `SELECT CASE consent.can_merge_json(stored, given, $3) WHEN false THEN 'refused'
		WHEN true THEN coalesce(consent.merge_json(stored, given, $3)::text, 'NULL') END
		FROM (SELECT nullif($1, 'NULL')::` + kind + `, nullif($2, 'NULL')::` + kind + `) v (stored, given)`
}

func TestMergeJSON(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	client := f.client(s, new(strings.Builder))
	const pair, twins = `[{"a": 1, "s": 1}, {"a": 2, "s": 2}]`, `[{"s": 1}, {"s": 2}]`
	for _, c := range []struct{ name, rule, stored, given, want string }{
		{"insert", withoutSecret, null, `{"a": 1}`, `{"a": 1}`},
		{"insert NULL", withoutSecret, null, null, null},
		{"insert a withheld key", withoutSecret, null, `{"in": [{"s": 1}]}`, refused},
		{"guess the stored value", withoutSecret, `{"s": 1}`, `{"s": 1}`, refused},
		{"NULL over open keys", withoutSecret, `{"a": 1}`, null, null},
		{"NULL over a withheld key", withoutSecret, `{"s": 1}`, null, refused},
		{"scalar over a withheld key", withoutSecret, `{"in": {"s": 1}}`, `{"in": null}`, refused},
		{"array over a withheld key", withoutSecret, `{"s": 1}`, `[]`, refused},
		{"edit", withoutSecret, `{"a": 1, "b": 2, "s": null}`, `{"a": 3, "c": 4}`, `{"a": 3, "c": 4, "s": null}`},
		{"remove a parent", withoutSecret, `{"in": {"a": 1, "s": 2}}`, `{}`, `{"in": {"s": 2}}`},
		{"remove an open parent", withoutSecret, `{"s": 1, "in": {"a": 1}}`, `{}`, `{"s": 1}`},
		{"remove an array", withoutSecret, `{"in": [{"s": 1}]}`, `{}`, refused},
		{"keep a withheld document", "false", `[1]`, `{}`, `[1]`},
		{"keep a withheld scalar", onlyOpen, `1`, `{}`, `1`},
		{"object over a withheld scalar", onlyOpen, `1`, `{"a": 1}`, refused},
		{"object over a withheld scalar in an object", onlyOpen, `{"in": 1}`, `{"in": {}}`, refused},
		{"object over a withheld scalar in an array", onlyOpen, `[1]`, `[{}]`, refused},
		{"append to withheld scalars", onlyOpen, `[1, null, 2]`, `[null, null, null, {"a": 1}]`, `[1, null, 2, {"a": 1}]`},
		{"swap", withoutSecret, pair, `[{"a": 2}, {"a": 1}]`, `[{"a": 2, "s": 2}, {"a": 1, "s": 1}]`},
		{"prepend", withoutSecret, pair, `[[0], {"a": 1}, {"a": 2}]`, `[[0], {"a": 1, "s": 1}, {"a": 2, "s": 2}]`},
		{"edit in place", withoutSecret, pair, `[{"a": 3}, {"a": 4}]`, `[{"a": 3, "s": 1}, {"a": 4, "s": 2}]`},
		{"edit into a twin", withoutSecret, pair, `[{"a": 2}, {"a": 2}]`, `[{"a": 2, "s": 1}, {"a": 2, "s": 2}]`},
		{"remove an element", withoutSecret, pair, `[{"a": 2}]`, refused},
		{"remove one and append one", withoutSecret, pair, `[{"a": 2}, {"a": 3}]`, refused},
		{"edit and append", withoutSecret, pair, `[{"a": 1}, {"a": 3}, {"a": 4}]`, refused},
		{"remove an open element before twins", withoutSecret, `[0, {"s": 1}, {"s": 2}]`, `[{}, {}]`, twins},
		{"edit the first twin", withoutSecret, twins, `[{"a": 1}, {}]`, `[{"a": 1, "s": 1}, {"s": 2}]`},
		{"append a twin", withoutSecret, twins, `[{}, {}, {}]`, `[{"s": 1}, {"s": 2}, {}]`},
		{"move twins and add one", withoutSecret, twins, `[0, {}, {}, {}]`, refused},
		{"remove one of two twins", withoutSecret, `[{"s": 1}, {}]`, `[{}]`, refused},
	} {
		for _, kind := range []string{"json", "jsonb"} {
			if got := selectOne[string](t, client, mergeQuery(kind), c.stored, c.given, c.rule); got != c.want {
				t.Errorf("%s, %s: got %s, want %s", c.name, kind, got, c.want)
			}
		}
	}
}

func TestMergeOfALongArrayIsNotQuadratic(t *testing.T) {
	t.Parallel()
	f, _ := migrated(t)
	f.exec("SET statement_timeout = '20s'") // nested loops take minutes
	equal(t, f.lines(`SELECT (consent.merge_json(doc, '[0]' || consent.mask_json(doc, rule), rule) = '[0]' || doc)::text
		FROM (SELECT jsonb_agg(jsonb_build_object('a', i, 's', i)), '`+withoutSecret+`'::jsonb FROM generate_series(1, 30000) i) v (doc, rule)`),
		[]string{"true"})
}

func TestJSONTexts(t *testing.T) {
	t.Parallel()
	f, s := migrated(t)
	client := f.client(s, new(strings.Builder))
	execute(t, client, "SET standard_conforming_strings = off")
	mask := func(doc string) string {
		return selectOne[string](t, client, "SELECT consent.mask_json($1::text::json, $2)::text", doc, withoutSecret)
	}
	merge := func(stored, given string) string {
		return selectOne[string](t, client, mergeQuery("json"), stored, given, withoutSecret)
	}
	for _, open := range []string{`{ "b":1e2,"a" : "x:\":" }`, `["\\u0000", "\uD83D\ude00", "\u00e9", "1e999999", 1e-300]`} {
		equal(t, mask(open), open)
		equal(t, merge(`{"a": 1}`, open), open)
	}
	equal(t, merge(`{ "s":1,"b":2,"a":3 }`, `{"b":2,"a":3}`), `{ "s":1,"b":2,"a":3 }`)

	for _, rejected := range []string{
		`"\u0000"`, `"\\\u0000"`, `"\ud83d"`, `"\uDE00"`, `"\ud83d\\\ude00"`, `1e999999`, `1E-0020000`, "0." + strings.Repeat("1", 20000),
	} {
		doc := `{"a": ` + rejected + `, "s": 1}`
		wantError(t, f.try("SELECT '"+doc+"'::jsonb"), "SQLSTATE 22")
		equal(t, mask(doc), `{}`)
		equal(t, merge(doc, `{ }`), doc)
		equal(t, merge(doc, `{"a": 1}`), refused)
		equal(t, merge(doc, null), refused)
		equal(t, merge(`{"s": 1}`, `{"a": `+rejected+`}`), refused)
	}

	const repeated = `{"in": {"s": 1}, "in": {}}`
	equal(t, mask(repeated), `{"in": {}}`)
	equal(t, merge(repeated, `{"in": {}}`), repeated)
	equal(t, merge(repeated, `{"a": 1, "in": {}}`), refused)
	equal(t, merge(null, repeated), refused)
}

func TestJSONEscapeThatTheEncodingLacks(t *testing.T) {
	t.Parallel()
	f := newFixture(t, "LATIN1 LOCALE 'C'")
	f.migrate()
	equal(t, f.lines(`SELECT consent.mask_json(doc::json, 'true')::text FROM unnest(ARRAY['["\u4e2d"]', '["\u003c"]']) doc`),
		[]string{`{}`, `["\u003c"]`})
}

func TestFunctionsRunInWorkersAndIgnoreTheSearchPath(t *testing.T) {
	t.Parallel()
	f, _ := migrated(t)
	f.exec(`
		CREATE TABLE docs AS SELECT doc::json FROM unnest(ARRAY['{"a": 1, "s": 2}', '"\u0000"']) doc;
		CREATE FUNCTION public.always(jsonb, jsonb) RETURNS boolean RETURN true;
		CREATE OPERATOR public.= (LEFTARG = jsonb, RIGHTARG = jsonb, FUNCTION = public.always);
		SET search_path = public, pg_catalog;
		SELECT set_config(name, 'on', false) FROM pg_settings WHERE name IN ('force_parallel_mode', 'debug_parallel_query')`)
	const query = `SELECT concat_ws(' ', consent.mask_json(doc, '` + withoutSecret + `'),
		consent.can_merge_json(doc, '{"a": 3}', '` + withoutSecret + `'), consent.pseudonym(left(doc::text, 0), 'study')) FROM docs`
	equal(t, f.lines("EXPLAIN (COSTS OFF) " + query)[0], "Gather")
	pseudonym := f.pseudonym("", "study")
	equal(t, f.lines(query), []string{`{"a": 1} t ` + pseudonym, `{} f ` + pseudonym})
}
