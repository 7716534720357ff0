//go:build linux && (amd64 || arm64)

package fastsocket

import (
	"io"
	"net"
	"sync"
	"syscall"
	"unsafe"
)

func wrap(socket net.Conn) net.Conn {
	tcp, ok := socket.(*net.TCPConn)
	if !ok {
		return socket
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return socket
	}
	s := &fastSocket{Conn: socket}
	s.in.init(syscall.SYS_RECVFROM, raw.Read)
	s.out.init(syscall.SYS_SENDTO, raw.Write)
	return s
}

type fastSocket struct {
	net.Conn
	in, out direction
}

func (s *fastSocket) Read(p []byte) (int, error) {
	s.in.mu.Lock()
	defer s.in.mu.Unlock()
	if len(p) == 0 {
		return 0, nil
	}
	n, err := s.in.transfer(p)
	if n == 0 && err == nil {
		err = io.EOF
	}
	return n, err
}

func (s *fastSocket) Write(p []byte) (sent int, err error) {
	s.out.mu.Lock()
	defer s.out.mu.Unlock()
	for n := 0; sent < len(p) && err == nil; sent += n {
		n, err = s.out.transfer(p[sent:])
	}
	return sent, err
}

// direction is a socket's reads, or its writes.
type direction struct {
	mu    sync.Mutex
	trap  uintptr
	retry func(func(fd uintptr) bool) error // waits in Go's poller between tries
	try   func(fd uintptr) bool             // bound once, so that no transfer allocates

	buffer []byte
	count  uintptr
	errno  syscall.Errno
}

func (d *direction) init(trap uintptr, retry func(func(uintptr) bool) error) {
	d.trap, d.retry = trap, retry
	d.try = func(fd uintptr) (isDone bool) {
		d.count, _, d.errno = syscall.RawSyscall6(d.trap, fd, uintptr(unsafe.Pointer(&d.buffer[0])), uintptr(len(d.buffer)), syscall.MSG_NOSIGNAL, 0, 0)
		return d.errno != syscall.EAGAIN
	}
}

func (d *direction) transfer(p []byte) (int, error) {
	d.buffer = p
	err := d.retry(d.try)
	switch d.buffer = nil; {
	case err != nil:
		return 0, err
	case d.errno != 0:
		return 0, d.errno
	}
	return int(d.count), nil
}
