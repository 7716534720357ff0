package sandbox

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

const (
	dataDirName   = "data"
	socketDirName = "run"
	oldestVersion = 14
	// longestTempDir leaves room for our names within the 103 bytes of a Unix socket's path on macOS.
	longestTempDir = 56
)

const defaultHBA = `
host  all         all 127.0.0.1/32 scram-sha-256
host  replication all 127.0.0.1/32 scram-sha-256
local all         all              scram-sha-256
`

// makeRoot creates the directory for one server's files, in the first temporary directory that suits.
func makeRoot(a account) (string, error) {
	for _, parent := range []string{os.TempDir(), "/tmp", "/var/tmp"} {
		// A comma would split unix_socket_directories.
		if !filepath.IsAbs(parent) || len(parent) > longestTempDir || strings.Contains(parent, ",") || !a.canReach(parent) {
			continue
		}
		root, err := os.MkdirTemp(parent, "consentproxy-")
		if err != nil {
			continue
		}
		if err := os.Chmod(root, 0o711); err != nil {
			return "", errors.Join(err, os.Remove(root))
		}
		return root, nil
	}
	return "", fmt.Errorf("no temporary directory suits PostgreSQL: set TMPDIR to a writable one "+
		"that every user may enter, with a path of at most %d bytes", longestTempDir)
}

func (p *Postgres) createCluster(ctx context.Context, options Options) error {
	passwordFile := filepath.Join(p.root, "password")
	err := errors.Join(
		p.account.makeDir(p.dataDir()),
		p.account.makeDir(p.SocketDir),
		p.account.writeFile(passwordFile, []byte(p.password)))
	if err != nil {
		return fmt.Errorf("prepare PostgreSQL's directory: %w", err)
	}
	if err := p.initdb(ctx, passwordFile); err != nil {
		return err
	}
	if err := p.checkVersion(); err != nil {
		return err
	}
	generated, err := os.ReadFile(filepath.Join(p.dataDir(), "postgresql.conf"))
	if err != nil {
		return err
	}
	if _, err := p.WriteFile("postgresql.conf", append(generated, p.settings(options)...)); err != nil {
		return err
	}
	_, err = p.WriteFile("pg_hba.conf", []byte(options.HBA+defaultHBA))
	return err
}

func (p *Postgres) initdb(ctx context.Context, passwordFile string) error {
	initdb, err := p.spawn("initdb", "--pgdata", p.dataDir(), "--username", Superuser, "--pwfile", passwordFile,
		"--auth", "scram-sha-256", "--encoding", "UTF8", "--no-locale", "--no-sync")
	if errors.Is(err, fs.ErrPermission) && p.account.credential != nil {
		return fmt.Errorf("PostgreSQL does not run as root, and user %s may not run the programs in %s: "+
			"open that directory and its parents to every user, or run as an ordinary user", p.account.name, p.binDir)
	}
	if err != nil {
		return err
	}
	defer p.janitor.forget()
	select {
	case <-initdb.exited:
	case <-ctx.Done():
		return errors.Join(ctx.Err(), initdb.end(smartShutdown))
	}
	if initdb.err != nil {
		return fmt.Errorf("initdb from %s failed (%w); set %s to use another installation. It said:\n%s",
			p.binDir, initdb.err, binSetting, p.logTail())
	}
	return nil
}

func (p *Postgres) checkVersion() error {
	text, err := os.ReadFile(filepath.Join(p.dataDir(), "PG_VERSION"))
	if err != nil {
		return err
	}
	version := strings.TrimSpace(string(text))
	if major, err := strconv.Atoi(version); err != nil || major < oldestVersion {
		return fmt.Errorf("%s holds PostgreSQL %s, but %d or later is needed: install a newer one and set %s to its bin directory",
			p.binDir, version, oldestVersion, binSetting)
	}
	return nil
}

var settingEscaper = strings.NewReplacer(`\`, `\\`, `'`, `''`, "\n", `\n`)

// settings returns the lines to append to postgresql.conf.
func (p *Postgres) settings(options Options) string {
	settings := map[string]string{
		"listen_addresses":        loopback,
		"unix_socket_directories": p.SocketDir,
		"logging_collector":       "off", // Red Hat turns it on, which would hide why a start failed
		"timezone":                "UTC",
	}
	if !options.Durable {
		settings["fsync"] = "off"
		settings["full_page_writes"] = "off"
	}
	maps.Copy(settings, options.Settings)
	var lines strings.Builder
	for _, name := range slices.Sorted(maps.Keys(settings)) {
		fmt.Fprintf(&lines, "%s = '%s'\n", name, settingEscaper.Replace(settings[name]))
	}
	return lines.String()
}
