//go:build linux && (amd64 || arm64)

package eventloop

import (
	"cmp"
	"syscall"
	"time"
)

const (
	// maxKept bounds the bytes that wait for the end of the round. An idle socket holds on to their memory.
	maxKept = 2 << 10
	// lingerTime is how long Close tries to send them.
	lingerTime = time.Second
)

// output is the writing side of a Socket.
type output struct {
	direction
	kept      []byte // written, but not yet sent
	failure   error  // of a send; it is final
	isQueued  bool   // the loop will send kept at the end of the round
	wantsRoom bool   // epoll has been asked to report room
}

func (out *output) write(p []byte) (int, error) {
	out.mu.Lock()
	defer out.mu.Unlock()
	if out.refusal == nil && out.failure == nil && len(out.kept)+len(p) <= maxKept && out.socket.session.loop.sendLater(out.socket, out.isQueued) {
		out.kept, out.isQueued = append(out.kept, p...), true
		return len(p), nil
	}
	sent := 0
	for out.refusal == nil && out.failure == nil {
		if out.sendKept() {
			if sent += out.send(p[sent:]); sent == len(p) {
				return sent, nil
			}
		}
		if out.failure == nil {
			out.wait()
		}
	}
	return sent, cmp.Or(out.refusal, out.failure)
}

// sendAll sends what some sockets have kept. None may be listed twice.
func sendAll(b *batch, sockets []*Socket) {
	for _, s := range sockets {
		if s.out.mu.Lock(); len(s.out.kept) > 0 {
			b.add(opWrite, s.fd, s.out.kept)
		}
	}
	outcomes := b.run()
	for _, s := range sockets {
		out := &s.out
		if len(out.kept) > 0 {
			out.dropKept(out.noteSent(outcomes[0], len(out.kept)))
			outcomes = outcomes[1:]
		}
		out.isQueued = false
		out.mu.Unlock()
	}
}

func (out *output) noteRoom() {
	out.mu.Lock()
	defer out.mu.Unlock()
	if out.wantsRoom && !out.isClosed {
		out.watchRoom(false)
	}
	out.sendKept()
	out.changed.Broadcast()
}

// linger follows close, and leaves nothing to be sent.
func (out *output) linger() {
	out.mu.Lock()
	defer out.mu.Unlock()
	for start := time.Now(); !out.sendKept() && out.failure == nil && time.Since(start) < lingerTime; {
		out.mu.Unlock()
		out.socket.session.Detach()
		time.Sleep(lingerTime / 100)
		out.mu.Lock()
	}
	out.kept = nil
}

// The methods below need mu.

// sendKept reports whether all has been sent.
func (out *output) sendKept() bool {
	out.dropKept(out.send(out.kept))
	return len(out.kept) == 0
}

func (out *output) dropKept(n int) {
	if n == len(out.kept) {
		out.kept = out.kept[:0]
	} else {
		out.kept = out.kept[n:]
	}
}

func (out *output) send(p []byte) int {
	if len(p) == 0 || out.failure != nil {
		return 0
	}
	t := newTransfer(opWrite, out.socket.fd, p)
	return out.noteSent(t.run(), len(p))
}

// noteSent returns the count of bytes. If that is less than wanted, there is a failure, or else noteRoom will be called.
func (out *output) noteSent(o outcome, wanted int) int {
	switch {
	case int(o) == wanted:
	case o < 0 && o.errno() != syscall.EAGAIN:
		out.failure = o.errno()
	default:
		out.watchRoom(true)
	}
	return int(max(o, 0))
}

func (out *output) watchRoom(on bool) {
	out.wantsRoom = on
	out.failure = cmp.Or(out.failure, out.socket.session.loop.poller.watchRoom(out.socket.fd, on))
}
