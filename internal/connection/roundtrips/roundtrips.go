// Package roundtrips counts how often in a row a program waits for a server, for tests and the benchmark.
package roundtrips

import (
	"net"
	"sync"
	"time"
)

// hold is how long an answer is held back, so that requests which do not wait for each other overlap.
const hold = 2 * time.Millisecond

// Relay stands before a server, and keeps a logical clock for all connections. A request is one round trip later than
// the latest answer that was delivered before it. So no wait is missed, while unrelated traffic can add to a count.
type Relay struct {
	listener net.Listener

	mu    sync.Mutex
	clock int
}

// Listen starts a relay on a loopback port.
func Listen(server string) (*Relay, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	r := &Relay{listener: listener}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go r.serve(client, server)
		}
	}()
	return r, nil
}

// Addr is where the relay listens.
func (r *Relay) Addr() string { return r.listener.Addr().String() }

// Close stops listening. A connection ends when either side closes it.
func (r *Relay) Close() { _ = r.listener.Close() }

// Count returns the fewest round trips that work has taken in some runs. It stops early at goal or below.
func (r *Relay) Count(runs, goal int, work func() error) (int, error) {
	fewest := 0
	for i := 0; i < runs && (i == 0 || fewest > goal); i++ {
		start := r.now()
		if err := work(); err != nil {
			return 0, err
		}
		if count := r.now() - start; i == 0 || count < fewest {
			fewest = count
		}
	}
	return fewest, nil
}

func (r *Relay) now() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.clock
}

func (r *Relay) serve(client net.Conn, address string) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	due := 0 // the time of the answer to the latest request; guarded by r.mu
	go pass(server, client, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		due = r.clock + 1
	})
	pass(client, server, func() {
		time.Sleep(hold)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.clock = max(r.clock, due)
	})
}

// pass copies until either side fails, and calls before ahead of each write.
func pass(to, from net.Conn, before func()) {
	defer to.Close()
	buffer := make([]byte, 64<<10)
	for {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		before()
		if _, err := to.Write(buffer[:n]); err != nil {
			return
		}
	}
}
