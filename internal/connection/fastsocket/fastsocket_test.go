package fastsocket

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// pair returns a wrapped socket, on which a missed wake-up shows as a time-out, and its plain peer.
func pair(t *testing.T) (net.Conn, *net.TCPConn) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer listener.Close()
	conn, err := Dialer(new(net.Dialer).DialContext)(t.Context(), "tcp", listener.Addr().String())
	check(t, err)
	peer, err := listener.Accept()
	check(t, err)
	t.Cleanup(func() { _, _ = conn.Close(), peer.Close() })
	check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return conn, peer.(*net.TCPConn)
}

func TestNoWakeUpIsLost(t *testing.T) {
	conn, peer := pair(t)
	go func() { _, _ = io.Copy(peer, peer) }()
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 2_000 {
		sent := bytes.Repeat([]byte{byte(i)}, 1+random.IntN(64))
		_, err := conn.Write(sent)
		check(t, err)
		// Some reads fill their buffer exactly, and some start after the answer has come.
		for got := make([]byte, 0, len(sent)); len(got) < len(sent); {
			n, err := conn.Read(got[len(got):min(cap(got), len(got)+1+random.IntN(64))])
			check(t, err)
			if got = got[:len(got)+n]; !bytes.HasPrefix(sent, got) {
				t.Fatalf("sent %v, got %v", sent, got)
			}
		}
	}
}

func TestHangUpThatComesWithTheLastBytes(t *testing.T) {
	for name, reset := range map[string]bool{"close": false, "reset": true} {
		t.Run(name, func(t *testing.T) {
			for range 100 {
				conn, peer := pair(t)
				_, err := peer.Write([]byte("last"))
				if check(t, err); reset {
					check(t, peer.SetLinger(0))
				}
				check(t, peer.Close())
				for err == nil {
					_, err = conn.Read(make([]byte, 100))
				}
				if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, io.EOF) == reset {
					t.Fatalf("got %v", err)
				}
			}
		})
	}
}

func TestDeadlineAndCloseEndARead(t *testing.T) {
	conn, peer := pair(t)
	check(t, conn.SetReadDeadline(time.Now().Add(time.Millisecond)))
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Fatalf("past the deadline: %v", err)
	}
	check(t, conn.SetReadDeadline(time.Time{}))
	_, err := peer.Write([]byte("x"))
	check(t, err)
	_, err = conn.Read(make([]byte, 1))
	check(t, err)

	time.AfterFunc(10*time.Millisecond, func() { _ = conn.Close() })
	if _, err := conn.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
		t.Fatalf("after Close: %v", err)
	}
}

func TestWriteWaitsForRoom(t *testing.T) {
	conn, peer := pair(t)
	sent := bytes.Repeat([]byte("0123456789"), 3<<20)
	received := make(chan []byte)
	go func() {
		all, _ := io.ReadAll(peer)
		received <- all
	}()
	n, err := conn.Write(sent)
	check(t, errors.Join(err, conn.Close()))
	if n != len(sent) || !bytes.Equal(<-received, sent) {
		t.Errorf("%d of %d bytes were written, or others arrived", n, len(sent))
	}
}
