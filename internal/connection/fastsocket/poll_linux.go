//go:build linux && (amd64 || arm64)

package fastsocket

import (
	"runtime"
	"sync/atomic"
	"syscall"
	"time"
	"unsafe"
)

const (
	// patience is how long a writer polls for its answer. A slower answer gains too little from it.
	patience = 150 * time.Microsecond
	// loneExchange is the writes of one client's round trip. With a third, to the store, two processes
	// work at once, and polling would take a core from them.
	loneExchange = 2
	// loneStreak is how many such round trips in a row show that no other client is busy.
	loneStreak = 16
	// longestRest is the most writes that go without a poll, after polls in vain.
	longestRest = 1024
)

var writes atomic.Uint64

// pacer decides after which writes a socket polls for the answer. Putting a thread to sleep and waking it
// costs a lone client more than all else that the proxy does; with more clients the thread has other work.
type pacer struct {
	lastWrite uint64
	streak    int
	rest      int // writes still to go without a poll
	nextRest  int
}

// polls is told the number of each of the socket's writes among those of the process.
func (p *pacer) polls(write uint64) bool {
	if p.streak++; write-p.lastWrite > loneExchange {
		p.streak = 0
	}
	p.lastWrite = write
	if p.rest > 0 {
		p.rest--
		return false
	}
	return p.streak >= loneStreak
}

func (p *pacer) polled(answered bool) {
	if answered {
		p.nextRest /= 2
	} else {
		p.rest, p.nextRest = p.nextRest, min(2*p.nextRest+1, longestRest)
	}
}

// pollForAnswer only passes time: it reads nothing, and the reader is woken as ever.
func (d *fastSocket) pollForAnswer(fd uintptr, received uint64) {
	if !d.pacer.polls(writes.Add(1)) || runtime.GOMAXPROCS(0) == 1 {
		return
	}
	const pollIn = 1
	request := struct {
		fd              int32
		wanted, present int16
	}{fd: int32(fd), wanted: pollIn}
	answered := false
	for start := time.Now(); !answered && time.Since(start) < patience; {
		var noWait syscall.Timespec
		ready, _, _ := syscall.RawSyscall6(syscall.SYS_PPOLL, uintptr(unsafe.Pointer(&request)), 1, uintptr(unsafe.Pointer(&noWait)), 0, 0, 0)
		answered = ready != 0 || d.received.Load() != received
	}
	d.pacer.polled(answered)
}
