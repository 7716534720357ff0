//go:build linux && (amd64 || arm64)

package eventloop

import (
	"errors"
	"net"
	"os"
	"syscall"
	"unsafe"
)

const (
	edgeTriggered = 1 << 31 // syscall.EPOLLET is negative
	hangUpEvents  = syscall.EPOLLRDHUP | syscall.EPOLLHUP | syscall.EPOLLERR
	readEvents    = syscall.EPOLLIN | hangUpEvents
	writeEvents   = syscall.EPOLLOUT | syscall.EPOLLHUP | syscall.EPOLLERR

	// maxEvents bounds a round.
	maxEvents = 64
	// blockMillis is the longest wait that keeps the thread.
	blockMillis = 5
)

// poller is an epoll instance. The events that it returns are valid until the next wait.
type poller struct {
	fd     int
	events [maxEvents]syscall.EpollEvent

	// bell is a second instance, which Go's poller watches, and which watches the first only during park. If Go's
	// poller watched the first itself, each event would wake one of the runtime's threads.
	bell    *os.File
	bellFD  int
	rawBell syscall.RawConn
	armBell func(uintptr) bool // bound once, so that park allocates nothing
	isArmed bool
}

func newPoller() (p *poller, err error) {
	p = &poller{}
	if p.fd, err = syscall.EpollCreate1(syscall.EPOLL_CLOEXEC); err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	if p.bellFD, err = syscall.EpollCreate1(syscall.EPOLL_CLOEXEC); err != nil {
		return nil, errors.Join(os.NewSyscallError("epoll_create1", err), syscall.Close(p.fd))
	}
	nonblocking := syscall.SetNonblock(p.bellFD, true) // or NewFile would not give it to Go's poller
	p.bell, p.armBell = os.NewFile(uintptr(p.bellFD), "epoll"), p.arm
	p.rawBell, err = p.bell.SyscallConn()
	isPolled := p.bell.SetDeadline(never)
	if err := errors.Join(nonblocking, err, isPolled, control(p.bellFD, syscall.EPOLL_CTL_ADD, p.fd, syscall.EPOLLONESHOT)); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

// interrupt makes park return at once, from now on.
func (p *poller) interrupt() { _ = p.bell.SetDeadline(longAgo) }

func (p *poller) close() { _, _ = p.bell.Close(), syscall.Close(p.fd) }

func (p *poller) add(fd int) error {
	return control(p.fd, syscall.EPOLL_CTL_ADD, fd, readEvents|edgeTriggered)
}

// watchRoom says whether to report room for writing. A Unix socket would report it after each of its peer's reads.
func (p *poller) watchRoom(fd int, on bool) error {
	events := uint32(readEvents | edgeTriggered)
	if on {
		events |= syscall.EPOLLOUT
	}
	return control(p.fd, syscall.EPOLL_CTL_MOD, fd, events)
}

// poll does not wait.
func (p *poller) poll() []syscall.EpollEvent { return pollInto(p.fd, p.events[:]) }

// block waits in the kernel, which is the cheapest way. Meanwhile no other goroutine gets this one's processor.
func (p *poller) block() []syscall.EpollEvent {
	if events := p.poll(); len(events) > 0 {
		return events
	}
	n, _ := syscall.EpollWait(p.fd, p.events[:], blockMillis)
	return p.events[:max(n, 0)]
}

// park waits in Go's poller. It does so even if events are ready, which gives other goroutines their turn.
func (p *poller) park() []syscall.EpollEvent {
	p.isArmed = false
	_ = p.rawBell.Read(p.armBell)
	pollInto(p.bellFD, p.events[:1]) // disarms it
	return p.poll()
}

// arm is for [syscall.RawConn.Read], which calls it before and after its wait.
func (p *poller) arm(uintptr) (done bool) {
	if p.isArmed {
		return true
	}
	p.isArmed = true
	pollInto(p.bellFD, p.events[:1]) // with an old event left in it, it would not ring
	return control(p.bellFD, syscall.EPOLL_CTL_MOD, p.fd, syscall.EPOLLIN|syscall.EPOLLONESHOT) != nil
}

func control(epoll, operation, fd int, events uint32) error {
	return os.NewSyscallError("epoll_ctl", syscall.EpollCtl(epoll, operation, fd, &syscall.EpollEvent{Events: events, Fd: int32(fd)}))
}

// pollInto never blocks, so it need not tell the scheduler of its system call.
func pollInto(epoll int, events []syscall.EpollEvent) []syscall.EpollEvent {
	n, _, errno := syscall.RawSyscall6(syscall.SYS_EPOLL_PWAIT, uintptr(epoll), uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
	if errno != 0 {
		return nil
	}
	return events[:n]
}

// duplicate returns a second descriptor for a connection. Any type but these two may do more than its socket does.
func duplicate(conn net.Conn) (int, error) {
	var raw syscall.RawConn
	err := errors.ErrUnsupported
	switch conn := conn.(type) {
	case *net.TCPConn:
		raw, err = conn.SyscallConn()
	case *net.UnixConn:
		raw, err = conn.SyscallConn()
	}
	if err != nil {
		return 0, err
	}
	var second uintptr
	var errno syscall.Errno
	err = raw.Control(func(fd uintptr) {
		second, _, errno = syscall.Syscall(syscall.SYS_FCNTL, fd, syscall.F_DUPFD_CLOEXEC, 0)
	})
	if errno != 0 {
		return 0, errno
	}
	return int(second), err
}
