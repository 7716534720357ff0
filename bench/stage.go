package main

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

// stage is the servers of one run.
type stage struct {
	options
	dir                    string
	postgres               *sandbox.Postgres
	catalogs               *catalogServer
	direct, bouncer, proxy endpoint
	versions               string
	closers                *closers
	close                  func()
	done                   map[string]bool // the steps of set-up that once has run
}

func newStage(o options) *stage {
	s := &stage{options: o, catalogs: &catalogServer{}, closers: &closers{}, done: map[string]bool{}}
	s.close = s.closers.mark()
	s.closers.add(s.catalogs.close)
	return s
}

// once runs a step of set-up that several lines, or both builds, share.
func (s *stage) once(name string, step func() error) error {
	if s.done[name] {
		return nil
	}
	s.done[name] = true
	return step()
}

// endpoint is a way to a database.
type endpoint struct {
	addr, database string
	pid            int
}

func (e endpoint) url(user string) string {
	return "postgres://" + user + ":bench@" + e.addr + "/" + e.database + "?sslmode=disable"
}

var serverSettings = map[string]string{"shared_buffers": "1GB", "max_wal_size": "8GB", "checkpoint_timeout": "1h", "autovacuum": "off"}

func (s *stage) open(ctx context.Context) (err error) {
	if s.dir, err = os.MkdirTemp("", "bench-"); err != nil {
		return err
	}
	s.closers.add(func() { _ = os.RemoveAll(s.dir) })
	s.postgres, err = sandbox.Start(ctx, sandbox.Options{Durable: true, Settings: serverSettings})
	if err != nil {
		return err
	}
	s.closers.add(func() { _ = s.postgres.Close() })
	s.direct = endpoint{addr: s.postgres.Addr(), database: "bench"}
	if _, err := s.admin(ctx, "postgres", "CREATE DATABASE bench"); err != nil {
		return err
	}
	if _, err := pgbenchCommand(ctx, "", []string{"-iq", "--scale", strconv.Itoa(max(1, 16*s.rows/1_000_000)), s.postgres.SuperuserURL("bench")}); err != nil {
		return err
	}
	if _, err := s.admin(ctx, "bench", roles, "GRANT CREATE ON DATABASE bench TO proxy", s.tablesSQL()); err != nil {
		return err
	}
	if s.proxy, err = s.startProxy(ctx, "bench", ""); err != nil {
		return err
	}
	_, err = s.admin(ctx, "bench", addConsents(1, s.rows), rowSecurity, "VACUUM ANALYZE", "CHECKPOINT")
	return err
}

// configure writes a configuration, and returns its path and where it listens.
func (s *stage) configure(database, settings string) (path string, at endpoint, err error) {
	return s.configureBefore(s.postgres.URL("proxy", "bench", database), database, settings)
}

// configureBefore is configure for the database at a URL.
func (s *stage) configureBefore(url, database, settings string) (path string, at endpoint, err error) {
	at.database = database
	if at.addr, err = freeAddr(); err != nil {
		return "", at, err
	}
	path = filepath.Join(s.dir, "consentproxy.yaml")
	return path, at, os.WriteFile(path, fmt.Appendf(nil, "listen: %s\ndatabase: %s\n%s", at.addr, url, settings), 0o600)
}

func (s *stage) startProxy(ctx context.Context, database, more string) (endpoint, error) {
	return s.startProxyWith(ctx, database, more+policy)
}

func (s *stage) startProxyWith(ctx context.Context, database, settings string) (endpoint, error) {
	return s.startProxyBefore(ctx, s.postgres.URL("proxy", "bench", database), database, settings)
}

func (s *stage) startProxyBefore(ctx context.Context, url, database, settings string) (endpoint, error) {
	path, at, err := s.configureBefore(url, database, settings)
	if err != nil {
		return at, err
	}
	at.pid, err = s.daemon(ctx, `"msg":"listening"`, s.binary, "serve", "--config", path)
	return at, err
}

// startBouncer sets server_lifetime to 0: otherwise PgBouncer hands out warm backends, and seems faster than no hop at all.
func (s *stage) startBouncer(ctx context.Context) error {
	binary, _ := exec.LookPath("pgbouncer")
	binary = cmp.Or(binary, "/usr/sbin/pgbouncer")
	version, err := exec.CommandContext(ctx, binary, "--version").Output()
	if err != nil {
		return fmt.Errorf("install PgBouncer (apt-get install pgbouncer): %w", err)
	}
	rows, err := s.admin(ctx, "postgres", `SELECT string_agg(format('"%s" "%s"', rolname, rolpassword), E'\n'), split_part(current_setting('server_version'), ' ', 1)
		FROM pg_authid WHERE rolname IN ('app', 'mailer', 'portal')`)
	if err != nil {
		return err
	}
	s.versions = "PostgreSQL " + string(rows[0][1]) + ", " + strings.SplitN(string(version), "\n", 2)[0]
	s.bouncer.database = s.direct.database
	if s.bouncer.addr, err = freeAddr(); err != nil {
		return err
	}
	_, port, _ := net.SplitHostPort(s.bouncer.addr)
	users, path := filepath.Join(s.dir, port+".txt"), filepath.Join(s.dir, port+".ini")
	settings := fmt.Sprintf("[databases]\n%s = host=127.0.0.1 port=%d\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = %s\nunix_socket_dir =\n"+
		"pool_mode = session\nserver_lifetime = 0\nserver_reset_query =\nlog_connections = 0\nlog_disconnections = 0\n"+
		"auth_type = scram-sha-256\nauth_file = %s\n", s.bouncer.database, s.postgres.Port, port, users)
	if os.Geteuid() == 0 {
		settings += "user = nobody\n"
	}
	if err := cmp.Or(os.Chmod(s.dir, 0o755), os.WriteFile(users, append(rows[0][0], '\n'), 0o644), os.WriteFile(path, []byte(settings), 0o644)); err != nil {
		return err
	}
	s.bouncer.pid, err = s.daemon(ctx, "process up", binary, path)
	return err
}

// daemon starts a server with its log in a file, and waits for a line there.
func (s *stage) daemon(ctx context.Context, ready, binary string, args ...string) (pid int, err error) {
	log, err := os.CreateTemp(s.dir, "log")
	if err != nil {
		return 0, err
	}
	defer log.Close()
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Stderr = log
	if err := cmd.Start(); err != nil {
		return 0, err
	}
	running, exited := context.WithCancel(ctx)
	var waiting sync.WaitGroup
	waiting.Go(func() { _ = cmd.Wait(); exited() })
	s.closers.add(func() { _ = cmd.Process.Kill(); waiting.Wait() })
	var said []byte
	for deadline, isOver := time.Now().Add(2*time.Minute), false; !isOver; time.Sleep(10 * time.Millisecond) {
		isOver = running.Err() != nil || time.Now().After(deadline)
		if said, _ = os.ReadFile(log.Name()); strings.Contains(string(said), ready) {
			return cmd.Process.Pid, nil
		}
	}
	return 0, fmt.Errorf("%s did not start: %s", binary, said)
}

func freeAddr() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", err
	}
	return listener.Addr().String(), listener.Close()
}

// residentKiB returns a process's memory.
func residentKiB(ctx context.Context, pid int) (int, error) {
	out, err := exec.CommandContext(ctx, "ps", "-o", "rss=", "-p", strconv.Itoa(pid)).Output()
	if err != nil {
		return 0, fmt.Errorf("ps: %w", err)
	}
	return strconv.Atoi(strings.TrimSpace(string(out)))
}
