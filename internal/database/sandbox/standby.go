package sandbox

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Standby starts a streaming replica. It restarts this server to copy its files, since not every
// installation has pg_basebackup.
func (p *Postgres) Standby(ctx context.Context) (*Postgres, error) {
	standby, err := prepare()
	if err != nil {
		return nil, err
	}
	standby.password = p.password
	if err := p.Stop(); err != nil {
		return nil, errors.Join(err, standby.Close())
	}
	if err = errors.Join(standby.copyCluster(p), p.Restart()); err == nil {
		err = standby.launchOnFreePort(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, standby.Close())
	}
	return standby, nil
}

func (p *Postgres) copyCluster(primary *Postgres) error {
	files := os.DirFS(primary.dataDir())
	err := fs.WalkDir(files, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() {
			return p.account.makeDir(filepath.Join(p.dataDir(), name))
		}
		content, err := fs.ReadFile(files, name)
		if err == nil {
			_, err = p.WriteFile(name, content)
		}
		return err
	})
	if err != nil {
		return err
	}
	settings := fmt.Sprintf("unix_socket_directories = '%s'\nwal_retrieve_retry_interval = 100\nprimary_conninfo = 'host=%s port=%d user=%s password=%s'\n",
		settingEscaper.Replace(p.SocketDir), loopback, primary.Port, Superuser, p.password)
	_, unwritten := p.WriteFile("postgresql.auto.conf", []byte(settings))
	_, unmarked := p.WriteFile("standby.signal", nil)
	return errors.Join(unwritten, unmarked, p.account.makeDir(p.SocketDir))
}
