package wire

import (
	"bytes"
	"context"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// memoryWait is how long a large statement waits for room in the budget.
	memoryWait = 30 * time.Second
	// progressBytes of a large statement must arrive in every LoginTimeout.
	progressBytes = 1 << 20
)

// dispatchStatement reads a Query or Parse whole and hands it to the Handler.
func (c *Conn) dispatchStatement(h Handler, kind byte, size int) error {
	settings := c.settings()
	bodySize := int64(size - headerSize)
	if bodySize > settings.MaxStatementBytes {
		return c.dispatchOversized(h, kind)
	}
	if size <= readBufferSize {
		msg, err := c.fromClient.peek(size)
		if err != nil {
			return err
		}
		return c.dispatchText(h, msg, false)
	}

	c.session.Detach()
	if err := c.flush(); err != nil {
		return err
	}
	if !settings.reserve(c.ctx, bodySize) {
		return c.dispatchOversized(h, kind)
	}
	defer settings.memory.Release(bodySize)
	c.stall.set(c.socket, settings.LoginTimeout)
	defer c.stall.set(c.socket, 0)

	msg, err := c.readLarge(size, settings.LoginTimeout)
	if err != nil {
		return err
	}
	c.atHand = request{kind: kind, large: msg}
	return c.dispatchText(h, msg, true)
}

func (c *Conn) dispatchText(h Handler, msg []byte, own bool) error {
	kind, body := msg[0], msg[headerSize:]
	if kind == 'P' {
		if err := c.decodeParse(body, own); err != nil {
			return err
		}
		err := h.Parse(&c.parse)
		c.parse = Parse{}
		return err
	}
	sql, rest, ok := bytes.Cut(body, nul)
	if !ok || len(rest) > 0 {
		return malformed(kind)
	}
	return h.Query(Text{sql, own})
}

func (c *Conn) dispatchOversized(h Handler, kind byte) error {
	if err := c.dropAtHand(); err != nil {
		return err
	}
	return h.Oversized(kind)
}

func (s *settings) reserve(ctx context.Context, size int64) bool {
	if size > s.MemoryBytes {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, min(memoryWait, s.LoginTimeout))
	defer cancel()
	return s.memory.Acquire(ctx, size) == nil
}

func (c *Conn) readLarge(size int, patience time.Duration) ([]byte, error) {
	stalled := time.AfterFunc(patience, func() {
		c.abort(fatal(codeCanceled, "the client stalled for %s while sending a large statement", patience))
	})
	defer stalled.Stop()
	msg := make([]byte, size)
	for piece := range slices.Chunk(msg, progressBytes) {
		if err := c.fromClient.fill(piece); err != nil {
			return nil, err
		}
		stalled.Reset(patience)
	}
	return msg, nil
}

// stallGuard bounds each write to a client that holds shared memory. One that
// stops reading blocks the server, which then never takes the large statement.
type stallGuard struct {
	mu       sync.Mutex
	patience time.Duration // zero while no memory is held
}

func (g *stallGuard) set(socket net.Conn, patience time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.patience = patience
	var deadline time.Time
	if patience > 0 {
		deadline = time.Now().Add(patience)
	}
	_ = socket.SetWriteDeadline(deadline)
}

func (g *stallGuard) extend(socket net.Conn) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.patience > 0 {
		_ = socket.SetWriteDeadline(time.Now().Add(g.patience))
	}
}

func (g *stallGuard) holding() time.Duration {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.patience
}
