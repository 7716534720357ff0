package wire

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/eventloop"
)

const (
	// probeInterval is how often a wait for the server looks for a client that has gone.
	probeInterval = 500 * time.Millisecond
	// probeTime is how long such a look reads.
	probeTime = 5 * time.Millisecond
)

var errInterrupted = errors.New("wire: interrupted")

// interrupt wakes the goroutine that reads the client, if it is waiting for a
// message, to look at the connection's state again.
func (c *Conn) interrupt() {
	_ = c.socket.SetReadDeadline(time.Unix(1, 0))
}

// nextHeader waits for the client's next message, or returns errInterrupted.
func (c *Conn) nextHeader() (kind byte, size int, err error) {
	if c.ctx.Err() != nil {
		return 0, 0, context.Cause(c.ctx)
	}
	c.interruptible = true
	kind, size, err = c.fromClient.header()
	c.interruptible = false
	return kind, size, err
}

// nextRequest is nextHeader between two requests. On an event loop it does not
// wait, but returns ErrWouldBlock for the socket's Serve.
func (c *Conn) nextRequest() (kind byte, size int, err error) {
	c.clientSocket.SetNonblocking(true)
	kind, size, err = c.nextHeader()
	c.clientSocket.SetNonblocking(false)
	return kind, size, err
}

func (c *Conn) readClient(p []byte) (int, error) {
	if err := c.flush(); err != nil {
		return 0, err
	}
	for c.ctx.Err() == nil {
		n, err := c.client.Read(p)
		if n > 0 {
			c.receipts++
			return n, nil
		}
		if eventloop.WouldBlock(err) {
			return 0, err
		}
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return 0, errClosed
		}
		_ = c.socket.SetReadDeadline(time.Time{})
		if c.interruptible {
			return 0, errInterrupted
		}
	}
	return 0, context.Cause(c.ctx)
}

func (c *Conn) writeClient(p []byte) error {
	c.stall.extend(c.socket)
	if _, err := c.client.Write(p); err != nil {
		return errClosed
	}
	return nil
}

func (c *Conn) readServer(p []byte) (int, error) {
	if err := c.toClient.flush(); err != nil {
		return 0, err
	}
	if c.betweenMessages {
		c.toClientMu.Unlock()
		defer c.lockClient()
	}
	switch n, err := c.server.Read(p); {
	case n > 0:
		return n, nil
	case eventloop.WouldBlock(err):
		return 0, err
	case c.serverMayClose.Load():
		return 0, errClosed
	}
	return 0, errServerLost
}

func (c *Conn) writeServer(p []byte) error {
	if _, err := c.server.Write(p); err != nil {
		return errServerLost
	}
	return nil
}

// readServerWith starts to read the server. relay must consume the message
// whose header it is given.
func (c *Conn) readServerWith(relay func(kind byte, size int) error) {
	socket := eventloop.SocketOf(c.server)
	relayAnswers := func() (err error) {
		defer recoverInto(&err)
		c.lockClient()
		defer c.toClientMu.Unlock()
		for {
			kind, size, err := c.nextAnswer(socket)
			if err != nil {
				return err
			}
			if size < headerSize {
				return unexpectedReply(kind)
			}
			if err := relay(kind, size); err != nil {
				return err
			}
		}
	}
	c.replies.Go(func() { c.abort(socket.Serve(relayAnswers)) })
}

// nextAnswer waits for the server's next message, and for all of it if the
// buffer can hold that. On an event loop it returns ErrWouldBlock instead.
func (c *Conn) nextAnswer(socket *eventloop.Socket) (kind byte, size int, err error) {
	socket.SetNonblocking(true)
	c.betweenMessages = true
	if kind, size, err = c.fromServer.header(); err == nil && size > len(c.fromServer.buffered()) && size <= readBufferSize {
		_, err = c.fromServer.peek(size)
	}
	c.betweenMessages = false
	socket.SetNonblocking(false)
	return kind, size, err
}

// lockClient takes toClientMu, whose holder may be waiting for a slow client.
func (c *Conn) lockClient() {
	if !c.toClientMu.TryLock() {
		c.session.Detach()
		c.toClientMu.Lock()
	}
}

// tell writes to the client from the goroutine that reads it.
func (c *Conn) tell(msg pgproto3.BackendMessage) error {
	c.lockClient()
	defer c.toClientMu.Unlock()
	c.replied = true
	return c.toClient.message(msg)
}

// flush sends what the goroutine that reads the client has written.
func (c *Conn) flush() error {
	if err := c.toServer.flush(); err != nil || !c.replied {
		return err
	}
	c.lockClient()
	defer c.toClientMu.Unlock()
	c.replied = false
	return c.toClient.flush()
}

// await blocks until the server's answers satisfy done, or the client has gone.
func (c *Conn) await(done func(progress) bool) error {
	if done(c.queue.state()) {
		return nil
	}
	if err := c.requestAnswers(); err != nil {
		return err
	}
	if err := c.flush(); err != nil {
		return err
	}
	c.session.Detach()
	if c.probeTimer == nil {
		c.probeTimer = time.NewTimer(probeInterval)
	}
	defer c.probeTimer.Stop()
	for !done(c.queue.watch()) {
		c.probeTimer.Reset(probeInterval)
		select {
		case <-c.queue.changed:
		case <-c.ctx.Done():
			return context.Cause(c.ctx)
		case <-c.probeTimer.C:
			if err := c.probeClient(); err != nil {
				return err
			}
		}
	}
	return nil
}

// requestAnswers makes the server send the answers that it is holding back.
func (c *Conn) requestAnswers() error {
	if !c.needsFlush {
		return nil
	}
	c.needsFlush = false
	return c.toServer.message(&pgproto3.Flush{})
}

// probeClient buffers what the client has sent, to see if a hang-up follows it.
func (c *Conn) probeClient() error {
	_ = c.socket.SetReadDeadline(time.Now().Add(probeTime))
	c.receipts++
	err := c.fromClient.readAhead(c.client)
	_ = c.socket.SetReadDeadline(time.Time{})
	if err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
		return errClosed
	}
	return nil
}

func isTLS(conn net.Conn) bool {
	_, ok := conn.(*tls.Conn)
	return ok
}

func isUnix(conn net.Conn) bool {
	_, ok := conn.LocalAddr().(*net.UnixAddr)
	return ok
}

func isLocal(conn net.Conn) bool {
	remote, ok := conn.RemoteAddr().(*net.TCPAddr)
	return ok && remote.IP.IsLoopback() || isUnix(conn)
}
