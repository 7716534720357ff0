package compat

import "testing"

// python prepares a script for Debian's interpreter, the one that sees Debian's modules.
func (e endpoint) python(user, script string, args ...string) program {
	return e.client(user, "/usr/bin/python3", append([]string{"-B", "-E", "-s", "testdata/python/" + script}, args...)...)
}

// The scripts make their own assertions. Each prints its client's version.
func TestScripts(t *testing.T) {
	t.Parallel()
	python := func(script string) func(endpoint) program {
		return func(e endpoint) program { return e.python("app", script) }
	}
	const forbidden = "purpose_forbidden"
	for name, test := range map[string]struct {
		script  func(endpoint) program
		denials []string
	}{
		"psycopg2":   {python("use_psycopg2.py"), []string{forbidden}},
		"psycopg3":   {python("use_psycopg3.py"), []string{forbidden, forbidden}},
		"asyncpg":    {python("use_asyncpg.py"), []string{forbidden}},
		"django":     {python("use_django.py"), []string{forbidden}},
		"sqlalchemy": {python("use_sqlalchemy.py"), []string{forbidden}},
		"node": {func(e endpoint) program {
			return e.client("app", "node", "testdata/node/use_pg.js")
		}, []string{forbidden}},
		"jdbc": {func(e endpoint) program {
			return e.client("app", "java", "-XX:TieredStopAtLevel=1", "-cp", "/usr/share/java/postgresql.jar", "testdata/java/UseJdbc.java")
		}, []string{forbidden, forbidden}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			shop := newShop(t)
			t.Log(test.script(shop.endpoint).ok(t))
			shop.wantDenials(t, test.denials...)
		})
	}
}
