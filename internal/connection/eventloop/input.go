//go:build linux && (amd64 || arm64)

package eventloop

import (
	"io"
	"syscall"
)

const (
	// aheadBytes is how much the loop reads before it calls a handler.
	aheadBytes = 1 << 10
	// bulkBytes is how much a handler may read in one call before it is detached, so that others get their turn.
	bulkBytes = 128 << 10
)

// input is the reading side of a Socket.
type input struct {
	direction
	ahead      []byte // received, but not yet read
	failure    error  // io.EOF, or that of a receive; it is final
	isReadable bool   // false once a receive has taken everything, until the next event
	hasHungUp  bool   // the end of the stream waits behind the bytes, and gets no event of its own
	isIdle     bool   // Serve waits for an event; whoever clears this runs the handler

	// Owned by the reader.
	isNonblocking bool
	bytesInCall   int
	handle        func() error
	result        chan error

	buffer [aheadBytes]byte // the memory of ahead
}

func (in *input) serve(handle func() error) error {
	in.handle, in.result = handle, make(chan error, 1)
	in.runHandler()
	return <-in.result
}

// runHandler calls the handler until it has ended, or there is nothing left for it.
func (in *input) runHandler() {
	in.bytesInCall = 0
	for isIdle := false; !isIdle; {
		if err := in.handle(); !WouldBlock(err) {
			in.result <- err
			return
		}
		in.mu.Lock()
		if isIdle = len(in.ahead) == 0 && !in.isReadable && in.refusal == nil; isIdle {
			in.isIdle = true
			in.socket.session.loop.busy.Add(-1)
		}
		in.mu.Unlock()
	}
}

// noteReadable reports whether the caller has to run the handler.
func (in *input) noteReadable(hasHungUp bool) (wasIdle bool) {
	in.mu.Lock()
	in.isReadable, in.hasHungUp = true, in.hasHungUp || hasHungUp
	wasIdle = in.leaveIdle()
	in.mu.Unlock()
	return wasIdle
}

// wake needs mu.
func (in *input) wake() {
	if in.leaveIdle() {
		go in.runHandler()
	}
}

// leaveIdle needs mu. If the socket is not idle, it wakes the read that may be waiting.
func (in *input) leaveIdle() (wasIdle bool) {
	if !in.isIdle {
		in.changed.Broadcast()
		return false
	}
	in.isIdle = false
	in.socket.session.loop.busy.Add(1)
	return true
}

func (in *input) read(p []byte) (int, error) {
	if in.bytesInCall >= bulkBytes {
		in.socket.session.Detach()
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	for in.refusal == nil && len(p) > 0 {
		n := copy(p, in.ahead)
		if in.ahead = in.ahead[n:]; n < len(p) && in.isReadable && in.failure == nil {
			rest := newTransfer(opRead, in.socket.fd, p[n:])
			n += in.noteReceived(rest.run(), len(p)-n)
		}
		switch {
		case n > 0:
			in.bytesInCall += n
			return n, nil
		case in.failure != nil:
			return 0, in.failure
		case in.isNonblocking:
			return 0, ErrWouldBlock
		}
		in.wait()
	}
	return 0, in.refusal
}

// receiveAll reads ahead for sockets whose handlers the caller is to run.
func receiveAll(b *batch, sockets []*Socket) {
	for _, s := range sockets {
		if s.in.mu.Lock(); !s.in.isClosed {
			b.add(opRead, s.fd, s.in.buffer[:])
		}
	}
	outcomes := b.run()
	for _, s := range sockets {
		if in := &s.in; !in.isClosed {
			in.ahead, outcomes = in.buffer[:in.noteReceived(outcomes[0], aheadBytes)], outcomes[1:]
		}
		s.in.mu.Unlock()
	}
}

// noteReceived needs mu, and returns the count of bytes.
func (in *input) noteReceived(o outcome, room int) int {
	switch {
	case o > 0:
		// On a stream, a read that leaves room has taken everything: see epoll(7).
		in.isReadable = int(o) == room || in.hasHungUp
		return int(o)
	case o == 0:
		in.failure = io.EOF
	case o.errno() == syscall.EAGAIN:
		in.isReadable = false
	default:
		in.failure = o.errno()
	}
	return 0
}
