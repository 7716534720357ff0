package wire

import (
	"errors"
	"sync/atomic"
	"time"
)

// passthrough relays a session unchanged. It follows message boundaries only so
// that a shutdown can find it idle. A Sync or Query that the server ignores
// makes it look busy, which costs no more than the DrainTimeout.
type passthrough struct {
	conn          *Conn
	owed          atomic.Int64 // ReadyForQuery messages
	inTransaction atomic.Bool
}

func (c *Conn) passThrough() error {
	p := &passthrough{conn: c}
	c.readServerWith(p.relayAnswer)
	err := c.clientSocket.Serve(p.relayRequests)
	if errors.Is(err, errServerLost) {
		select { // the server's own last words may be on their way
		case <-c.ctx.Done():
		case <-time.After(lingerTime):
		}
	}
	return err
}

func (p *passthrough) relayRequests() (err error) {
	defer recoverInto(&err)
	c := p.conn
	for {
		if c.draining.Load() && p.owed.Load() == 0 && !p.inTransaction.Load() && !c.unsynced {
			return errShutdown
		}
		kind, size, err := c.nextRequest()
		if errors.Is(err, errInterrupted) {
			continue
		}
		if err != nil {
			return err
		}
		if err := checkHeader(kind, size); err != nil {
			return err
		}
		switch kind {
		case 'Q', 'S', 'F':
			p.owed.Add(1)
			c.unsynced = false
		case 'P', 'B', 'D', 'E', 'C':
			c.unsynced = true
		case 'X':
			c.serverMayClose.Store(true)
		}
		if err := c.fromClient.stream(&c.toServer, size); err != nil {
			return err
		}
	}
}

func (p *passthrough) relayAnswer(kind byte, size int) error {
	c := p.conn
	switch kind {
	case 'Z':
		status, err := c.peekTxStatus(size)
		if err != nil {
			return err
		}
		p.inTransaction.Store(status != 'I')
		p.owed.Add(-1)
		if c.draining.Load() {
			c.interrupt()
		}
	case 'E':
		start, err := c.fromServer.peek(min(size, readBufferSize))
		if err != nil {
			return err
		}
		if isFatal(start) {
			c.serverMayClose.Store(true)
		}
	}
	return c.fromServer.stream(&c.toClient, size)
}
