// Package fastsocket gives a TCP connection fewer and cheaper system calls, on the platforms where that is possible.
package fastsocket

import (
	"context"
	"crypto/tls"
	"net"
)

// Dial is the signature of [net.Dialer.DialContext].
type Dial = func(ctx context.Context, network, address string) (net.Conn, error)

// Dialer wraps the connections that dial makes.
func Dialer(dial Dial) Dial {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return Wrap(socket), nil
	}
}

// ExpectQuiet lets the next read wait at once if the last one took everything, where it would first try in
// vain. That can overlook one thing: a reset that came with the last bytes. So the caller must be sure that
// a write to this peer, which then fails, comes before anyone depends on the read.
func ExpectQuiet(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	if socket, ok := conn.(interface{ expectQuiet() }); ok {
		socket.expectQuiet()
	}
}
