package wire_test

import (
	"crypto/tls"
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
	"github.com/consentproxy/consentproxy/wire"
)

func presenting(c *wiretest.Certificate) *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{c.TLS}}
}

func handshake(t *testing.T, c *wiretest.Client, protocols ...string) *wiretest.Client {
	t.Helper()
	secure := tls.Client(c.Conn, &tls.Config{InsecureSkipVerify: true, NextProtos: protocols})
	check(t, secure.HandshakeContext(t.Context()))
	return wiretest.New(t, secure)
}

func TestClientTLS(t *testing.T) {
	certificate := wiretest.NewCertificate(t, "proxy")
	p := start(t, wire.Options{TLS: presenting(certificate), RequireTLS: true})
	verified := "sslmode=verify-full sslrootcert=" + certificate.CertFile
	trusted := startupPacket(0, "user", "by_trust", "database", "postgres")

	t.Run("required", func(t *testing.T) {
		wantRefusal(t, p.url(), "28000")
		mustQuery(t, p.url(verified), "SELECT 1")
		mustQuery(t, p.url(verified, "sslnegotiation=direct"), "SELECT 1")
	})
	t.Run("after GSSENCRequest", func(t *testing.T) {
		c := wiretest.Dial(t, p.addr)
		c.Send(&pgproto3.GSSEncRequest{})
		wantByte(t, c, 'N')
		c.Send(&pgproto3.SSLRequest{})
		wantByte(t, c, 'S')
		c = handshake(t, c)
		c.Write(trusted)
		awaitReady(t, c)
	})
	t.Run("asked for twice", func(t *testing.T) {
		c := handshake(t, wiretest.Dial(t, p.addr), "postgresql")
		c.Send(&pgproto3.SSLRequest{})
		c.Expect("E 0A000, EOF")
	})
	t.Run("direct without ALPN", func(t *testing.T) {
		handshake(t, wiretest.Dial(t, p.addr)).Expect("E 08P01, EOF")
	})
	t.Run("plain text before the handshake", func(t *testing.T) {
		early := wiretest.Dial(t, p.addr)
		early.Write(append(wiretest.Encode(t, &pgproto3.SSLRequest{}), trusted...))
		early.Expect("E 08P01, EOF")

		late := wiretest.Dial(t, p.addr)
		late.Send(&pgproto3.SSLRequest{})
		wantByte(t, late, 'S')
		late.Write(trusted)
		late.Expect("EOF")
	})
	t.Run("cancel", func(t *testing.T) {
		c := p.login(t, verified, "max_protocol_version=3.2")
		cancelSleep(t, c, handshake(t, wiretest.Dial(t, p.addr), "postgresql"))
		cancelSleep(t, c, wiretest.Dial(t, p.addr)) // libpq before 17 cancels in plain text
	})
	t.Run("a wait and a failed COPY leave the session whole", func(t *testing.T) {
		c := p.login(t, verified)
		c.Query("CREATE TEMP TABLE t (n int); SELECT pg_sleep(0.6); COPY t FROM STDIN", "C, T, D, C, G")
		c.Send(&pgproto3.CopyData{Data: []byte("bad\n")})
		c.Expect("E 22P02, Z I")
		c.Query("SELECT 1", "T, D 1, C, Z I")
	})
}

func TestUpstreamTLS(t *testing.T) {
	servers, other := wiretest.NewCertificate(t, "server"), wiretest.NewCertificate(t, "other")
	server := servers.StartServer(t, `hostssl all by_md5 127.0.0.1/32 reject
hostnossl all by_md5 127.0.0.1/32 md5
hostnossl all by_password 127.0.0.1/32 reject
hostssl all by_trust 127.0.0.1/32 trust clientcert=verify-ca
`)
	mustQuery(t, server.SuperuserURL("postgres"), roles)
	before := func(certificate *wiretest.Certificate, parameters string) *proxy {
		return start(t, wire.Options{
			TLS:      presenting(certificate),
			Upstream: upstream(t, fmt.Sprintf("host=127.0.0.1 port=%d %s", server.Port, parameters)),
		})
	}
	const encrypted = "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()"

	t.Run("sslmode", func(t *testing.T) {
		for _, c := range []struct{ parameters, user, want string }{
			{"sslmode=disable", "app", "f"},
			{"sslmode=allow", "app", "f"},
			{"sslmode=allow", "by_password", "t"},
			{"sslmode=prefer", "app", "t"},
			{"sslmode=prefer", "by_md5", "f"},
			{"sslmode=require", "app", "t"},
			{"sslmode=verify-full sslrootcert=" + servers.CertFile, "app", "t"},
			{"sslmode=require sslcert=" + servers.CertFile + " sslkey=" + servers.KeyFile, "by_trust", "t"},
		} {
			wantEqual(t, fmt.Sprint(c), mustQuery(t, before(other, c.parameters).url("user="+c.user), encrypted), c.want)
		}
		wantRefusal(t, before(other, "sslmode=require").url("user=by_trust"), "28000")
		wantRefusal(t, before(other, "sslmode=verify-full sslrootcert="+other.CertFile).url(), "57P03")
		wantRefusal(t, before(other, "host=localhost sslmode=verify-full sslrootcert="+servers.CertFile).url(), "57P03")
	})

	t.Run("one certificate", func(t *testing.T) {
		p := before(servers, "sslmode=require")
		check(t, p.CheckChannelBinding(t.Context()))
		mustQuery(t, p.url("sslmode=require channel_binding=require"), "SELECT 1")
		wantEqual(t, "hint", wantRefusal(t, p.url("sslmode=require password=wrong"), "28P01").Hint, "")
	})
	t.Run("two certificates", func(t *testing.T) {
		p := before(other, "sslmode=prefer")
		wantContains(t, fmt.Sprint(p.CheckChannelBinding(t.Context())), "same certificate")
		wantContains(t, wantRefusal(t, p.url("sslmode=require"), "28000").Hint, "same certificate")
		mustQuery(t, p.url("sslmode=require channel_binding=disable"), "SELECT 1")
	})
	t.Run("plain upstream", func(t *testing.T) {
		p := before(other, "sslmode=disable")
		check(t, p.CheckChannelBinding(t.Context()))
		mustQuery(t, p.url("sslmode=require"), "SELECT 1")
	})
}
