package wire

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/consentproxy/consentproxy/internal/connection/cancelable"
)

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
	// A cancel request is for the oldest unanswered statement, so the server must have that.
	if err := c.flush(); err != nil {
		return err
	}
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
	ctx, stop := context.WithCancelCause(c.ctx)
	c.stopWork.Store(&stop)
	start, probed := time.Now(), make(chan error, 1)
	probing := time.AfterFunc(probeInterval-c.atHand.worked, func() {
		gone := contain(func() error { return c.probeClientUntil(ctx.Done()) })
		stop(gone)
		probed <- gone
	})
	defer func() {
		c.stopWork.Store(nil)
		stop(errWorkDone)
		if cause := context.Cause(ctx); !errors.Is(cause, errWorkDone) {
			err = cause
		}
		if probing.Stop() {
			c.atHand.worked += time.Since(start)
		} else { // the prober has the client's reader until it ends
			c.atHand.worked, err = 0, cmp.Or(<-probed, err)
		}
	}()
	work(ctx)
	return nil
}

func (c *Conn) probeClientUntil(done <-chan struct{}) error {
	for {
		if err := c.probeClient(); err != nil {
			return err
		}
		select {
		case <-done:
			return nil
		case <-time.After(probeInterval):
		}
	}
}
