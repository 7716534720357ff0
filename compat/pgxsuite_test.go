package compat

import (
	"flag"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

var full = flag.Bool("full", false, "also run all of pgx's tests directly, and under an unrestricted purpose")

const socketPrefix = ".s.PGSQL."

const suiteHBA = `
host all pgx_md5 127.0.0.1/32 md5
host all pgx_pw  127.0.0.1/32 password
`

// The suite's roles are superusers, as in pgx's own set-up. A test of aclitem needs the oddly named one.
const suiteRoles = `
CREATE ROLE pgx_scram LOGIN SUPERUSER PASSWORD 'secret';
CREATE ROLE pgx_pw LOGIN SUPERUSER PASSWORD 'secret';
CREATE ROLE consentproxy LOGIN PASSWORD 'secret';
CREATE ROLE " tricky, ' } "" \\ test user ";
SET password_encryption = md5;
CREATE ROLE pgx_md5 LOGIN SUPERUSER PASSWORD 'secret';`

const suiteSchema = `
CREATE EXTENSION hstore;
CREATE EXTENSION ltree;
CREATE DOMAIN uint64 AS numeric(20, 0);
CREATE TABLE patients (email text);
GRANT CREATE ON DATABASE pgx_test TO consentproxy;`

// The suite never uses the classified table. It is there so that the proxy has something to protect.
const suitePolicy = `
tls: {cert: %s, key: %s}
clients: %s
tables: {patients: {subject: email, default: pii}}
`

// Each test of pgx's that passes directly must pass through the proxy, or be listed in testdata/pgx_differences.txt.
// This test is not parallel, because some of pgx's have short deadlines.
func TestPgxSuite(t *testing.T) {
	suite := buildSuite(t)
	certificate := wiretest.NewCertificate(t, "pgx")
	server := suiteServer(t, certificate)
	direct := suiteTarget{server.Addr(), server.Addr(), filepath.Join(server.SocketDir, fmt.Sprint(socketPrefix, server.Port))}

	runs := map[string]string{"no_purpose": "[]"}
	if *full {
		t.Log("direct:", suite.runAll(t, direct))
		runs["unrestricted"] = `[{user: "*", purpose: contractual}]`
	}
	for name, clients := range runs {
		t.Run(name, func(t *testing.T) {
			proxies := suiteProxies(t, certificate, clients)
			results := suite.runAll(t, proxies)
			t.Log("through the proxy:", results)
			if results.count("PASS") < 2000 {
				t.Fatal("too few tests ran")
			}

			listed := differences(t, name)
			for test := range listed {
				if results[test].verdict() != "FAIL" {
					t.Errorf("%s does not fail: take it off the list", test)
				}
			}
			for test, proxied := range results {
				if listed[test] || proxied.allPassed() {
					continue
				}
				if proxied.verdict() == "FAIL" {
					t.Logf("%s gets a second run alone, in case it missed a deadline:\n%.1500s", test, proxied.log)
					proxied = suite.runOne(t, proxies, test)
				}
				for name, verdict := range suite.runOne(t, direct, test).verdicts {
					if verdict == "PASS" && proxied.verdicts[name] != "PASS" {
						t.Errorf("%s passes directly, but not through the proxy:\n%.1500s", name, proxied.log)
					}
				}
			}
		})
	}
}

func suiteServer(t *testing.T, certificate *wiretest.Certificate) *sandbox.Postgres {
	t.Helper()
	server := certificate.StartServer(t, suiteHBA)
	check(t, execute(t.Context(), server.SuperuserURL("postgres"), suiteRoles))
	check(t, execute(t.Context(), server.SuperuserURL("postgres"), "CREATE DATABASE pgx_test"))
	check(t, execute(t.Context(), server.SuperuserURL("pgx_test"), suiteSchema))
	return server
}

// suiteProxies starts a server of its own with a proxy for each way to connect.
func suiteProxies(t *testing.T, certificate *wiretest.Certificate, clients string) suiteTarget {
	t.Helper()
	server := suiteServer(t, certificate)
	database := endpoint{server.Addr(), "pgx_test"}
	url := database.url("consentproxy")
	policy := fmt.Sprintf(suitePolicy, certificate.CertFile, certificate.KeyFile, clients)
	return suiteTarget{
		plain: serve(t, database, "127.0.0.1:0", url, policy).addr,
		// Channel binding needs TLS, with one certificate, on both legs.
		tls:    serve(t, database, "127.0.0.1:0", strings.Replace(url, "sslmode=disable", "sslmode=require", 1), policy).addr,
		socket: serve(t, database, filepath.Join(server.SocketDir, socketPrefix+"6543"), url, policy).addr,
	}
}

// differences returns the tests that are listed for one run.
func differences(t *testing.T, run string) map[string]bool {
	t.Helper()
	listed := map[string]bool{}
	for line := range strings.Lines(readFile(t, "testdata/pgx_differences.txt")) {
		fields := strings.Fields(line)
		if len(fields) == 0 || strings.HasPrefix(line, "#") {
			continue
		}
		if len(fields) < 3 {
			t.Fatalf("want a run, a test and a reason in %q", line)
		}
		if fields[0] == run {
			listed[fields[1]] = true
		}
	}
	return listed
}
