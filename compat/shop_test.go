package compat

import (
	"encoding/json"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

// password is every role's.
const password = "secret"

// consenting are the customers whom the purpose marketing may see. Bruno withdrew, and Dana was never asked.
var consenting = []string{"ann@example.com", "cleo@example.com"}

// endpoint is a way to one database: direct, through the proxy, or through a pooler.
type endpoint struct{ addr, database string }

func (e endpoint) url(user string) string {
	return fmt.Sprintf("postgres://%s:%s@%s/%s?sslmode=disable", user, password, e.addr, e.database)
}

// client prepares a program that finds the endpoint in libpq's variables.
func (e endpoint) client(user, path string, args ...string) program {
	host, port, _ := net.SplitHostPort(e.addr)
	return program{path: path, args: args, env: []string{
		"PGHOST=" + host, "PGPORT=" + port, "PGDATABASE=" + e.database, "PGUSER=" + user, "PGPASSWORD=" + password,
		"LC_ALL=C.UTF-8",
	}}
}

// tool prepares one of PostgreSQL's own programs.
func (e endpoint) tool(t *testing.T, user, name string, args ...string) program {
	t.Helper()
	path, err := sandbox.Binary(name)
	check(t, err)
	return e.client(user, path, args...)
}

func (e endpoint) psql(t *testing.T, user string, commands ...string) program {
	t.Helper()
	args := []string{"--no-psqlrc", "--quiet", "--no-align", "--tuples-only", "--set=ON_ERROR_STOP=1"}
	for _, command := range commands {
		args = append(args, "--command", command)
	}
	return e.tool(t, user, "psql", args...)
}

// proxy is a running `consentproxy serve`.
type proxy struct {
	endpoint
	direct endpoint
	config string
}

var listening = regexp.MustCompile(`"msg":"listening".*?"addr":"([^"]+)"`)

// serve starts a proxy before a database. The policy is a configuration without its addresses.
func serve(t *testing.T, direct endpoint, listen, databaseURL, policy string) *proxy {
	t.Helper()
	config := filepath.Join(t.TempDir(), "consentproxy.yaml")
	check(t, os.WriteFile(config, fmt.Appendf(nil, "listen: %s\ndatabase: %s\n%s", listen, databaseURL, policy), 0o600))
	log := daemon(t, binary, "serve", "--config", config)
	t.Cleanup(func() { wantAbsent(t, log(), "panic", "fatal error:") })
	awaitLog(t, log, `"msg":"listening"`)
	return &proxy{endpoint{listening.FindStringSubmatch(log())[1], direct.database}, direct, config}
}

// newDatabase makes an empty database that app owns.
func newDatabase(t *testing.T, suffix string) endpoint {
	t.Helper()
	name := strings.ToLower(regexp.MustCompile(`\W`).ReplaceAllString(t.Name(), "_")) + suffix
	check(t, execute(t.Context(), server.SuperuserURL("postgres"), "DROP DATABASE IF EXISTS "+name+" WITH (FORCE)"))
	check(t, execute(t.Context(), server.SuperuserURL("postgres"), "CREATE DATABASE "+name+" OWNER app"))
	check(t, execute(t.Context(), server.SuperuserURL(name), "GRANT CREATE ON DATABASE "+name+" TO consentproxy"))
	return endpoint{server.Addr(), name}
}

// newShop gives the test its own copy of testdata/shop.sql and of any further files, behind its own proxy.
func newShop(t *testing.T, fixtures ...string) *proxy {
	t.Helper()
	direct := newDatabase(t, "")
	for _, name := range append([]string{"shop.sql"}, fixtures...) {
		check(t, execute(t.Context(), direct.url("app"), readFile(t, "testdata/"+name)))
	}
	shop := protect(t, direct)
	for _, subject := range consenting {
		shop.command(t, "consent", "grant", subject, "marketing")
	}
	shop.command(t, "consent", "withdraw", shop.command(t, "consent", "grant", "bruno@example.com", "marketing"))
	return shop
}

// protect puts the shop's policy before a database.
func protect(t *testing.T, direct endpoint) *proxy {
	t.Helper()
	return serve(t, direct, "127.0.0.1:0", direct.url("consentproxy"), readFile(t, "testdata/policy.yaml"))
}

func (p *proxy) command(t *testing.T, args ...string) string {
	t.Helper()
	return program{path: binary, args: append([]string{"--config", p.config}, args...)}.ok(t)
}

// wantDenials holds the audit log against the reasons that the test provoked, in any order.
// It catches the denial that a client swallows, as drivers do when they probe the server.
func (p *proxy) wantDenials(t *testing.T, reasons ...string) {
	t.Helper()
	var log struct {
		Events []struct{ Reason, Statement string }
	}
	check(t, json.Unmarshal([]byte(p.command(t, "audit", "list", "--event", "rejected", "--json")), &log))
	var got []string
	for _, event := range log.Events {
		got = append(got, event.Reason)
	}
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(reasons))) {
		t.Errorf("want the denials %q, but the audit log has:", reasons)
		for _, event := range log.Events {
			t.Logf("%s: %.600s", event.Reason, event.Statement)
		}
	}
}
