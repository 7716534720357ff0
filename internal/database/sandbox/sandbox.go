// Package sandbox runs a private, throwaway PostgreSQL server for the demo and the tests.
package sandbox

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"sync"
)

// Superuser is the name of the role that initdb creates.
const Superuser = "postgres"

const loopback = "127.0.0.1"

// Options adjusts a server. The zero value is ready to use.
type Options struct {
	// Settings are added to postgresql.conf. Values are plain text, without quotes.
	Settings map[string]string
	// HBA is lines for pg_hba.conf. They come before, and so win over, the default ones, which ask for
	// scram-sha-256 on 127.0.0.1 and on the Unix socket.
	HBA string
	// Durable leaves fsync on.
	Durable bool
}

// Postgres is a running server. Its methods are safe for concurrent use.
type Postgres struct {
	Port      int    // on 127.0.0.1
	SocketDir string // holds the Unix socket

	binDir   string
	root     string // holds every file of this server
	password string // the superuser's
	account  account
	janitor  *janitor

	mu     sync.Mutex
	server *process // nil while stopped
	closed bool
}

// Start creates a cluster and returns once it accepts connections. ctx bounds the start only:
// the server runs until Close, or until this process dies.
func Start(ctx context.Context, options Options) (*Postgres, error) {
	p, err := prepare()
	if err != nil {
		return nil, err
	}
	if err := p.createCluster(ctx, options); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	if err := p.launchOnFreePort(ctx); err != nil {
		return nil, errors.Join(err, p.Close())
	}
	return p, nil
}

// prepare finds the programs, and makes an empty place for a server.
func prepare() (*Postgres, error) {
	binDir, err := serverDir()
	if err != nil {
		return nil, err
	}
	account, err := serverAccount()
	if err != nil {
		return nil, err
	}
	root, err := makeRoot(account)
	if err != nil {
		return nil, err
	}
	janitor, err := startJanitor(root)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(root))
	}
	return &Postgres{
		SocketDir: filepath.Join(root, socketDirName),
		binDir:    binDir,
		root:      root,
		password:  rand.Text(),
		account:   account,
		janitor:   janitor,
	}, nil
}

// Addr returns the server's host:port.
func (p *Postgres) Addr() string {
	return net.JoinHostPort(loopback, strconv.Itoa(p.Port))
}

// URL returns a connection URL with sslmode=disable. An empty password is left out.
func (p *Postgres) URL(user, password, database string) string {
	u := url.URL{Scheme: "postgres", User: url.User(user), Host: p.Addr(), Path: "/" + database, RawQuery: "sslmode=disable"}
	if password != "" {
		u.User = url.UserPassword(user, password)
	}
	return u.String()
}

// SuperuserURL returns the URL with which the superuser reaches a database.
func (p *Postgres) SuperuserURL(database string) string {
	return p.URL(Superuser, p.password, database)
}

// WriteFile writes a file into the data directory, readable by the server's user alone, and returns its path.
func (p *Postgres) WriteFile(name string, data []byte) (string, error) {
	if !filepath.IsLocal(name) {
		return "", fmt.Errorf("%q is not a name inside the data directory", name)
	}
	path := filepath.Join(p.dataDir(), name)
	return path, p.account.writeFile(path, data)
}

// Close ends the server at once and removes its files. It is safe to repeat.
func (p *Postgres) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil
	}
	p.closed = true
	err := p.shutDown(immediateShutdown)
	return errors.Join(err, os.RemoveAll(p.root), p.janitor.dismiss())
}

func (p *Postgres) dataDir() string { return filepath.Join(p.root, dataDirName) }
