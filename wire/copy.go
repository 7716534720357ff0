package wire

import (
	"errors"
	"time"
)

// relayCopies follows an operation that may start COPY FROM STDIN to its end.
// Nothing else is sent meanwhile: the server ignores a Sync during a COPY but
// answers it after one, and only its answers show where it is.
func (c *Conn) relayCopies(reply *Reply) error {
	if reply == nil || !reply.MayCopyIn {
		return nil
	}
	for {
		if err := c.await(func(p progress) bool { return p.queued == 0 || p.copyIn }); err != nil {
			return err
		}
		if c.queue.state().queued == 0 {
			return nil
		}
		if err := c.dropAtHand(); err != nil {
			return err
		}
		if err := c.relayCopyData(); err != nil {
			return err
		}
		c.needsFlush = c.unsynced // an Execute's CommandComplete is held back
	}
}

// relayCopyData returns when either side has ended the COPY.
func (c *Conn) relayCopyData() error {
	// A COPY inside a large statement keeps that statement's memory.
	var stalled *time.Timer
	patience := c.stall.holding()
	if patience > 0 {
		stalled = time.AfterFunc(patience, func() {
			c.abort(fatal(codeCanceled, "the client stalled for %s in the COPY of a large statement", patience))
		})
		defer stalled.Stop()
	}

	for c.queue.state().copyIn {
		kind, size, err := c.nextHeader()
		if errors.Is(err, errInterrupted) {
			continue
		}
		if err != nil {
			return err
		}
		if !c.queue.state().copyIn {
			return nil // the message may be the client's reaction to the failure
		}
		if err := checkHeader(kind, size); err != nil {
			return err
		}
		switch kind {
		case 'd':
			if stalled != nil {
				stalled.Reset(patience)
			}
			err = c.fromClient.stream(&c.toServer, size)
		case 'c', 'f':
			c.queue.setCopyIn(false)
			return c.fromClient.stream(&c.toServer, size)
		case 'S', 'H':
			err = c.fromClient.discard(size)
		case 'X':
			err = errClosed
		default:
			// Relaying it would run it unexamined if the COPY has just failed.
			err = fatal(codeProtocolViolation, "unexpected message type %q during COPY from stdin", kind)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
