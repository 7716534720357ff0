//go:build !linux || !(amd64 || arm64)

package eventloop

import "net"

// Pool has no loops on this platform.
type Pool struct{}

// NewPool returns an empty pool.
func NewPool() (*Pool, error) { return &Pool{}, nil }

// Close does nothing.
func (*Pool) Close() {}

// NewSession returns nil.
func (*Pool) NewSession() *Session { return nil }

// Session is always nil on this platform.
type Session struct{}

// Adopt returns conn as it is.
func (*Session) Adopt(conn net.Conn) net.Conn { return conn }

// Detach does nothing.
func (*Session) Detach() {}

// Socket is always nil on this platform.
type Socket struct{ net.Conn }

// Serve calls handle once, since its reads wait.
func (*Socket) Serve(handle func() error) error { return handle() }

// SetNonblocking does nothing.
func (*Socket) SetNonblocking(bool) {}
