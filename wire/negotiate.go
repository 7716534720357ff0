package wire

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
)

// The codes that stand in place of a protocol version in a first packet.
const (
	cancelRequestCode = 1234<<16 | 5678
	sslRequestCode    = 1234<<16 | 5679
	gssEncRequestCode = 1234<<16 | 5680
)

const (
	// maxStartupBytes is PostgreSQL's limit on a packet before login.
	maxStartupBytes = 10000
	// tlsHandshakeRecord opens direct TLS. No packet's length starts with it.
	tlsHandshakeRecord = 0x16
)

// negotiate settles encryption and returns the startup or cancel packet.
func (c *Conn) negotiate(s *settings) (code uint32, body []byte, err error) {
	offerTLS := s.TLS != nil && !isUnix(c.socket)
	first, err := c.fromClient.peek(1)
	if err != nil {
		return 0, nil, err
	}
	if first[0] == tlsHandshakeRecord {
		if !offerTLS {
			return 0, nil, errClosed
		}
		if err := c.startTLS(s, true); err != nil {
			return 0, nil, err
		}
	}

	var askedTLS, askedGSS bool
	for {
		if code, body, err = c.readPacket(); err != nil {
			return 0, nil, err
		}
		switch {
		case code == sslRequestCode && !askedTLS && !isTLS(c.client):
			askedTLS = true
		case code == gssEncRequestCode && !askedGSS && !isTLS(c.client):
			askedGSS = true
		default:
			return code, body, nil
		}
		// Anyone on the path could have written these bytes. Those that are
		// yet to be read go to the handshake, and fail it.
		if len(body) > 0 || len(c.fromClient.buffered()) > 0 {
			return 0, nil, fatal(codeProtocolViolation, "received unencrypted data after an encryption request")
		}
		if code == sslRequestCode && offerTLS {
			if err = c.writeClient([]byte{'S'}); err == nil {
				err = c.startTLS(s, false)
			}
		} else {
			err = c.writeClient([]byte{'N'})
		}
		if err != nil {
			return 0, nil, err
		}
	}
}

func (c *Conn) readPacket() (code uint32, body []byte, err error) {
	head, err := c.fromClient.take(4)
	if err != nil {
		return 0, nil, err
	}
	length := binary.BigEndian.Uint32(head)
	if length < 8 || length-4 > maxStartupBytes {
		return 0, nil, fatal(codeProtocolViolation, "invalid length of startup packet")
	}
	packet, err := c.fromClient.take(int(length - 4))
	if err != nil {
		return 0, nil, err
	}
	return binary.BigEndian.Uint32(packet), packet[4:], nil
}

// startTLS hands everything that has been read but not consumed to the handshake.
func (c *Conn) startTLS(s *settings, direct bool) error {
	transport := c.socket
	if hello := bytes.Clone(c.fromClient.buffered()); len(hello) > 0 {
		c.fromClient.start = c.fromClient.end
		transport = &replayConn{Conn: c.socket, source: io.MultiReader(bytes.NewReader(hello), c.socket)}
	}
	secure := tls.Server(transport, s.TLS)
	if err := secure.HandshakeContext(c.ctx); err != nil {
		s.Logger.Warn("TLS handshake failed", "client_addr", c.socket.RemoteAddr().String(), "error", err)
		c.toClient.err = errClosed
		return errClosed
	}
	c.client = secure
	// Without ALPN, the client may have meant this handshake for another service.
	if direct && secure.ConnectionState().NegotiatedProtocol != alpnProtocol {
		return fatal(codeProtocolViolation, "direct TLS needs the ALPN protocol %q", alpnProtocol)
	}
	return nil
}

// replayConn is a connection whose first bytes have already been read once.
type replayConn struct {
	net.Conn
	source io.Reader
}

func (r *replayConn) Read(p []byte) (int, error) { return r.source.Read(p) }
