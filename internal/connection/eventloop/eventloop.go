// Package eventloop serves many sockets from one goroutine, so that a message costs no trip through Go's scheduler.
//
// The code that it calls is ordinary blocking code. When that is about to wait, it detaches: another goroutine
// takes over the loop, and the first one finishes the call at its own pace. Three things detach a call:
//
//   - a read or write on a [Socket] that has to wait, or a long run of reads;
//   - [Session.Detach], or asking the [Session.Context] for its Done channel, as whatever waits with a context does;
//   - a watchdog, if the call has held the loop for some milliseconds.
//
// The loops need epoll. Elsewhere the Session and the Socket are nil, and their methods leave the waiting to
// the goroutine that calls them.
package eventloop

import (
	"context"
	"crypto/tls"
	"net"
	"syscall"
)

// ErrWouldBlock says that a nonblocking read has found nothing. It is a temporary [net.Error], so a [tls.Conn]
// can go on after it.
var ErrWouldBlock error = syscall.EAGAIN

// WouldBlock reports whether an error is [ErrWouldBlock] itself. One that wraps it is some other failure.
func WouldBlock(err error) bool {
	errno, ok := err.(syscall.Errno) //nolint:errorlint // as said above
	return ok && errno == syscall.EAGAIN
}

// SocketOf returns the Socket that a connection is, or that lies below its TLS, or nil.
func SocketOf(conn net.Conn) *Socket {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	socket, _ := conn.(*Socket)
	return socket
}

// Context returns a context whose Done method detaches the session.
func (s *Session) Context(parent context.Context) context.Context {
	return &sessionContext{parent, s}
}

type sessionContext struct {
	context.Context
	session *Session
}

func (c *sessionContext) Done() <-chan struct{} {
	c.session.Detach()
	return c.Context.Done()
}

// Detach is [Session.Detach] for code that has only the session's context, and is about to wait without it.
func Detach(ctx context.Context) { ctx.Done() }
