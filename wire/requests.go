package wire

import (
	"encoding/binary"
	"time"
)

// PostgreSQL's limits on the length field of a client's message.
const (
	smallMessageLimit = 10000
	largeMessageLimit = 1<<30 - 2
)

// request is the client's message that the Handler is deciding on.
type request struct {
	kind      byte   // zero once it can no longer be forwarded
	statement bool   // it is a Describe of a statement
	unread    int    // its bytes that are still in fromClient
	large     []byte // all of it, if it was read into memory of its own

	worked time.Duration // spent in runCancelable since the last look for a hang-up
}

// relayRequests reads the client and returns why it stopped. After
// ErrWouldBlock it can be called again.
func (c *Conn) relayRequests(h Handler) (err error) {
	defer recoverInto(&err)
	for {
		if c.draining.Load() && c.Idle() {
			return errShutdown
		}
		kind, size, err := c.nextRequest()
		if err == errInterrupted { //nolint:errorlint // it is never wrapped, and this runs after every request
			continue
		}
		if err != nil {
			return err
		}
		if err := checkHeader(kind, size); err != nil {
			return err
		}
		c.atHand = request{kind: kind, unread: size}
		if err := c.dispatch(h, kind, size); err != nil {
			return err
		}
		if err := c.dropAtHand(); err != nil {
			return err
		}
	}
}

// Idle reports that all is answered and no transaction is open, so the next message starts one.
func (c *Conn) Idle() bool {
	p := c.queue.state()
	return p.queued == 0 && p.txStatus == 'I' && !p.skipping && !c.unsynced
}

// Drained reports that everything sent has been answered or skipped, so that [Conn.Drain] would not wait.
func (c *Conn) Drained() bool { return c.queue.state().queued == 0 }

func (c *Conn) dropAtHand() error {
	unread := c.atHand.unread
	c.atHand = request{}
	return c.fromClient.discard(unread)
}

func checkHeader(kind byte, size int) error {
	var limit int
	switch kind {
	case 'Q', 'P', 'B', 'F', 'd':
		limit = largeMessageLimit
	case 'D', 'E', 'C', 'c', 'f':
		limit = smallMessageLimit
	case 'S', 'H', 'X':
		limit = headerSize - 1
	default:
		return fatal(codeProtocolViolation, "invalid frontend message type %d", kind)
	}
	if size < headerSize || size-1 > limit {
		return fatal(codeProtocolViolation, "invalid length of message type %q", kind)
	}
	return nil
}

func (c *Conn) dispatch(h Handler, kind byte, size int) error {
	switch kind {
	case 'Q', 'P':
		return c.dispatchStatement(h, kind, size)
	case 'S':
		return h.Sync()
	case 'H':
		return c.requestAnswers()
	case 'X':
		if err := c.Drain(); err != nil {
			return err
		}
		return errClosed
	case 'd', 'c', 'f':
		// Outside a COPY the server ignores these. Dropping them here also
		// starves a COPY that the Handler did not announce.
		return nil
	}

	start, err := c.fromClient.peek(min(size, readBufferSize))
	if err != nil {
		return err
	}
	body := start[headerSize:]
	switch kind {
	case 'B':
		if err := c.decodeBind(body, size <= readBufferSize); err != nil {
			return err
		}
		return h.Bind(&c.bind)
	case 'E':
		portal, rowLimit, err := c.cutName(kind, body)
		if err != nil {
			return err
		}
		if len(rowLimit) != 4 {
			return malformed(kind)
		}
		return h.Execute(portal)
	case 'F':
		if len(body) < 4 {
			return malformed(kind)
		}
		return h.FunctionCall(binary.BigEndian.Uint32(body))
	}

	target, name, err := c.decodeTarget(kind, body)
	if err != nil {
		return err
	}
	if kind == 'C' {
		return h.Close(target, name)
	}
	c.atHand.statement = target == 'S'
	return h.Describe(target, name)
}
