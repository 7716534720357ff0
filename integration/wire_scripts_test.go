package integration

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
)

// The scripts touch nothing protected, but the proxy has something to protect.
const (
	wireFixture = "CREATE TABLE people (email text);"
	wireConfig  = "tables: {people: {subject: email, columns: {email: pii}}}\n"
)

// errorSource is where in PostgreSQL's own code an error was raised, which the proxy cannot always keep.
var (
	errorSource       = regexp.MustCompile(`\\x00F\w+\.[a-z]\\x00L\d+\\x00R\w+`)
	ignoreErrorSource = cmp.Comparer(func(x, y string) bool {
		return errorSource.ReplaceAllString(x, "") == errorSource.ReplaceAllString(y, "")
	})
)

func TestWireScriptsMatchPostgreSQL(t *testing.T) {
	t.Parallel()
	scripts, fixture := wiretest.Scripts(t, "testdata/wire")
	db, unchecked := newDatabase(t, wireFixture+fixture), newDatabase(t, fixture)
	enforcing := db.serve(t, wireConfig+fmt.Sprintf("passthrough_databases: [%s]", unchecked.name))
	observing := db.serve(t, wireConfig+"mode: observe")

	for name, way := range map[string]struct{ direct, proxied endpoint }{
		"enforce":     {db.endpoint, enforcing.endpoint},
		"observe":     {db.endpoint, observing.endpoint},
		"passthrough": {unchecked.endpoint, endpoint{addr: enforcing.addr, database: unchecked.name}},
	} {
		for _, script := range scripts {
			t.Run(name+"/"+script.Name, func(t *testing.T) {
				direct := script.Run(t, way.direct.url(appRole))
				if diff := cmp.Diff(direct, script.Run(t, way.proxied.url(appRole)), ignoreErrorSource); diff != "" {
					t.Errorf("-direct +proxy:\n%s", diff)
				}
			})
		}
	}
}

func TestWireCarriesLargeTraffic(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, wireFixture+"CREATE TABLE documents (body text)").serve(t, wireConfig)
	c := p.connect(t, login{})

	c.exec("INSERT INTO documents VALUES ('" + strings.Repeat("x", 20<<20) + "')")
	c.wantRows("SELECT length(body) FROM documents", fmt.Sprint(20<<20))
	if got := len(c.value("SELECT repeat('x', 68 << 20)")); got != 68<<20 {
		t.Errorf("a result of 68 MiB arrived with %d bytes", got)
	}

	pipeline := make([]string, 5000)
	for i := range pipeline {
		pipeline[i] = "SELECT repeat('x', 4000) -- " + strings.Repeat("y", 4000)
	}
	results, err := c.runPipeline(pipeline...)
	if err != nil || len(results) != len(pipeline) {
		t.Errorf("a pipeline of %d gave %d results and %s", len(pipeline), len(results), describe(err))
	}
}
