//go:build linux && (amd64 || arm64)

package eventloop

import (
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// spinTime is how long the loop spins for an event. A later one gains too little from it.
	spinTime = 150 * time.Microsecond
	// loneStreak is how many calls in a row for one session show that no other is busy.
	loneStreak = 32
	// longestRest is the most waits that go without spinning, after spins in vain.
	longestRest = 1024
)

// pacer decides when the loop spins before it sleeps. Putting a thread to sleep and waking it costs a lone
// client more than all else that the proxy does; with more clients, they need the processor.
type pacer struct {
	last     *atomic.Pointer[Session] // the session that any loop has served last
	streak   int
	rest     int // waits still to go without spinning
	nextRest int
}

func (p *pacer) noteRound(ready []*Socket) {
	for _, socket := range ready {
		if p.streak++; p.last.Load() != socket.session {
			p.last.Store(socket.session)
			p.streak = 0
			return
		}
	}
}

// spin returns the events that come within spinTime, if they are worth spinning for.
func (p *pacer) spin(source *poller) (events []syscall.EpollEvent) {
	if !p.shouldSpin() {
		return nil
	}
	for start := time.Now(); len(events) == 0 && time.Since(start) < spinTime; {
		events = source.poll()
	}
	p.noteSpin(len(events) > 0)
	return events
}

func (p *pacer) shouldSpin() bool {
	if p.rest > 0 {
		p.rest--
		return false
	}
	return p.streak >= loneStreak
}

func (p *pacer) noteSpin(succeeded bool) {
	if succeeded {
		p.nextRest /= 2
	} else {
		p.rest, p.nextRest = p.nextRest, min(2*p.nextRest+1, longestRest)
	}
}
