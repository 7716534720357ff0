package proxy

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/wire"
)

func (p *Proxy) wireOptions(cfg *config.Config) (wire.Options, error) {
	upstream, err := upstreamOf(cfg)
	if err != nil {
		return wire.Options{}, err
	}
	options := wire.Options{
		Upstream: upstream, Admit: p.admit, Logger: p.log,
		RequireTLS: cfg.TLS.Require, AllowPasswordless: cfg.AllowPasswordless,
		MaxConnections: cfg.Limits.Connections, LoginTimeout: cfg.Limits.LoginTimeout, DrainTimeout: cfg.Limits.DrainTimeout,
		MaxStatementBytes: cfg.Limits.StatementBytes, MemoryBytes: max(cfg.Limits.MemoryBytes/messageShare, cfg.Limits.StatementBytes),
	}
	if cfg.TLS.Cert != "" {
		certificate, err := tls.LoadX509KeyPair(cfg.TLS.Cert, cfg.TLS.Key)
		if err != nil {
			return wire.Options{}, fmt.Errorf("%s: tls: cannot load %s with %s: %w", cfg.Path, cfg.TLS.Cert, cfg.TLS.Key, err)
		}
		options.TLS = &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}
	}
	return options, nil
}

// upstreamOf returns the `database` settings, sslmode among them, with the `upstream` address.
func upstreamOf(cfg *config.Config) (*pgconn.Config, error) {
	// The parser's own error may quote the password.
	invalid := fmt.Errorf("%s: `database` is not a usable connection string; check its sslmode and certificate files", cfg.Path)
	database, err := pgconn.ParseConfig(cfg.Database)
	if err != nil {
		return nil, invalid
	}
	if _, address := pgconn.NetworkAddress(database.Host, database.Port); address == cfg.Upstream {
		return database, nil
	}
	host, port, err := net.SplitHostPort(cfg.Upstream)
	if filepath.IsAbs(cfg.Upstream) {
		host, port, err = filepath.Dir(cfg.Upstream), strings.TrimPrefix(filepath.Base(cfg.Upstream), ".s.PGSQL."), nil
	}
	if _, notNumber := strconv.ParseUint(port, 10, 16); err != nil || notNumber != nil {
		return nil, fmt.Errorf("%s: `upstream` must be host:port, or a socket's path that ends in .s.PGSQL.PORT", cfg.Path)
	}
	upstream, err := pgconn.ParseConfig(withAddress(cfg.Database, host, port))
	if err != nil {
		return nil, invalid
	}
	return upstream, nil
}

func withAddress(connection, host, port string) string {
	if !strings.HasPrefix(connection, "postgres://") && !strings.HasPrefix(connection, "postgresql://") {
		return connection + " host='" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(host) + "' port=" + port
	}
	base, query, _ := strings.Cut(connection, "?")
	parameters := slices.DeleteFunc(strings.Split(query, "&"), func(parameter string) bool {
		return parameter == "" || strings.HasPrefix(parameter, "host=") || strings.HasPrefix(parameter, "port=")
	})
	return base + "?" + strings.Join(append(parameters, "host="+url.PathEscape(host), "port="+port), "&")
}

func listen(ctx context.Context, address string) (net.Listener, error) {
	network := "tcp"
	if filepath.IsAbs(address) {
		network = "unix"
		removeDeadSocket(ctx, address)
	}
	listener, err := new(net.ListenConfig).Listen(ctx, network, address)
	switch {
	case errors.Is(err, syscall.EADDRINUSE):
		return nil, fmt.Errorf("cannot listen on %s: the address is in use; stop what listens there, or choose another with `listen`", address)
	case err != nil:
		return nil, fmt.Errorf("cannot listen on %s; check `listen`: %w", address, err)
	case network == "unix": // as with PostgreSQL's own socket, the directory decides who may connect
		if err := os.Chmod(address, fs.ModePerm); err != nil {
			return nil, errors.Join(err, listener.Close())
		}
	}
	return listener, nil
}

// removeDeadSocket removes the socket file that a killed proxy has left.
func removeDeadSocket(ctx context.Context, path string) {
	if info, err := os.Lstat(path); err != nil || info.Mode()&fs.ModeSocket == 0 {
		return
	}
	if conn, err := new(net.Dialer).DialContext(ctx, "unix", path); err == nil {
		_ = conn.Close()
	} else if errors.Is(err, syscall.ECONNREFUSED) {
		_ = os.Remove(path)
	}
}
