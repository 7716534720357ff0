//go:build linux && (amd64 || arm64)

package eventloop

import (
	"net"
	"os"
	"sync"
	"syscall"
	"time"
)

var never, longAgo = time.Time{}, time.Unix(1, 0)

// Socket is a [net.Conn] that a loop watches. It takes one reader and one writer at a time.
type Socket struct {
	session *Session
	fd      int
	out     output
	in      input

	local, remote net.Addr
	closing       sync.Once
}

func newSocket(session *Session, fd int, original net.Conn) *Socket {
	s := &Socket{session: session, fd: fd, local: original.LocalAddr(), remote: original.RemoteAddr()}
	s.in.init(s, s.in.wake)
	s.out.init(s, s.out.changed.Broadcast)
	s.in.isReadable = true
	session.loop.busy.Add(1)
	return s
}

// Serve calls handle now, and again whenever a read would no longer block, until it returns another error than
// [ErrWouldBlock]. The calls come one at a time, as a rule from the loop. handle must not panic, and may return
// ErrWouldBlock only if its last read did.
func (s *Socket) Serve(handle func() error) error {
	if s == nil {
		return handle()
	}
	return s.in.serve(handle)
}

// SetNonblocking says whether Read returns [ErrWouldBlock] where it would wait. It is for the reader.
func (s *Socket) SetNonblocking(on bool) {
	if s != nil {
		s.in.isNonblocking = on
	}
}

func (s *Socket) Read(p []byte) (int, error) { return s.in.read(p) }

// Write may keep a few bytes until the end of the loop's round. As with the kernel's buffer, a failure to send them
// shows in a later call.
func (s *Socket) Write(p []byte) (int, error) { return s.out.write(p) }

// Close ends reads and writes at once. It gives bytes that Write has kept a moment to leave.
func (s *Socket) Close() error {
	err := net.ErrClosed
	s.closing.Do(func() {
		s.in.close()
		s.out.close()
		s.out.linger()
		s.session.loop.remove(s)
		s.session.loop.busy.Add(-1)
		err = syscall.Close(s.fd)
	})
	return err
}

// LocalAddr implements [net.Conn].
func (s *Socket) LocalAddr() net.Addr { return s.local }

// RemoteAddr implements [net.Conn].
func (s *Socket) RemoteAddr() net.Addr { return s.remote }

// SetDeadline implements [net.Conn].
func (s *Socket) SetDeadline(t time.Time) error {
	_ = s.in.setDeadline(t)
	return s.out.setDeadline(t)
}

// SetReadDeadline implements [net.Conn]. When the deadline passes, Serve calls its handler.
func (s *Socket) SetReadDeadline(t time.Time) error { return s.in.setDeadline(t) }

// SetWriteDeadline implements [net.Conn].
func (s *Socket) SetWriteDeadline(t time.Time) error { return s.out.setDeadline(t) }

// direction is what reading and writing have in common. The descriptor is used only under mu.
type direction struct {
	socket  *Socket
	mu      sync.Mutex
	refusal error // nil, os.ErrDeadlineExceeded or net.ErrClosed

	isClosed  bool
	changed   sync.Cond
	deadline  *time.Timer
	onRefusal func() // called under mu
}

func (d *direction) init(s *Socket, onRefusal func()) {
	d.socket, d.changed.L, d.onRefusal = s, &d.mu, onRefusal
}

// wait needs mu, and may return for no reason.
func (d *direction) wait() {
	d.socket.session.Detach()
	d.changed.Wait()
}

func (d *direction) setDeadline(t time.Time) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.isClosed {
		return net.ErrClosed
	}
	d.stopTimer()
	d.refusal = nil
	switch left := time.Until(t); {
	case t.IsZero():
	case left <= 0:
		d.refuse(os.ErrDeadlineExceeded)
	default:
		var timer *time.Timer
		timer = time.AfterFunc(left, func() {
			d.mu.Lock()
			defer d.mu.Unlock()
			if d.deadline == timer {
				d.refuse(os.ErrDeadlineExceeded)
			}
		})
		d.deadline = timer
	}
	return nil
}

func (d *direction) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.isClosed = true
	d.stopTimer()
	d.refuse(net.ErrClosed)
}

func (d *direction) refuse(err error) {
	d.refusal = err
	d.onRefusal()
}

func (d *direction) stopTimer() {
	if d.deadline != nil {
		d.deadline.Stop()
		d.deadline = nil
	}
}
