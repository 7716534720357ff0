package proxy

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/url"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/database/connstring"
	"github.com/consentproxy/consentproxy/wire"
)

// topology says how the clients' server relates to the store's.
type topology uint8

const (
	oneServer    topology = iota
	severalHosts          // clients go to whichever is the primary
	ownUpstream           // clients go elsewhere, such as to a replica or a pooler
)

func topologyOf(cfg *config.Config) topology {
	database, err := pgconn.ParseConfig(cfg.Database)
	if err != nil {
		return ownUpstream
	}
	several := len(connstring.Hosts(database)) > 1
	switch _, first := pgconn.NetworkAddress(database.Host, database.Port); {
	case cfg.Upstream == "" && several:
		return severalHosts
	case cfg.Upstream == "" || cfg.Upstream == first && !several:
		return oneServer
	}
	return ownUpstream
}

// Upstream returns the address that clients are relayed to.
func (p *Proxy) Upstream() string {
	return cmp.Or(p.live.config.Load().Upstream, p.live.catalog.Primary())
}

// reachUpstream checks on a server that the store's answers say nothing about.
func (p *Proxy) reachUpstream(ctx context.Context) error {
	dialer, address := net.Dialer{Timeout: 2 * time.Second}, p.Upstream()
	conn, err := dialer.DialContext(ctx, networkOf(address), address)
	if err != nil {
		return fmt.Errorf("cannot reach the upstream server: %w", err)
	}
	return conn.Close()
}

func networkOf(address string) string {
	if filepath.IsAbs(address) {
		return "unix"
	}
	return "tcp"
}

func (p *Proxy) wireOptions(cfg *config.Config) (wire.Options, error) {
	upstream, err := upstreamOf(cfg)
	if err != nil {
		return wire.Options{}, err
	}
	options := wire.Options{
		Upstream: upstream, Preferred: p.Upstream, Admit: p.admit, Logger: p.log,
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
	if cfg.Upstream == "" {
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
