package integration

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

// urlWith is appRole's URL with other parameters than sslmode=disable.
func (e *endpoint) urlWith(parameters string) string {
	return strings.Replace(e.url(appRole), "sslmode=disable", parameters, 1)
}

func psqlCommand(t *testing.T, url, sql string) *exec.Cmd {
	t.Helper()
	path, err := sandbox.Binary("psql")
	check(t, err)
	cmd := exec.CommandContext(deadline(t), path, "-XAtw", "-d", url, "-c", sql)
	cmd.Env = append(cleanEnvironment(), "LC_ALL=C")
	return cmd
}

func wantPsqlValue(t *testing.T, url, sql, want string) {
	t.Helper()
	if got := runCommand(t, psqlCommand(t, url, sql)).ok(t); got != want {
		t.Errorf("%s\nreturned %q, want %q", sql, got, want)
	}
}

func wantLoginRefused(t *testing.T, url, sqlState string) {
	t.Helper()
	conn, err := pgconn.Connect(deadline(t), url)
	if err == nil {
		check(t, conn.Close(deadline(t)))
	}
	if outcomeOf(err) != sqlState {
		t.Errorf("the login gave %s, want SQLSTATE %s", describe(err), sqlState)
	}
}

func tlsSection(c *wiretest.Certificate) string {
	return fmt.Sprintf("tls: {cert: %q, key: %q, require: true}\n", c.CertFile, c.KeyFile)
}

func verifying(c *wiretest.Certificate) string {
	return "sslmode=verify-full&sslrootcert=" + c.CertFile
}

func TestWireTLSAndItsReload(t *testing.T) {
	t.Parallel()
	first, second := wiretest.NewCertificate(t, "first"), wiretest.NewCertificate(t, "second")
	p := newDatabase(t, wireFixture).serve(t, wireConfig+tlsSection(first))

	wantLoginRefused(t, p.url(appRole), "28000")
	wantPsqlValue(t, p.urlWith(verifying(first)), "SELECT 1", "1")
	earlier := wiretest.Login(t, p.urlWith(verifying(first)+"&sslnegotiation=direct"))

	// A renewal replaces the files and leaves the configuration alone.
	check(t, os.WriteFile(first.CertFile, []byte(readFile(t, second.CertFile)), 0o600))
	check(t, os.WriteFile(first.KeyFile, []byte(readFile(t, second.KeyFile)), 0o600))
	p.signal(t, syscall.SIGHUP)
	eventually(t, "the new certificate", func() bool {
		conn, ok := wiretest.Login(t, p.urlWith("sslmode=require")).Conn.(*tls.Conn)
		return ok && conn.ConnectionState().PeerCertificates[0].Subject.CommonName == "second"
	})
	wantPsqlValue(t, p.urlWith(verifying(second)), "SELECT 1", "1")
	earlier.Query("SELECT 1", "T, D 1, C, Z I")
}

// This test has a server of its own, with TLS and a trust line.
func TestWireLoginToTLSServer(t *testing.T) {
	t.Parallel()
	servers, other := wiretest.NewCertificate(t, "server"), wiretest.NewCertificate(t, "other")
	secure := servers.StartServer(t, "host all trusted 127.0.0.1/32 trust\n")
	setUp := createRoleSQL(appRole, "") + createRoleSQL(proxyRole, "") + createRoleSQL("trusted", "") +
		wireFixture + "GRANT CREATE ON DATABASE postgres TO " + proxyRole
	runCommand(t, psqlCommand(t, secure.SuperuserURL("postgres"), setUp)).ok(t)
	db := &database{endpoint{addr: secure.Addr(), database: "postgres"}, "postgres", secure}
	config := func(ours *wiretest.Certificate, upstreamTLS string) string {
		url := strings.Replace(db.url(proxyRole), "sslmode=disable", upstreamTLS, 1)
		return wireConfig + tlsSection(ours) + fmt.Sprintf("database: %q\n", url)
	}
	const encrypted = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"

	t.Run("one certificate", func(t *testing.T) {
		p := db.serve(t, config(servers, verifying(servers)))
		wantPsqlValue(t, p.urlWith("sslmode=prefer"), encrypted, "t")
		wantPsqlValue(t, p.urlWith(verifying(servers)+"&channel_binding=require"), encrypted, "t")
		wantAbsent(t, p.log(t), "channel binding")
	})
	t.Run("two certificates", func(t *testing.T) {
		p := db.serve(t, config(other, verifying(servers)))
		eventually(t, "the warning", func() bool { return strings.Contains(p.log(t), "same certificate and key") })
		wantContains(t, runCommand(t, psqlCommand(t, p.urlWith("sslmode=prefer"), encrypted)).stderr, "channel binding", "same certificate and key")
		wantPsqlValue(t, p.urlWith("channel_binding=disable"), encrypted, "t")
	})
	t.Run("plain upstream", func(t *testing.T) {
		wantPsqlValue(t, db.serve(t, config(other, "sslmode=disable")).urlWith("sslmode=prefer"), encrypted, "f")
	})
	t.Run("plain client", func(t *testing.T) {
		p := db.serve(t, strings.Replace(config(other, verifying(servers)), "require: true", "require: false", 1))
		wantPsqlValue(t, p.url(appRole), encrypted, "t")
		wantPsqlValue(t, "postgres://trusted@"+p.addr+"/postgres?sslmode=disable", "SELECT user", "trusted")
	})
	t.Run("server not verified", func(t *testing.T) {
		out := db.configure(t, config(servers, verifying(other))).cli(t, "serve")
		if out.exitCode == 0 {
			t.Error("serve started")
		}
		wantContains(t, out.stderr, "certificate")
	})
}

