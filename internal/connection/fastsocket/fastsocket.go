// Package fastsocket makes a TCP connection's system calls without telling Go's scheduler, on Linux. They never block.
// But on a busy machine a send is often interrupted by the process that it wakes; the runtime would take that for
// a slow call, give the goroutines to another thread, and check on all threads every 20 µs for a while.
package fastsocket

import (
	"context"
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
		return wrap(socket), nil
	}
}
