package main

import (
	"bufio"
	"context"
	"encoding/binary"
	"io"
	"net"
	"sync"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// standIn is a server that costs next to nothing. It asks PostgreSQL the first time that it gets a request,
// and repeats that answer from then on. All simple queries count as the same request.
type standIn struct {
	listener net.Listener
	greeting []byte

	mu      sync.RWMutex
	real    net.Conn
	reader  *bufio.Reader
	answers map[string][]byte
}

// startStandIn returns the address of a stand-in that answers as PostgreSQL would answer a user with a purpose.
func (s *stage) startStandIn(ctx context.Context, user, purpose string) (string, error) {
	conn, err := pgconn.Connect(ctx, s.direct.url(user)+"&consent.purpose="+purpose)
	if err != nil {
		return "", err
	}
	hijacked, err := conn.Hijack()
	if err != nil {
		return "", err
	}
	s.closers.add(func() { _ = hijacked.Conn.Close() })
	server := &standIn{real: hijacked.Conn, reader: bufio.NewReader(hijacked.Conn), answers: map[string][]byte{}}
	server.greeting = encode(&pgproto3.AuthenticationOk{})
	for name, value := range hijacked.ParameterStatuses {
		server.greeting = append(server.greeting, encode(&pgproto3.ParameterStatus{Name: name, Value: value})...)
	}
	server.greeting = append(server.greeting, encode(&pgproto3.BackendKeyData{ProcessID: hijacked.PID, SecretKey: hijacked.SecretKey}, &pgproto3.ReadyForQuery{TxStatus: 'I'})...)
	if server.listener, err = net.Listen("tcp", "127.0.0.1:0"); err != nil {
		return "", err
	}
	s.closers.add(func() { _ = server.listener.Close() })
	go func() {
		for client, err := server.listener.Accept(); err == nil; client, err = server.listener.Accept() {
			go server.serve(client)
		}
	}()
	return server.listener.Addr().String(), nil
}

func encode(messages ...pgproto3.Message) (encoded []byte) {
	for _, message := range messages {
		encoded, _ = message.Encode(encoded) // fails only past a gigabyte
	}
	return encoded
}

func (s *standIn) serve(client net.Conn) {
	defer client.Close()
	in, out := bufio.NewReader(client), bufio.NewWriter(client)
	length, err := in.Peek(4)
	if err != nil {
		return
	}
	if _, err = in.Discard(int(binary.BigEndian.Uint32(length))); err == nil {
		_, err = client.Write(s.greeting)
	}
	var request, answer []byte
	for err == nil {
		var kind byte
		if request, kind, err = appendMessage(request, in); err != nil || kind == 'X' {
			return
		}
		if kind == 'Q' || kind == 'S' || kind == 'H' {
			answer, err = s.answer(request, kind)
			request = request[:0]
			_, _ = out.Write(answer) // a failure comes back from Flush
		}
		if err == nil && in.Buffered() == 0 {
			err = out.Flush()
		}
	}
}

func (s *standIn) answer(request []byte, last byte) ([]byte, error) {
	key := request
	if request[0] == 'Q' {
		key = request[:1]
	}
	s.mu.RLock()
	answer, known := s.answers[string(key)]
	s.mu.RUnlock()
	if known {
		return answer, nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.real.Write(request)
	if err == nil && last == 'H' { // only a Sync shows where the answer ends
		_, err = s.real.Write(encode(&pgproto3.Sync{}))
	}
	end := 0
	for kind := byte(0); err == nil && kind != 'Z'; {
		end = len(answer)
		answer, kind, err = appendMessage(answer, s.reader)
	}
	if last == 'H' {
		answer = answer[:end]
	}
	s.answers[string(key)] = answer
	return answer, err
}

func appendMessage(to []byte, from *bufio.Reader) (extended []byte, kind byte, err error) {
	header, err := from.Peek(5)
	if err != nil {
		return to, 0, err
	}
	start, size := len(to), 1+int(binary.BigEndian.Uint32(header[1:]))
	to = append(to, make([]byte, size)...)
	_, err = io.ReadFull(from, to[start:])
	return to, to[start], err
}
