package eventloop

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience makes a missed wake-up show as a time-out.
const patience = time.Minute

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// newSession returns a session of a new pool.
func newSession(t *testing.T) *Session {
	t.Helper()
	pool, err := NewPool()
	check(t, err)
	t.Cleanup(pool.Close)
	return pool.NewSession()
}

// sibling returns another session on the same loop.
func sibling(s *Session) *Session {
	if s == nil {
		return nil
	}
	return new(*s)
}

// newPair returns an adopted connection and its plain peer.
func newPair(t *testing.T, session *Session, network string) (conn, peer net.Conn) {
	t.Helper()
	address := "127.0.0.1:0"
	if network == "unix" {
		dir, err := os.MkdirTemp("", "loop") // t.TempDir may be too long for a socket
		check(t, err)
		defer os.RemoveAll(dir)
		address = filepath.Join(dir, "socket")
	}
	listener, err := net.Listen(network, address)
	check(t, err)
	defer listener.Close()
	peer, err = net.Dial(network, listener.Addr().String())
	check(t, err)
	conn, err = listener.Accept()
	check(t, err)
	conn = session.Adopt(conn)
	t.Cleanup(func() { _, _ = peer.Close(), conn.Close() })
	check(t, peer.SetDeadline(time.Now().Add(patience)))
	return conn, peer
}

// serve passes what a connection reads to use, and returns where the end of that is reported.
func serve(conn net.Conn, bufferSize int, use func([]byte) error) <-chan error {
	socket, buffer, ended := SocketOf(conn), make([]byte, bufferSize), make(chan error, 1)
	go func() {
		ended <- socket.Serve(func() error {
			for {
				socket.SetNonblocking(true)
				n, err := conn.Read(buffer)
				if socket.SetNonblocking(false); err == nil {
					err = use(buffer[:n])
				}
				if err != nil {
					return err
				}
			}
		})
	}()
	return ended
}

func echoOn(conn net.Conn) func([]byte) error {
	return func(p []byte) error {
		_, err := conn.Write(p)
		return err
	}
}

func exchange(peer net.Conn, sent []byte) error {
	written := make(chan error, 1)
	go func() {
		_, err := peer.Write(sent)
		written <- err
	}()
	got := make([]byte, len(sent))
	_, err := io.ReadFull(peer, got)
	if err == nil && !bytes.Equal(got, sent) {
		err = errors.New("other bytes came back")
	}
	return errors.Join(err, <-written)
}

// echoAtRandom has many peers at once send small and large pieces to handlers that sometimes detach.
func echoAtRandom(t *testing.T, first *Session, network string) {
	var peers sync.WaitGroup
	for i := range uint64(80) {
		session := sibling(first)
		conn, peer := newPair(t, session, network)
		ours, theirs := rand.New(rand.NewPCG(i, 1)), rand.New(rand.NewPCG(i, 2))
		ended := serve(conn, 16<<(i%11), func(p []byte) error {
			if ours.IntN(20) == 0 {
				session.Detach()
			}
			return echoOn(conn)(p)
		})
		peers.Go(func() {
			for range 100 {
				sent := make([]byte, 1<<theirs.IntN(13)+theirs.IntN(2)) // some fill a buffer exactly
				for j := range sent {
					sent[j] = byte(theirs.Uint32())
				}
				if err := exchange(peer, sent); err != nil {
					t.Error(err)
					break
				}
			}
			_ = peer.Close()
			if err := <-ended; !errors.Is(err, io.EOF) {
				t.Errorf("the handler ended with %v", err)
			}
		})
	}
	peers.Wait()
}

func TestNoByteIsLostOrMisplaced(t *testing.T) {
	for _, network := range []string{"tcp", "unix"} {
		t.Run(network, func(t *testing.T) { echoAtRandom(t, newSession(t), network) })
	}
	t.Run("without a loop", func(t *testing.T) { echoAtRandom(t, nil, "tcp") })
}

func TestHangUpThatComesWithTheLastBytes(t *testing.T) {
	session := newSession(t)
	for i := range 200 {
		conn, peer := newPair(t, session, "tcp")
		ended := serve(conn, 100, echoOn(conn))
		check(t, exchange(peer, []byte("first")))
		if isReset := i%2 == 0; isReset {
			check(t, peer.(*net.TCPConn).SetLinger(0))
		}
		_, err := peer.Write([]byte("last"))
		check(t, errors.Join(err, peer.Close()))
		select {
		case <-ended:
		case <-time.After(patience):
			t.Fatal("the hang-up was not noticed")
		}
	}
}

func TestDeadlineAndCloseEndARead(t *testing.T) {
	reads := map[string]func(net.Conn) error{
		"waiting": func(conn net.Conn) error {
			_, err := conn.Read(make([]byte, 1))
			return err
		},
		"served": func(conn net.Conn) error { return <-serve(conn, 1, echoOn(conn)) },
	}
	for name, read := range reads {
		t.Run(name, func(t *testing.T) {
			conn, peer := newPair(t, newSession(t), "tcp")
			check(t, conn.SetReadDeadline(time.Now().Add(10*time.Millisecond)))
			if err := read(conn); !errors.Is(err, os.ErrDeadlineExceeded) {
				t.Fatalf("past the deadline: %v", err)
			}
			check(t, conn.SetReadDeadline(time.Time{}))
			_, err := peer.Write([]byte("x"))
			check(t, errors.Join(err, reads["waiting"](conn)))

			time.AfterFunc(10*time.Millisecond, func() { _ = conn.Close() })
			if err := read(conn); !errors.Is(err, net.ErrClosed) {
				t.Fatalf("after Close: %v", err)
			}
		})
	}
}

func TestDeadlineEndsAWrite(t *testing.T) {
	conn, _ := newPair(t, newSession(t), "unix")
	check(t, conn.SetWriteDeadline(time.Now().Add(10*time.Millisecond)))
	if _, err := conn.Write(make([]byte, 32<<20)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("got %v", err)
	}
}

func TestHandlerThatWaitsDoesNotStopTheOthers(t *testing.T) {
	waits := map[string]func(s *Session, conn net.Conn, release <-chan struct{}){
		"for its peer to write": func(_ *Session, conn net.Conn, _ <-chan struct{}) { _, _ = conn.Read(make([]byte, 1)) },
		"for its peer to read":  func(_ *Session, conn net.Conn, _ <-chan struct{}) { _, _ = conn.Write(make([]byte, 32<<20)) },
		"without saying so":     func(_ *Session, _ net.Conn, release <-chan struct{}) { <-release },
	}
	for name, wait := range waits {
		t.Run(name, func(t *testing.T) {
			session := newSession(t)
			other, otherPeer := newPair(t, sibling(session), "tcp")
			serve(other, 100, echoOn(other))
			conn, peer := newPair(t, session, "tcp")
			waiting, release := make(chan struct{}), make(chan struct{})
			defer close(release)
			serve(conn, 100, func(p []byte) error {
				if string(p) != "wait" {
					return echoOn(conn)(p)
				}
				close(waiting)
				wait(session, conn, release)
				return io.EOF
			})
			for range 100 { // so that the loop makes the next call
				check(t, exchange(peer, []byte("x")))
			}
			_, err := peer.Write([]byte("wait"))
			check(t, err)
			<-waiting
			for range 100 {
				check(t, exchange(otherPeer, []byte("x")))
			}
		})
	}
}
