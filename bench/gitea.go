package main

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"text/template"
	"time"
)

const (
	// Gitea is installed and configured as for `make apps`.
	giteaInstaller = "compat/apps/install.sh"
	giteaSettings  = "compat/apps/testdata/gitea/app.ini"

	// A table cannot be classified before it exists.
	giteaPolicy = "clients: [{user: app, purpose: contractual}]\ntables: {}"
	// nobody is the user who runs Gitea in root's place, which it refuses.
	nobody = 65534
)

func (s *stage) giteaLine() line {
	return s.ratio("`gitea migrate` on an empty database", "direct", "≤ 2", s.migrations(true), s.migrations(false))
}

// migrations times the whole command, on a new database and through a new proxy in each round.
func (s *stage) migrations(proxied bool) gauge {
	return gauge{milliseconds, func(ctx context.Context) (round, error) {
		install := exec.CommandContext(ctx, giteaInstaller, "gitea")
		install.Stderr = os.Stderr
		binDir, err := install.Output()
		if err != nil {
			return nil, fmt.Errorf("%s: %w", giteaInstaller, err)
		}
		there, err := s.onCatalogServer(ctx, "gitea")
		return func(ctx context.Context) (float64, error) {
			return there.migrate(ctx, strings.TrimSpace(string(binDir)), proxied)
		}, err
	}}
}

func (s *stage) migrate(ctx context.Context, binDir string, proxied bool) (float64, error) {
	defer s.closers.mark()()
	at := s.direct
	_, err := s.admin(ctx, "postgres", "DROP DATABASE IF EXISTS gitea WITH (FORCE)", "CREATE DATABASE gitea OWNER app", "GRANT CREATE ON DATABASE gitea TO proxy")
	if err == nil && proxied {
		at, err = s.startProxyWith(ctx, at.database, giteaPolicy)
	}
	if err != nil {
		return 0, err
	}
	home, err := os.MkdirTemp("", "bench-gitea-")
	if err != nil {
		return 0, err
	}
	defer os.RemoveAll(home)
	settings := filepath.Join(home, "app.ini")
	if err := configureGitea(settings, at); err != nil {
		return 0, err
	}
	cmd := exec.CommandContext(ctx, filepath.Join(binDir, "gitea"), "--work-path", home, "--config", settings, "migrate")
	cmd.Dir, cmd.Env = home, []string{"HOME=" + home, "PATH=" + binDir + ":/usr/bin:/bin"}
	if os.Geteuid() == 0 {
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
		if err := cmp.Or(os.Chown(home, nobody, nobody), os.Chown(settings, nobody, nobody)); err != nil {
			return 0, err
		}
	}
	start := time.Now()
	if out, err := cmd.CombinedOutput(); err != nil {
		return 0, fmt.Errorf("gitea migrate: %w: %s", err, out)
	}
	elapsed := time.Since(start)
	_, err = s.admin(ctx, at.database, `SELECT FROM "user", email_address, version`)
	return elapsed.Seconds() * 1e3, err
}

func configureGitea(path string, at endpoint) error {
	settings, err := template.ParseFiles(giteaSettings)
	if err != nil {
		return err
	}
	type database struct{ Port, Name, User string }
	_, port, _ := net.SplitHostPort(at.addr)
	var text strings.Builder
	if err := settings.Execute(&text, struct {
		Dir, Password string
		Port          int // for HTTP, which a migration does not serve
		Database      database
	}{Dir: filepath.Dir(path), Password: "bench", Database: database{port, at.database, "app"}}); err != nil {
		return err
	}
	return os.WriteFile(path, []byte(text.String()), 0o600)
}
