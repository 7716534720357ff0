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

// backends remembers which server issued each open session's cancel key.
type backends struct {
	mu     sync.Mutex
	routes map[string]*route
}

func (b *backends) add(key string, r *route) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.routes == nil {
		b.routes = map[string]*route{}
	}
	b.routes[key] = r
}

func (b *backends) remove(key string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.routes, key)
}

func (b *backends) find(key []byte) *route {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.routes[string(key)]
}

// relayCancel passes a cancel request on, for the server to judge. An unknown
// key goes to every host: it may belong to a session on another proxy.
func (c *Conn) relayCancel(s *settings, key []byte) error {
	if len(key) < minCancelKeyBytes || len(key) > maxCancelKeyBytes {
		return errClosed
	}
	candidates := routes(s.Upstream)
	if known := c.owner.backends.find(key); known != nil {
		candidates = []route{*known}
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
