package connstring

import (
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgconn"
)

// ErrStandby is why RequirePrimary passes a host over.
var ErrStandby = errors.New("the server is a standby")

// RequirePrimary replaces target_session_attrs: a standby's consents and schema may be out of date.
func RequirePrimary(config *pgconn.Config) {
	config.ValidateConnect = func(_ context.Context, conn *pgconn.PgConn) error {
		if conn.ParameterStatus("in_hot_standby") == "on" {
			return ErrStandby
		}
		return nil
	}
}

// Hosts returns the settings for each host alone, in order.
func Hosts(all *pgconn.Config) []*pgconn.Config {
	hosts := []*pgconn.Config{all.Copy()}
	hosts[0].Fallbacks = nil
	for _, next := range all.Fallbacks {
		if last := hosts[len(hosts)-1]; last.Host == next.Host && last.Port == next.Port { // with TLS, and without
			last.Fallbacks = append(last.Fallbacks, next)
			continue
		}
		host := all.Copy()
		host.Host, host.Port, host.TLSConfig, host.Fallbacks = next.Host, next.Port, next.TLSConfig, nil
		hosts = append(hosts, host)
	}
	return hosts
}
