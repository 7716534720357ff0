package wire

import (
	"io"
	"net"
	"sync"
)

// A cancel key is a process id and a secret: 4 bytes of it in protocol 3.0, up
// to 256 in 3.2.
const (
	minCancelKeyBytes = 4 + 4
	maxCancelKeyBytes = 4 + 256
)

// backend is the two ends of an open session: the server that issued its cancel key, and its client.
type backend struct {
	route *route
	conn  *Conn
}

// backends finds open sessions by their cancel keys.
type backends struct {
	mu    sync.Mutex
	byKey map[string]backend
}

func (b *backends) add(key string, session backend) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.byKey == nil {
		b.byKey = map[string]backend{}
	}
	b.byKey[key] = session
}

func (b *backends) remove(key string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.byKey, key)
}

func (b *backends) find(key []byte) (session backend, found bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	session, found = b.byKey[string(key)]
	return session, found
}

// relayCancel passes a cancel request on to the server, and ends any work of the
// session's Handler. An unknown key goes to every host: it may belong to a
// session on another proxy.
func (c *Conn) relayCancel(s *settings, key []byte) error {
	if len(key) < minCancelKeyBytes || len(key) > maxCancelKeyBytes {
		return errClosed
	}
	candidates := routes(s.Upstream)
	if session, found := c.owner.backends.find(key); found {
		candidates = []route{*session.route}
		relayed := make(chan struct{})
		defer close(relayed)
		session.conn.cancelWork(relayed)
	}
	eachHost(c.ctx, candidates, func(_ *route, server net.Conn) {
		if _, err := server.Write(packet(cancelRequestCode, key)); err == nil {
			// The client takes our hang-up to mean that the request has been
			// acted on, and so cannot hit its next statement.
			_, _ = io.Copy(io.Discard, server)
		}
	})
	return errClosed
}
