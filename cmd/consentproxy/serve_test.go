package main

import (
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
)

// startServe returns a ready proxy, its configuration's path, and the URL for a client.
func startServe(t *testing.T) (p *process, configPath, url string) {
	t.Helper()
	name, err := newDatabase()
	check(t, err)
	configPath = filepath.Join(t.TempDir(), "c.yaml")
	check(t, os.WriteFile(configPath, []byte(defaultConfig), 0o600))
	p = start(t, []string{"LISTEN=127.0.0.1:0", "DATABASE=" + postgres.URL("proxy", password, name)}, "consentproxy", "serve", "--config", configPath)
	addr := p.await(t, p.stderr, `"msg":"listening","addr":"([^"]+)"`)[1]
	return p, configPath, "postgres://app:app@" + addr + "/" + name + "?sslmode=disable"
}

func TestServeLogsJSONAndStopsOnASignal(t *testing.T) {
	for _, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		t.Run(signal.String(), func(t *testing.T) {
			p, _, url := startServe(t)
			check(t, execute(url, "SELECT 1"))
			p.stop(t, signal)
			log := read(t, p.stderr)
			for line := range strings.Lines(log) {
				if !json.Valid([]byte(line)) || strings.Contains(line, password) {
					t.Errorf("log line: %s", line)
				}
			}
			for _, once := range []string{"any client may claim any purpose", `"msg":"listening"`, `"msg":"stopped"`} {
				if n := strings.Count(log, once); n != 1 {
					t.Errorf("%s is logged %d times", once, n)
				}
			}
			if out := read(t, p.stdout); out != "" {
				t.Errorf("stdout: %s", out)
			}
		})
	}
}

func TestServeReloads(t *testing.T) {
	p, configPath, url := startServe(t)
	reload := func(text, logged string) {
		t.Helper()
		check(t, os.WriteFile(configPath, []byte(text), 0o600))
		check(t, p.cmd.Process.Signal(syscall.SIGHUP))
		p.await(t, p.stderr, logged)
	}
	expectDenial := func() {
		t.Helper()
		err := execute(url, "SELECT email FROM customers")
		if denial, ok := errors.AsType[*pgconn.PgError](err); !ok || !strings.HasPrefix(denial.Message, "consentproxy: ") ||
			!strings.HasPrefix(denial.Detail, "reason: purpose_missing,") {
			t.Fatalf("got %v, want a denial for purpose_missing", err)
		}
	}
	open := strings.Replace(defaultConfig, "pii", "public", 1)
	expectDenial()

	reload(open+"mood: x\n", `reload failed.*c.yaml:6: unknown key`)
	expectDenial()
	reload(open+"  no_such_table: {default: pii}\n", `reload failed.*no_such_table`)
	expectDenial()

	reload(strings.Replace(open, "${LISTEN}", "localhost:0", 1), `(?s)needs a restart","key":"listen".*"msg":"reloaded"`)
	check(t, execute(url, "SELECT email FROM customers"))
	p.stop(t, syscall.SIGTERM)
}
