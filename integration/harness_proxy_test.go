package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"
)

// proxy is a configuration file and the `serve` process that runs it.
// Its endpoint leads through the proxy, and changes at each start.
type proxy struct {
	endpoint
	db         *database
	configPath string
	logPath    string
	process    *exec.Cmd     // nil while stopped
	exited     chan struct{} // closed once process has ended
}

// serve starts a proxy before the database.
func (db *database) serve(t *testing.T, config string) *proxy {
	t.Helper()
	p := db.configure(t, config)
	p.start(t)
	return p
}

// configure writes a configuration without starting the proxy.
func (db *database) configure(t *testing.T, config string) *proxy {
	t.Helper()
	dir := t.TempDir()
	p := &proxy{
		endpoint:   endpoint{database: db.name, proxied: true},
		db:         db,
		configPath: filepath.Join(dir, "consentproxy.yaml"),
		logPath:    filepath.Join(dir, "serve.log"),
	}
	p.writeConfig(t, config)
	check(t, os.WriteFile(p.logPath, nil, 0o600))
	t.Cleanup(func() {
		p.kill()
		log := p.log(t)
		wantNoCrash(t, log)
		if t.Failed() {
			t.Logf("the end of the proxy's log:\n%s", log[max(0, len(log)-2000):])
		}
	})
	return p
}

// writeConfig replaces the file. It adds the keys listen and database where the text lacks them.
func (p *proxy) writeConfig(t *testing.T, config string) {
	t.Helper()
	for key, value := range map[string]string{
		"listen":   "127.0.0.1:0",
		"database": p.db.url(proxyRole),
	} {
		if !regexp.MustCompile(`(?m)^` + key + `:`).MatchString(config) {
			config += fmt.Sprintf("\n%s: %q\n", key, value)
		}
	}
	check(t, os.WriteFile(p.configPath, []byte(config), 0o600))
}

// start runs `serve` and waits until it listens.
func (p *proxy) start(t *testing.T) {
	t.Helper()
	p.launch(t)()
}

// launch runs `serve`, and returns the wait until it listens.
func (p *proxy) launch(t *testing.T) (await func()) {
	t.Helper()
	log, err := os.OpenFile(p.logPath, os.O_WRONLY|os.O_APPEND, 0)
	check(t, err)
	defer func() { check(t, log.Close()) }()

	earlier := len(p.logged(t, "listening"))
	cmd := productCommand(context.Background(), t, "serve", "--config", p.configPath)
	cmd.Stdout, cmd.Stderr = log, log
	check(t, cmd.Start())
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = cmd.Wait() // stop reads the exit code
	}()
	p.process, p.exited = cmd, exited

	return func() {
		t.Helper()
		eventually(t, "the proxy to listen", func() bool {
			select {
			case <-exited:
				t.Fatalf("serve ended at start-up:\n%s", p.log(t))
			default:
			}
			return len(p.logged(t, "listening")) > earlier
		})
		p.addr = p.logged(t, "listening")[earlier].Addr
	}
}

func (p *proxy) signal(t *testing.T, signal syscall.Signal) {
	t.Helper()
	check(t, p.process.Process.Signal(signal))
}

// stop sends SIGTERM and expects a clean exit.
func (p *proxy) stop(t *testing.T) {
	t.Helper()
	p.signal(t, syscall.SIGTERM)
	p.awaitExit(t)
}

func (p *proxy) awaitExit(t *testing.T) {
	t.Helper()
	select {
	case <-p.exited:
	case <-time.After(patience):
		t.Fatal("serve did not end after SIGTERM")
	}
	if code := p.process.ProcessState.ExitCode(); code != 0 {
		t.Errorf("serve ended with exit code %d", code)
	}
	p.process = nil
}

// kill ends the process at once, as a power cut would.
func (p *proxy) kill() {
	if p.process != nil {
		_ = p.process.Process.Kill() // it may have ended already
		<-p.exited
		p.process = nil
	}
}

func (p *proxy) restart(t *testing.T) {
	t.Helper()
	p.stop(t)
	p.start(t)
}

// reload replaces the configuration and sends SIGHUP. Wait for its effect with eventually.
func (p *proxy) reload(t *testing.T, config string) {
	t.Helper()
	p.writeConfig(t, config)
	p.signal(t, syscall.SIGHUP)
}

// log returns all that the proxy has written, across restarts.
func (p *proxy) log(t *testing.T) string {
	t.Helper()
	return readFile(t, p.logPath)
}

// logLine is one line of the proxy's log.
type logLine struct {
	Level   string          `json:"level"`
	Msg     string          `json:"msg"`
	Addr    string          `json:"addr"`
	Reason  string          `json:"reason"`
	Purpose string          `json:"purpose"`
	DBUser  string          `json:"db_user"`
	AuditID string          `json:"audit_id"`
	Columns json.RawMessage `json:"columns"`
}

// logged returns the lines with the given message.
func (p *proxy) logged(t *testing.T, msg string) []logLine {
	t.Helper()
	var lines []logLine
	for text := range strings.Lines(p.log(t)) {
		var line logLine
		if json.Unmarshal([]byte(text), &line) == nil && line.Msg == msg {
			lines = append(lines, line)
		}
	}
	return lines
}

// cli runs one of the product's commands with this configuration.
func (p *proxy) cli(t *testing.T, args ...string) output {
	t.Helper()
	return runCommand(t, productCommand(deadline(t), t, append(args, "--config", p.configPath)...))
}

// grant records a consent and returns its id. Flags are those of `consent grant`.
func (p *proxy) grant(t *testing.T, subject, purpose string, flags ...string) string {
	t.Helper()
	return p.cli(t, append([]string{"consent", "grant", subject, purpose}, flags...)...).ok(t)
}

func (p *proxy) withdraw(t *testing.T, consentID string) {
	t.Helper()
	p.cli(t, "consent", "withdraw", consentID).ok(t)
}
