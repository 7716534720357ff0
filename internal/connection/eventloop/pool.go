//go:build linux && (amd64 || arm64)

package eventloop

import (
	"net"
	"runtime"
	"sync/atomic"
)

// Pool is a loop for every two processors. The others are left to detached calls and the rest of the program.
// A nil Pool makes nil sessions.
type Pool struct {
	loops       []*loop
	sessions    atomic.Uint64
	lastSession atomic.Pointer[Session] // for the pacers
}

// NewPool starts the loops.
func NewPool() (*Pool, error) {
	p, processors := &Pool{}, runtime.GOMAXPROCS(0)
	for range max(1, processors/2) {
		l, err := startLoop(processors == 1, &p.lastSession)
		if err != nil {
			p.Close()
			return nil, err
		}
		p.loops = append(p.loops, l)
	}
	return p, nil
}

// Close ends the loops. Their sockets must have been closed.
func (p *Pool) Close() {
	if p == nil {
		return
	}
	for _, l := range p.loops {
		l.stop()
	}
}

// NewSession returns a session on the next loop.
func (p *Pool) NewSession() *Session {
	if p == nil {
		return nil
	}
	return &Session{p.loops[p.sessions.Add(1)%uint64(len(p.loops))]}
}

// Session is some sockets whose handlers use each other's sockets, and so share a loop.
type Session struct{ loop *loop }

// Adopt takes a TCP or Unix connection away from Go's poller, and returns the [Socket] to use in its place.
// It returns conn itself if that is of another type, or if there is no descriptor to spare.
func (s *Session) Adopt(conn net.Conn) net.Conn {
	if s == nil {
		return conn
	}
	fd, err := duplicate(conn)
	if err != nil {
		return conn
	}
	socket := newSocket(s, fd, conn)
	if err := s.loop.add(socket); err != nil {
		_ = socket.Close()
		return conn
	}
	_ = conn.Close()
	return socket
}

// Detach lets the loop go on without the handler of this session that it is running, if any. It is for a handler
// that is about to wait or to work for long, and harmless from any other goroutine.
func (s *Session) Detach() {
	if s != nil {
		s.loop.detach(s)
	}
}
