//go:build linux && (amd64 || arm64)

package eventloop

import (
	"bytes"
	"context"
	"errors"
	"io"
	"runtime"
	"sync/atomic"
	"testing"
	"time"
)

func TestNoByteIsLostWithoutIOSubmit(t *testing.T) {
	session := newSession(t)
	session.loop.batch.isSetUp = true
	echoAtRandom(t, session, "tcp")
}

func TestNoByteIsLostOnOneProcessor(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	echoAtRandom(t, newSession(t), "tcp")
}

func (s *Session) isOnLoop() bool {
	s.loop.mu.Lock()
	defer s.loop.mu.Unlock()
	return s.loop.calling == s
}

func TestWaitingWithTheContextDetaches(t *testing.T) {
	session := newSession(t)
	conn, peer := newPair(t, session, "tcp")
	ctx := session.Context(t.Context())
	var onLoop, stayed atomic.Int32
	serve(conn, 100, func(p []byte) error {
		if ctx.Err() == nil && session.isOnLoop() {
			onLoop.Add(1)
			_, cancel := context.WithTimeout(ctx, patience)
			if cancel(); session.isOnLoop() {
				stayed.Add(1)
			}
		}
		return echoOn(conn)(p)
	})
	for start := time.Now(); onLoop.Load() < 10 && time.Since(start) < patience; {
		check(t, exchange(peer, []byte("x")))
	}
	if onLoop.Load() < 10 || stayed.Load() > 0 {
		t.Errorf("%d calls came from the loop, and %d of them stayed there", onLoop.Load(), stayed.Load())
	}
}

func TestKeptBytesReachAPeerThatReadsLate(t *testing.T) {
	for name, closes := range map[string]bool{"open": false, "closed meanwhile": true} {
		t.Run(name, func(t *testing.T) {
			conn, peer := newPair(t, newSession(t), "unix")
			out, called := &SocketOf(conn).out, make(chan struct{}, 1<<20)
			serve(conn, 100, func(p []byte) error {
				defer func() { called <- struct{}{} }()
				return echoOn(conn)(p)
			})
			isStuck := func() bool {
				out.mu.Lock()
				defer out.mu.Unlock()
				return out.wantsRoom
			}
			var sent []byte
			for !isStuck() {
				sent = append(sent, byte(len(sent)))
				_, err := peer.Write(sent[len(sent)-1:])
				check(t, err)
				select {
				case <-called:
				case <-time.After(100 * time.Millisecond): // the watchdog has detached a call, whose write waits
					closes = false
				}
			}
			if closes {
				go conn.Close()
			}
			got := make([]byte, len(sent))
			if _, err := io.ReadFull(peer, got); err != nil || !bytes.Equal(got, sent) {
				t.Error(errors.Join(errors.New("bytes are missing"), err))
			}
		})
	}
}

// spinsIn counts the spins in 10,000 rounds, for which the sessions take turns.
func spinsIn(p *pacer, succeeds bool, sessions ...*Session) (spins int) {
	for i := range 10_000 {
		if p.noteRound([]*Socket{{session: sessions[i%len(sessions)]}}); p.shouldSpin() {
			p.noteSpin(succeeds)
			spins++
		}
	}
	return spins
}

func TestOnlyALoneClientWithQuickAnswersIsSpunFor(t *testing.T) {
	p, one, other := &pacer{last: new(atomic.Pointer[Session])}, &Session{}, &Session{}
	if spins := spinsIn(p, true, one, other); spins != 0 {
		t.Errorf("%d spins beside another client", spins)
	}
	if spins := spinsIn(p, false, one); spins > 25 {
		t.Errorf("%d spins for answers that are slow", spins)
	}
	if spins := spinsIn(p, true, one); spins < 10_000-longestRest {
		t.Errorf("%d spins once the answers are quick again", spins)
	}
}
