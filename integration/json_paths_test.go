package integration

import (
	"strings"
	"testing"
)

const (
	pathsSchema = `
CREATE TABLE people (id int PRIMARY KEY, profile jsonb, raw json);
INSERT INTO people VALUES (1, '{"lang": "de", "nick": "Al", "health": "SECRET", "visits": [{"day": 3, "why": "SECRET"}]}', '{"health": "SECRET\u0000", "lang": "de"}');
CREATE TABLE same (id int, profile jsonb);
CREATE TABLE laxer (id int, profile jsonb);
CREATE VIEW everyone AS SELECT id, profile AS document FROM people;
CREATE VIEW nested AS SELECT * FROM (SELECT * FROM everyone) e;
CREATE VIEW languages AS SELECT jsonb_extract_path_text(profile, 'lang') a, profile #>> '{lang}' b FROM people WHERE profile @> '{"lang": "de"}';
CREATE SCHEMA own;
CREATE FUNCTION own.whole(jsonb, text) RETURNS text LANGUAGE sql AS 'SELECT $1::text';
CREATE OPERATOR own.->> (LEFTARG = jsonb, RIGHTARG = text, FUNCTION = own.whole);
CREATE FUNCTION own.jsonb_extract_path_text(jsonb, text) RETURNS text LANGUAGE sql AS 'SELECT $1::text'`
	pathsPolicy = `
tables:
  people:
    columns:
      profile: {class: pii, paths: {lang: public, health: phi, visits.why: phi}}
      raw: {class: pii, paths: {lang: public, health: phi}}
  same: {columns: {profile: {class: pii, paths: {lang: public, health: phi, visits.why: phi}}}}
  laxer: {columns: {profile: {class: pii, paths: {lang: public, health: phi, visits.day: phi}}}}
`
)

func TestJSONPaths(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, pathsSchema).serve(t, pathsPolicy)
	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{purpose: "analytics", protocol: proto})
		// The two statements of each pair have one shape, and must not share an analysis.
		for _, pair := range []struct{ sql, permitted, forbidden, want string }{
			{"SELECT profile->>'KEY' FROM people", "lang", "health", "de"},
			{"SELECT profile['KEY'] FROM people", "nick", "health", `"Al"`},
			{"SELECT profile->'visits'->0->>'KEY' FROM people", "day", "why", "3"},
			{"SELECT profile #>> '{visits,0,KEY}' FROM people", "day", "why", "3"},
			{"SELECT profile::json->>'KEY' FROM people", "lang", "health", "de"},
			{"SELECT jsonb_extract_path_text(profile, 'KEY') FROM people", "lang", "health", "de"},
			{`SELECT id FROM people WHERE profile @> '{"visits": [{"KEY": 3}]}'`, "day", "why", "1"},
			{"SELECT id FROM people WHERE profile ?| ARRAY[" + strings.Repeat("'lang', ", 2000) + "'KEY']", "nick", "health", "1"},
			{"SELECT document->>'KEY' FROM nested", "lang", "health", "de"},
		} {
			for range 2 {
				c.wantRows(strings.Replace(pair.sql, "KEY", pair.permitted, 1), pair.want)
				denial := c.wantDenied(strings.Replace(pair.sql, "KEY", pair.forbidden, 1), "purpose_forbidden")
				if !strings.Contains(denial.Message, pair.forbidden+", class phi)") {
					t.Errorf("the denial does not name the path: %s", denial.Message)
				}
			}
		}
		c.wantRows("SELECT a || b FROM languages", "dede")
		if failure := c.wantError("SELECT raw->>'lang' FROM people", "22P05"); strings.Contains(errorText(failure), "SECRET") {
			t.Errorf("the error quotes another key: %s", errorText(failure))
		}

		c.wantDenied("SELECT profile OPERATOR(own.->>) 'lang' FROM people", "purpose_forbidden")
		c.exec("SET search_path = own, pg_catalog, public")
		c.wantDenied("SELECT profile->>'lang' FROM people", "purpose_forbidden")
		c.wantDenied("SELECT jsonb_extract_path_text(profile, 'lang') FROM people", "purpose_forbidden")

		writer := p.connect(t, login{purpose: "contractual", protocol: proto})
		writer.wantRows(`UPDATE people SET profile = jsonb_set(profile, '{lang}', '"de"') RETURNING profile->>'health'`, "SECRET")
		writer.wantRows("INSERT INTO same SELECT * FROM nested RETURNING id", "1")
		writer.wantDenied("INSERT INTO laxer SELECT * FROM nested", "declassifies")
	})
}
