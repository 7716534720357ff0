package wire

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/consentproxy/consentproxy/internal/connection/cancelable"
)

// flushDelay is how long work may hold up the messages before it. Quicker work lets them go out in one write.
const flushDelay = 2 * time.Millisecond

var errWorkDone = errors.New("wire: the work is done")

// cancellation is the cause with which a cancel request ends the Handler's work.
type cancellation struct {
	relayed       <-chan struct{} // closed once the server has acted on the request
	serverCancels uint64          // the connection's count when the request arrived
}

func (cancellation) Error() string { return cancelable.ErrCanceled.Error() }

// cancelWork ends the Handler's work, if there is any. It may be called from any goroutine.
func (c *Conn) cancelWork(relayed <-chan struct{}) {
	if stop := c.stopWork.Load(); stop != nil {
		(*stop)(cancellation{relayed, c.serverCancels.Load()})
	}
}

// runCancelable is the connection's [cancelable.Runner].
func (c *Conn) runCancelable(work func(context.Context)) error {
	for {
		err := c.watchClientDuring(work)
		request, canceled := errors.AsType[cancellation](err)
		if !canceled {
			return err
		}
		// Until the server has had the request, it could hit whatever is sent next.
		select {
		case <-request.relayed:
		case <-c.ctx.Done():
			return context.Cause(c.ctx)
		}
		if err := c.Drain(); err != nil {
			return err
		}
		hitEarlierStatement := c.serverCancels.Load() != request.serverCancels
		if !hitEarlierStatement || c.Skipping() {
			return cancelable.ErrCanceled
		}
	}
}

// watchClientDuring calls work, and returns why its context has ended early, or nil.
//
// It looks for a hang-up only once the message at hand has taken probeInterval of work, as a wait for the server
// does. So quick work costs no read, and a client may still send a statement and leave without its answer.
func (c *Conn) watchClientDuring(work func(context.Context)) (err error) {
	c.session.Detach()
	ctx, stop := context.WithCancelCause(c.ctx)
	c.stopWork.Store(&stop)
	start, watched := time.Now(), make(chan error, 1)
	watching := time.AfterFunc(min(flushDelay, probeInterval-c.atHand.worked), func() {
		gone := contain(func() error { return c.flushAndProbe(ctx.Done(), start) })
		stop(gone)
		watched <- gone
	})
	defer func() {
		c.stopWork.Store(nil)
		stop(errWorkDone)
		if cause := context.Cause(ctx); !errors.Is(cause, errWorkDone) {
			err = cause
		}
		if watching.Stop() {
			c.atHand.worked += time.Since(start)
		} else { // the watcher has the connection until it ends
			err = cmp.Or(<-watched, err)
		}
	}()
	work(ctx)
	return nil
}

// flushAndProbe runs beside work that began at start, until it is done.
func (c *Conn) flushAndProbe(done <-chan struct{}, start time.Time) error {
	// A cancel request is for the oldest unanswered statement, so the server must have that.
	if err := c.flush(); err != nil {
		return err
	}
	for finished := false; ; {
		now := time.Now()
		if c.atHand.worked, start = c.atHand.worked+now.Sub(start), now; c.atHand.worked >= probeInterval {
			c.atHand.worked = 0
			if err := c.probeClient(); err != nil {
				return err
			}
		}
		if finished {
			return nil
		}
		select {
		case <-done:
			finished = true
		case <-time.After(probeInterval - c.atHand.worked):
		}
	}
}
