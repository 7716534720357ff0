package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"net"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/internal/connection/eventloop"
)

// route is one way to a server: one host, with TLS or without. An sslmode of
// prefer or allow gives a host two.
type route struct{ config pgconn.Config }

func routes(upstream *pgconn.Config) []route {
	first := route{*upstream}
	first.config.Fallbacks = nil
	all := []route{first}
	for _, fallback := range upstream.Fallbacks {
		next := first
		next.config.Host, next.config.Port, next.config.TLSConfig = fallback.Host, fallback.Port, fallback.TLSConfig
		all = append(all, next)
	}
	return all
}

func preferring(address string, all []route) []route {
	var first, rest []route
	for _, r := range all {
		if r.address() == address {
			first = append(first, r)
		} else {
			rest = append(rest, r)
		}
	}
	return append(first, rest...)
}

func (r *route) address() string {
	_, address := pgconn.NetworkAddress(r.config.Host, r.config.Port)
	return address
}

// pinned returns the route to the very machine that conn reached, since a host
// name may stand for several.
func (r *route) pinned(conn net.Conn) *route {
	exact, address := *r, conn.RemoteAddr().String()
	exact.config.LookupFunc = func(context.Context, string) ([]string, error) { return []string{address}, nil }
	return &exact
}

// dial returns a connection on which the next thing to send is a startup or
// cancel packet. pgconn does the work, because only it can load the URL's
// client certificate, and is stopped just before it would log in. The session,
// which may be nil, adopts the socket.
func (r *route) dial(ctx context.Context, session *eventloop.Session) (net.Conn, error) {
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var taken net.Conn
	config := r.config
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := r.config.DialFunc(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return session.Adopt(socket), nil
	}
	config.AfterNetConnect = func(ctx context.Context, _ *pgconn.Config, conn net.Conn) (net.Conn, error) {
		if secure, ok := conn.(*tls.Conn); ok {
			if err := secure.HandshakeContext(ctx); err != nil {
				return conn, err
			}
		}
		taken = conn
		stop() // or the host's other addresses would be tried
		return keptOpen{conn}, errors.New("taken over")
	}
	_, err := pgconn.ConnectConfig(ctx, &config)
	if taken != nil {
		return taken, nil
	}
	if attempt, ok := errors.AsType[*pgconn.ConnectError](err); ok {
		err = attempt.Unwrap() // its own text names a user who is not logging in
	}
	return nil, err
}

// keptOpen survives pgconn's clean-up.
type keptOpen struct{ net.Conn }

func (keptOpen) Close() error { return nil }

// eachHost calls visit with a connection to every host that can be reached.
func eachHost(ctx context.Context, all []route, visit func(*route, net.Conn)) {
	reached := map[string]bool{}
	for i := range all {
		r := &all[i]
		if reached[r.address()] {
			continue
		}
		conn, err := r.dial(ctx, nil)
		if err != nil {
			continue
		}
		reached[r.address()] = true
		stop := context.AfterFunc(ctx, func() { _ = conn.Close() })
		visit(r, conn)
		stop()
		_ = conn.Close()
	}
}