func TestWireUnixSockets(t *testing.T) {
	t.Parallel()
	dir, err := os.MkdirTemp("", "sock") // t.TempDir can be too long for a socket's address
	check(t, err)
	t.Cleanup(func() { check(t, os.RemoveAll(dir)) })
	db := newDatabase(t, wireFixture)
	db.serve(t, wireConfig+tlsSection(wiretest.NewCertificate(t, "proxy"))+fmt.Sprintf("listen: %q\nupstream: %q\n",
		filepath.Join(dir, ".s.PGSQL.6543"), filepath.Join(server.SocketDir, fmt.Sprint(".s.PGSQL.", server.Port))))

	url := fmt.Sprintf("host=%s port=6543 dbname=%s user=%s password=%s", dir, db.name, appRole, passwordOf(appRole))
	wantPsqlValue(t, url, "SELECT inet_client_addr() IS NULL", "t")
	wantContains(t, runCommand(t, psqlCommand(t, url, "SELECT email FROM people")).stderr, "purpose_missing")
}

func TestWireOtherDatabases(t *testing.T) {
	t.Parallel()
	listed, unlisted := newDatabase(t, wireFixture), newDatabase(t, wireFixture)
	p := newDatabase(t, wireFixture).serve(t, wireConfig+fmt.Sprintf("passthrough_databases: [%s]", listed.name))

	p.connect(t, login{}).wantDenied("SELECT email FROM people", "purpose_missing")
	(&endpoint{addr: p.addr, database: listed.name}).connect(t, login{}).wantRows("SELECT count(email) FROM people", "0")
	_, err := (&endpoint{addr: p.addr, database: unlisted.name}).tryConnect(t, login{})
	wantContains(t, describe(err), "consentproxy: ", "passthrough_databases")
}

func TestWireLimits(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, wireFixture).serve(t, wireConfig+"limits: {connections: 2, login_timeout: 3s, statement_size: 64KiB}")
	silent := wiretest.Dial(t, p.addr)

	eachProtocol(t, func(_ *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto}) // stays open, to fill the proxy
		c.exec("BEGIN")
		c.wantDenied("SELECT 1"+strings.Repeat(" ", 64<<10), "limit_exceeded")
		c.wantError("SELECT 1", "25P02")
		c.exec("ROLLBACK")
	})
	wantLoginRefused(t, p.url(appRole), "53300")
	silent.Expect("E 57014, EOF")
}

func TestWireCtrlCInPsql(t *testing.T) {
	t.Parallel()
	db := newDatabase(t, wireFixture)
	p := db.serve(t, wireConfig+tlsSection(wiretest.NewCertificate(t, "proxy")))
	var stderr bytes.Buffer
	psql := psqlCommand(t, p.urlWith("sslmode=require"), "SELECT pg_sleep(600)")
	psql.Stderr = &stderr
	check(t, psql.Start())

	watcher := db.superuser(t)
	eventually(t, "the statement to start", func() bool {
		return watcher.value("SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND wait_event = 'PgSleep'") == "1"
	})
	check(t, psql.Process.Signal(os.Interrupt))
	_ = psql.Wait() // it fails, as the cancelled statement did
	wantContains(t, stderr.String(), "canceling statement due to user request")
}

func TestWireDrainsOnSIGTERM(t *testing.T) {
	t.Parallel()
	p := newDatabase(t, wireFixture).serve(t, wireConfig)
	idle, open := wiretest.Login(t, p.url(appRole)), wiretest.Login(t, p.url(appRole))
	open.Query("BEGIN", "C, Z T")
	p.signal(t, syscall.SIGTERM)
	idle.Expect("E 57P01, EOF")
	open.Send(&pgproto3.Query{String: "SELECT 1"}, &pgproto3.Query{String: "COMMIT"})
	open.Expect("T, D 1, C, Z T, C COMMIT, Z I, E 57P01, EOF")
}
