//go:build linux && (amd64 || arm64)

package fastsocket

import (
	"io"
	"iter"
	"net"
	"sync"
	"sync/atomic"
	"syscall"
	"unsafe"
)

// tcpInq makes each read say how much is left, and count a hang-up as one byte (Linux 4.18).
const tcpInq = 36

// Wrap returns a TCP socket that takes fewer system calls. Its reads and writes never block, so they skip
// the scheduler's bookkeeping, which would wake the runtime's monitor thread after every pause.
func Wrap(socket net.Conn) net.Conn {
	tcp, ok := socket.(*net.TCPConn)
	if !ok {
		return socket
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return socket
	}
	var refused error
	if err := raw.Control(func(fd uintptr) { refused = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, tcpInq, 1) }); err != nil || refused != nil {
		return socket
	}
	d := &fastSocket{Conn: socket, raw: raw}
	d.trySend = d.send
	return d
}

type fastSocket struct {
	net.Conn
	raw      syscall.RawConn
	received atomic.Uint64 // counts the reads that brought bytes

	reading sync.Mutex
	await   func() (error, bool) // nil until the first read
	release func()
	fd      uintptr // valid unless waits is set
	waits   bool    // the next read must wait for the poller
	drained bool    // the last read left nothing, not even a hang-up
	quiet   bool
	closed  bool
	header  syscall.Msghdr
	vector  syscall.Iovec
	control struct {
		syscall.Cmsghdr
		left int32
	}

	writing sync.Mutex
	trySend func(fd uintptr) bool // bound once, so that no write allocates
	unsent  []byte
	failure syscall.Errno
	pacer   pacer
}

func (d *fastSocket) expectQuiet() { d.quiet = true }

// readiness yields whenever the socket may have become readable. It stays inside one RawConn.Read,
// because each new one forgets the wake-ups that came before it.
func (d *fastSocket) readiness(yield func(error) bool) {
	for wanted := true; wanted; {
		err := d.raw.Read(func(fd uintptr) bool {
			d.fd = fd
			wanted = yield(nil)
			return !wanted
		})
		wanted = wanted && yield(err)
	}
}

func (d *fastSocket) Read(p []byte) (int, error) {
	d.reading.Lock()
	defer d.reading.Unlock()
	if d.closed {
		return 0, net.ErrClosed
	}
	if d.await == nil {
		d.await, d.release = iter.Pull(d.readiness)
		d.waits = true
	}
	d.waits, d.quiet = d.waits || d.quiet && d.drained, false
	for len(p) > 0 {
		if d.waits {
			if err, _ := d.await(); err != nil {
				return 0, err
			}
		}
		n, errno := d.receive(p)
		switch d.waits = errno == syscall.EAGAIN; {
		case d.waits, errno == syscall.EINTR:
		case errno != 0:
			return 0, errno
		case n == 0:
			return 0, io.EOF
		default:
			d.received.Add(1)
			return n, nil
		}
	}
	return 0, nil
}

func (d *fastSocket) receive(p []byte) (int, syscall.Errno) {
	d.vector = syscall.Iovec{Base: &p[0], Len: uint64(len(p))}
	d.header = syscall.Msghdr{Iov: &d.vector, Iovlen: 1, Control: (*byte)(unsafe.Pointer(&d.control)), Controllen: uint64(unsafe.Sizeof(d.control))}
	d.control.left = 1
	n, _, errno := syscall.RawSyscall(syscall.SYS_RECVMSG, d.fd, uintptr(unsafe.Pointer(&d.header)), 0)
	d.vector.Base, d.drained = nil, errno == 0 && d.control.left == 0
	return int(n), errno
}

func (d *fastSocket) Write(p []byte) (int, error) {
	d.writing.Lock()
	defer d.writing.Unlock()
	d.unsent, d.failure = p, 0
	err := d.raw.Write(d.trySend)
	if err == nil && d.failure != 0 {
		err = d.failure
	}
	n := len(p) - len(d.unsent)
	d.unsent = nil
	return n, err
}

func (d *fastSocket) send(fd uintptr) (finished bool) {
	received := d.received.Load()
	for len(d.unsent) > 0 && d.failure == 0 {
		n, _, errno := syscall.RawSyscall6(syscall.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&d.unsent[0])), uintptr(len(d.unsent)), syscall.MSG_NOSIGNAL, 0, 0)
		switch errno {
		case 0:
			d.unsent = d.unsent[n:]
		case syscall.EINTR:
		case syscall.EAGAIN:
			return false
		default:
			d.failure = errno
		}
	}
	d.pollForAnswer(fd, received)
	return true
}

// Close takes two goroutines: the socket's own Close wakes a read, and then waits for readiness to end.
func (d *fastSocket) Close() error {
	closed := make(chan error)
	go func() { closed <- d.Conn.Close() }()
	d.reading.Lock()
	if d.closed = true; d.release != nil {
		d.release()
	}
	d.reading.Unlock()
	return <-closed
}
