package wire

import (
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/consentproxy/consentproxy/internal/connection/eventloop"
)

const (
	// spareSockets is how many sockets beyond MaxConnections may be open, so
	// that a full server still takes cancel requests and can say that it is full.
	spareSockets = 1024
	// acceptPause follows a failed accept, usually for want of descriptors.
	acceptPause = 100 * time.Millisecond
)

// Server accepts clients and relays each to the upstream server.
type Server struct {
	settings atomic.Pointer[settings]
	sockets  atomic.Int64
	sessions atomic.Int64
	backends backends
}

// New returns a Server that is ready to Serve.
func New(o Options) *Server {
	s := &Server{}
	s.Reload(o)
	return s
}

// Reload replaces the options. Open connections keep their server, TLS session
// and Handler, and follow the new limits.
func (s *Server) Reload(o Options) {
	s.settings.Store(newSettings(o, s.settings.Load()))
}

// Serve accepts connections until ctx ends. Then it closes the listener, ends
// each connection with FATAL 57P01 as soon as it is outside a transaction or
// DrainTimeout has passed, and returns nil once all have ended.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	loops, err := eventloop.NewPool()
	if err != nil {
		s.settings.Load().Logger.Warn("cannot start the event loops, so relaying takes more CPU time", "error", err)
	}
	defer loops.Close()
	var connections sync.WaitGroup
	defer connections.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	connections.Go(func() {
		<-ctx.Done()
		_ = listener.Close()
	})

	for {
		socket, err := listener.Accept()
		current := s.settings.Load()
		switch {
		case err == nil && s.sockets.Load() >= int64(current.MaxConnections)+spareSockets:
			_ = socket.Close()
		case err == nil:
			s.sockets.Add(1)
			connections.Go(func() {
				defer s.sockets.Add(-1)
				newConn(ctx, s, loops.NewSession(), socket).serve(ctx)
			})
		case ctx.Err() != nil:
			return nil
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("accept: %w", err)
		default:
			current.Logger.Warn("cannot accept a connection", "error", err)
			time.Sleep(acceptPause)
		}
	}
}
