//go:build linux && (amd64 || arm64)

package eventloop

import (
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"time"
)

const (
	// watchInterval is how often the watchdog looks. A call that it sees twice is detached.
	watchInterval = 4 * time.Millisecond
	// maxSpares bounds the goroutines that wait to lead again. Their stacks have already grown.
	maxSpares = 16
)

// loop is led by one goroutine at a time. In each round the leader waits for events, reads the sockets, calls their
// handlers, and sends what those have written. With no system call between two handlers, their code stays in the
// processor's caches.
type loop struct {
	poller       *poller
	hasOneThread bool         // GOMAXPROCS is 1
	busy         atomic.Int32 // counts the sockets that a goroutine is using, as against idle in Serve
	goroutines   sync.WaitGroup
	promotions   chan struct{} // makes a spare the leader

	// Owned by the leader.
	ready []*Socket // whose handlers this round calls
	next  int       // the first of them that is still to be called
	pacer pacer
	batch batch
	empty []*Socket // memory for the next round's unsent

	mu          sync.Mutex
	sockets     []*Socket // by descriptor
	calling     *Session  // whose handler the leader is in, or nil
	call        uint64    // changes when a call starts or is detached
	unsent      []*Socket // those written to in this round
	spares      int
	watchdog    *time.Timer
	isWatched   bool
	watchedCall uint64
	mustYield   bool
	stopped     bool
}

func startLoop(hasOneThread bool, lastSession *atomic.Pointer[Session]) (*loop, error) {
	p, err := newPoller()
	if err != nil {
		return nil, err
	}
	l := &loop{poller: p, hasOneThread: hasOneThread, promotions: make(chan struct{}, maxSpares)}
	l.pacer.last = lastSession
	l.watchdog = time.AfterFunc(watchInterval, l.watch)
	l.goroutines.Go(l.run)
	return l, nil
}

func (l *loop) stop() {
	l.mu.Lock()
	l.stopped = true
	close(l.promotions)
	l.mu.Unlock()
	l.poller.interrupt()
	l.goroutines.Wait()
	l.watchdog.Stop()
	l.poller.close()
	l.batch.close()
}

func (l *loop) add(s *Socket) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if missing := s.fd + 1 - len(l.sockets); missing > 0 {
		l.sockets = append(l.sockets, make([]*Socket, missing)...)
	}
	l.sockets[s.fd] = s
	return l.poller.add(s.fd)
}

// remove precedes the closing of a descriptor. An event that is under way may reach the next socket with that
// number, which then tries a read in vain.
func (l *loop) remove(s *Socket) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.sockets[s.fd] = nil
}

// run is each of the loop's goroutines.
func (l *loop) run() {
	for l.lead() && l.awaitPromotion() {
	}
}

// lead returns true once a call that was detached has ended, and false if the loop has been stopped.
func (l *loop) lead() bool {
	for {
		for l.next < len(l.ready) {
			socket := l.ready[l.next]
			l.ready[l.next] = nil
			l.next++
			if wasDetached := l.callHandler(socket); wasDetached {
				return true
			}
		}
		l.mu.Lock()
		unsent, mustYield, stopped := l.unsent, l.mustYield, l.stopped
		l.unsent, l.mustYield = l.empty, false
		l.mu.Unlock()
		for some := range slices.Chunk(unsent, maxEvents) {
			sendAll(&l.batch, some)
		}
		clear(unsent)
		if l.empty = unsent[:0]; stopped {
			return false
		}
		l.ready, l.next = l.ready[:0], 0
		l.receive(l.wait(mustYield))
	}
}

// receive passes events on to their sockets, and reads those whose handlers are to be called.
func (l *loop) receive(events []syscall.EpollEvent) {
	for _, event := range events {
		l.mu.Lock()
		socket := l.sockets[event.Fd]
		l.mu.Unlock()
		if socket == nil {
			continue
		}
		if event.Events&writeEvents != 0 {
			socket.out.noteRoom()
		}
		if event.Events&readEvents != 0 && socket.in.noteReadable(event.Events&hangUpEvents != 0) {
			l.ready = append(l.ready, socket)
		}
	}
	receiveAll(&l.batch, l.ready)
	l.pacer.noteRound(l.ready)
}

func (l *loop) callHandler(socket *Socket) (wasDetached bool) {
	l.mu.Lock()
	l.call++
	call := l.call
	if l.calling = socket.session; !l.isWatched {
		l.isWatched = true
		l.watchdog.Reset(watchInterval)
	}
	l.mu.Unlock()

	socket.in.runHandler()

	l.mu.Lock()
	if wasDetached = l.call != call; !wasDetached {
		l.calling = nil
	}
	l.mu.Unlock()
	return wasDetached
}

// wait returns the next round's events. It keeps its thread only while no other goroutine of the sessions may want it.
func (l *loop) wait(mustYield bool) []syscall.EpollEvent {
	if mustYield {
		runtime.Gosched() // unlike park, this tends to keep the thread, whose caches are warm
	}
	if l.hasOneThread || l.busy.Load() > 0 {
		return l.poller.park()
	}
	if events := l.pacer.spin(l.poller); len(events) > 0 {
		return events
	}
	if events := l.poller.block(); len(events) > 0 {
		return events
	}
	return l.poller.park()
}

// sendLater reports whether the leader is in a handler of a socket's session. If so, it sends what the socket
// has kept at the end of the round.
func (l *loop) sendLater(s *Socket, isQueued bool) bool {
	l.mu.Lock()
	isCalling := l.calling == s.session
	if isCalling && !isQueued {
		l.unsent = append(l.unsent, s)
	}
	l.mu.Unlock()
	return isCalling
}

func (l *loop) detach(s *Session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.calling == s {
		l.replaceLeader()
	}
}

// replaceLeader needs mu, and a leader that is in a call.
func (l *loop) replaceLeader() {
	l.calling = nil
	l.call++
	if l.spares > 0 && !l.stopped {
		l.spares--
		l.promotions <- struct{}{}
	} else {
		l.goroutines.Go(l.run)
	}
}

func (l *loop) awaitPromotion() (promoted bool) {
	l.mu.Lock()
	isWanted := l.spares < maxSpares
	if isWanted {
		l.spares++
	}
	l.mu.Unlock()
	if isWanted {
		_, promoted = <-l.promotions
	}
	return promoted
}

// watch is the watchdog. It runs for as long as the loop has work.
func (l *loop) watch() {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case l.call != l.watchedCall:
		// The runtime takes the thread from a goroutine that has not yielded for 10 ms, and then checks on
		// all threads every 20 µs for a while.
		l.mustYield = true
	case l.calling != nil:
		l.replaceLeader()
	default:
		l.isWatched = false
		return
	}
	l.watchedCall = l.call
	l.watchdog.Reset(watchInterval)
}
