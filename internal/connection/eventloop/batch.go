//go:build linux && (amd64 || arm64)

package eventloop

import (
	"syscall"
	"unsafe"
)

// minBatch is the fewest transfers that are worth a batch's two system calls.
const minBatch = 3

// The values of IOCB_CMD_PREAD and IOCB_CMD_PWRITE.
const (
	opRead  = 0
	opWrite = 1
)

// transfer is a read or write that does not block. It is laid out as Linux's struct iocb.
type transfer struct {
	index  uint64
	_      [2]uint32
	op     uint16
	_      int16
	fd     uint32
	buffer *byte
	length uint64
	_      [3]uint64
}

func newTransfer(op uint16, fd int, p []byte) transfer {
	return transfer{op: op, fd: uint32(fd), buffer: &p[0], length: uint64(len(p))}
}

// outcome is a count of bytes, or a negated errno.
type outcome int64

func (o outcome) errno() syscall.Errno { return syscall.Errno(max(-o, 0)) }

// run makes the transfer by itself. Since that never blocks, the scheduler need not be told.
func (t *transfer) run() outcome {
	trap := uintptr(syscall.SYS_RECVFROM)
	if t.op == opWrite {
		trap = syscall.SYS_SENDTO
	}
	n, _, errno := syscall.RawSyscall6(trap, uintptr(t.fd), uintptr(unsafe.Pointer(t.buffer)), uintptr(t.length), syscall.MSG_DONTWAIT|syscall.MSG_NOSIGNAL, 0, 0)
	if errno != 0 {
		return -outcome(errno)
	}
	return outcome(n)
}

// batch makes a round's transfers in one io_submit(2), which on sockets is synchronous. A send wakes the peer, and
// the kernel tends to switch to that when the system call returns: so once for a batch, not once for each send.
// Where io_submit is not to be had, the transfers are made one by one.
type batch struct {
	context   uintptr // 0 if there is none
	isSetUp   bool    // io_setup has been tried
	count     int
	transfers [maxEvents]transfer
	pointers  [maxEvents]*transfer
	outcomes  [maxEvents]outcome
	events    [maxEvents]struct { // Linux's struct io_event
		index, _   uint64
		outcome, _ outcome
	}
}

// add takes up to maxEvents transfers.
func (b *batch) add(op uint16, fd int, p []byte) {
	t := &b.transfers[b.count]
	*t = newTransfer(op, fd, p)
	t.index, b.pointers[b.count] = uint64(b.count), t
	b.count++
}

// run empties the batch, and returns the outcomes in the order of add.
func (b *batch) run() []outcome {
	outcomes, submitted := b.outcomes[:b.count], 0
	if b.count >= minBatch {
		submitted = b.submit()
	}
	for i := range outcomes {
		// An error may be one of io_submit's own. One of the socket's shows again, or as the end of the stream.
		if i >= submitted || outcomes[i] < 0 && outcomes[i].errno() != syscall.EAGAIN {
			outcomes[i] = b.transfers[i].run()
		}
		b.transfers[i].buffer = nil
	}
	b.count = 0
	return outcomes
}

// submit returns how many of the transfers it has made.
func (b *batch) submit() int {
	if !b.isSetUp { // not sooner, since giving a context back takes the kernel many milliseconds
		b.isSetUp = true
		_, _, _ = syscall.Syscall(syscall.SYS_IO_SETUP, maxEvents, uintptr(unsafe.Pointer(&b.context)), 0)
	}
	if b.context == 0 {
		return 0
	}
	submitted, _, errno := syscall.RawSyscall6(syscall.SYS_IO_SUBMIT, b.context, uintptr(b.count), uintptr(unsafe.Pointer(&b.pointers)), 0, 0, 0)
	if errno != 0 {
		return 0
	}
	for left := submitted; left > 0; {
		n, _, errno := syscall.RawSyscall6(syscall.SYS_IO_GETEVENTS, b.context, left, left, uintptr(unsafe.Pointer(&b.events)), 0, 0)
		if errno == syscall.EINTR {
			continue
		} else if errno != 0 {
			panic("eventloop: io_getevents: " + errno.Error()) // its arguments are wrong, and what was sent is unknown
		}
		for _, event := range b.events[:n] {
			b.outcomes[event.index] = event.outcome
		}
		left -= n
	}
	return int(submitted)
}

func (b *batch) close() {
	if b.context != 0 {
		_, _, _ = syscall.Syscall(syscall.SYS_IO_DESTROY, b.context, 0, 0)
	}
}
