package wire_test

import (
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
	"github.com/consentproxy/consentproxy/wire"
)

// startupPacket takes keys and values in turn, so they keep their order and may repeat.
func startupPacket(minor byte, pairs ...string) []byte {
	body := strings.Join(pairs, "\x00") + "\x00\x00"
	size := 8 + len(body)
	return append([]byte{0, 0, byte(size >> 8), byte(size), 0, 3, 0, minor}, body...)
}

func awaitReady(t *testing.T, c *wiretest.Client) {
	t.Helper()
	for {
		switch msg := c.Receive().(type) {
		case *pgproto3.ReadyForQuery:
			return
		case *pgproto3.AuthenticationOk, *pgproto3.ParameterStatus, *pgproto3.BackendKeyData:
		default:
			t.Fatalf("got %+v during login", msg)
		}
	}
}

func wantByte(t *testing.T, c *wiretest.Client, want byte) {
	t.Helper()
	var got [1]byte
	check(t, c.Conn.SetReadDeadline(time.Now().Add(wiretest.Patience)))
	_, err := io.ReadFull(c.Conn, got[:])
	check(t, err)
	wantEqual(t, "answer", got[0], want)
}

func TestLoginMethods(t *testing.T) {
	p := start(t, wire.Options{})
	for user, method := range map[string]string{"app": "scram-sha-256", "by_md5": "md5", "by_password": "password", "by_trust": "none"} {
		wantEqual(t, "user", mustQuery(t, p.url("user="+user, "require_auth="+method), "SELECT user"), user)
		if method != "none" {
			wantRefusal(t, p.url("user="+user, "password=wrong"), "28P01")
		}
	}
	wantContains(t, wantRefusal(t, p.url("user=by_reject"), "28000").Message, "pg_hba.conf")
	wantRefusal(t, p.url("dbname=missing"), "3D000")
}

// distantListener makes its loopback clients seem to be on another machine.
type distantListener struct{ net.Listener }

type distantConn struct{ net.Conn }

func (l distantListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return distantConn{conn}, err
}

func (distantConn) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 1} }

func TestPasswordlessLoginFromAfar(t *testing.T) {
	for _, admit := range []func(*wire.Startup) (wire.Handler, error){admit(relay{}), passThrough} {
		p := startOn(t, distantListener{listen(t)}, wire.Options{Admit: admit})
		mustQuery(t, p.url(), "SELECT 1")

		c := wiretest.Dial(t, p.addr)
		c.Write(append(startupPacket(0, "user", "by_trust", "database", "postgres"), wiretest.Encode(t, &pgproto3.Query{String: "SELECT 1"})...))
		wantContains(t, c.Expect("E 28000, EOF")[0], "allow_passwordless")

		p.options.AllowPasswordless = true
		p.Reload(p.options)
		mustQuery(t, p.url("user=by_trust"), "SELECT 1")
	}
}

func TestBadStartup(t *testing.T) {
	p := start(t, wire.Options{})
	ssl := string(wiretest.Encode(t, &pgproto3.SSLRequest{}))
	asked := string(startupPacket(0, "user", "by_password", "database", "postgres"))
	for name, c := range map[string]struct{ raw, want string }{
		"HTTP":                  {"GET / HTTP/1.1\r\n\r\n", "E 08P01, EOF"},
		"too short":             {"\x00\x00\x00\x04", "E 08P01, EOF"},
		"too long":              {"\x00\x00\x27\x15", "E 08P01, EOF"},
		"protocol 2":            {"\x00\x00\x00\x08\x00\x02\x00\x00", "E 0A000, EOF"},
		"no terminator":         {"\x00\x00\x00\x0f\x00\x03\x00\x00user\x00a\x00", "E 08P01, EOF"},
		"after the terminator":  {string(startupPacket(0, "user", "app", "", "x")), "E 08P01, EOF"},
		"no user":               {string(startupPacket(0, "database", "postgres")), "E 28000, EOF"},
		"user in capitals":      {string(startupPacket(0, "user", "app", "USER", "by_trust")), "E 42704, EOF"},
		"data behind a request": {ssl + asked, "E 08P01, EOF"},
		"direct TLS, none set":  {"\x16\x03\x01", "EOF"},
		"short cancel key":      {"\x00\x00\x00\x0c\x04\xd2\x16\x2e\x00\x00\x00\x01", "EOF"},
		"query for a password":  {asked + "Q\x00\x00\x00\x05\x00", "R, E 08P01, EOF"},
		"huge password":         {asked + "p\x00\x01\x00\x00", "R, E 08P01, EOF"},
	} {
		t.Run(name, func(t *testing.T) {
			client := wiretest.Dial(t, p.addr)
			client.Write([]byte(c.raw))
			client.Expect(c.want)
		})
	}
}

func TestLoginTimeout(t *testing.T) {
	p := start(t, wire.Options{LoginTimeout: time.Second})
	loggedIn := p.login(t)
	silent, asked := wiretest.Dial(t, p.addr), wiretest.Dial(t, p.addr)
	asked.Write(startupPacket(0, "user", "app"))
	silent.Expect("E 57014, EOF")
	asked.Expect("R, E 57014, EOF")
	loggedIn.Query("SELECT 1", "T, D 1, C, Z I")
}

func TestVersionIsNegotiatedOnce(t *testing.T) {
	newest := byte(0)
	if mustQuery(t, postgres.SuperuserURL("postgres"), "SELECT current_setting('server_version_num')::int >= 180000") == "t" {
		newest = 2
	}
	p := start(t, wire.Options{})
	for _, minor := range []byte{0, 2, 9} {
		for _, extensions := range [][]string{{}, {"_pq_.novel", "on"}} {
			for _, addr := range []string{postgres.Addr(), p.addr} {
				c := wiretest.Dial(t, addr)
				c.Write(startupPacket(minor, append([]string{"user", "by_trust", "database", "postgres"}, extensions...)...))
				if minor > newest || len(extensions) > 0 {
					c.Expect(fmt.Sprint("v ", min(minor, newest), extensions[:len(extensions)/2]))
				}
				awaitReady(t, c)
			}
		}
	}
	if key := p.login(t, "max_protocol_version=3.2").Key.SecretKey; (len(key) > 4) != (newest == 2) {
		t.Errorf("the cancel key has %d bytes", len(key))
	}
}

func TestSettingIsWhatTheServerSets(t *testing.T) {
	read := make(chan string, 1)
	p := start(t, wire.Options{Admit: func(s *wire.Startup) (wire.Handler, error) {
		value, ok := s.Setting("My.Own_Name")
		if !ok {
			value = "unset"
		}
		read <- value
		return nil, nil
	}})
	for _, c := range []struct {
		want  string
		pairs []string
	}{
		{"unset", []string{"options", "-c my.other=a"}},
		{"a", []string{"options", "-c my.own_name=a"}},
		{"a", []string{"options", "-cmy.own_name=a"}},
		{"a", []string{"options", "--my.own_name=a"}},
		{"a", []string{"options", "--MY.own-name=a --"}},
		{"a", []string{"options", "\t-ec \n my.own_name=a "}},
		{"a", []string{"options", "-S 1024 -ecmy.own_name=a"}},
		{"a", []string{"options", `\-c my.own\_name=a\`}},
		{"", []string{"options", "-c my.own_name="}},
		{`a-b =c\`, []string{"options", `-c my.own_name=a-b\ =c\\`}},
		{"unset", []string{"options", `-c my.other=a\ -c\ my.own_name=b`}},
		{"unset", []string{"options", "-D -cmy.own_name=a"}},
		{"b", []string{"options", "-c my.own_name=a --my.own_name=b"}},
		{"unset", []string{"options", "-c my.own_name=a", "options", ""}},
		{"a", []string{"my.own_name", "a", "options", "-c my.own_name=b"}},
		{"b", []string{"my.own_name", "a", "MY.OWN_NAME", "b"}},
		{"b", []string{"MY.OWN_NAME", "a", "my.own_name", "b"}},
	} {
		t.Run(strings.Join(c.pairs, " "), func(t *testing.T) {
			for _, addr := range []string{postgres.Addr(), p.addr} {
				client := wiretest.Dial(t, addr)
				client.Write(startupPacket(0, append([]string{"user", "by_trust", "database", "postgres"}, c.pairs...)...))
				awaitReady(t, client)
				client.Query("SELECT coalesce(current_setting('my.own_name', true), 'unset')", "T, D "+c.want+", C, Z I")
			}
			wantEqual(t, "Setting", <-read, c.want)
		})
	}
}

func TestAdmitSeesAndChangesWhatIsSent(t *testing.T) {
	long := strings.Repeat("n", 63)
	p := start(t, wire.Options{Admit: func(s *wire.Startup) (wire.Handler, error) {
		wantEqual(t, "parameters", fmt.Sprint(s.Parameters), "map[database:"+long+" user:"+long+"]")
		s.Parameters["user"], s.Parameters["database"], s.Parameters["my.name"] = "by_trust", "postgres", "added"
		return nil, nil
	}})
	c := wiretest.Dial(t, p.addr)
	c.Write(startupPacket(0, "user", "first", "user", long+"tail"))
	awaitReady(t, c)
	c.Query("SELECT user, current_setting('my.name')", "T, D by_trust|added, C, Z I")
}

func TestUpstreamHostsAreTriedInOrder(t *testing.T) {
	nobody := t.TempDir()
	p := start(t, wire.Options{Upstream: upstream(t, "host="+nobody)})
	wantRefusal(t, p.url(), "57P03")
	wantContains(t, p.log.String(), filepath.Join(nobody, ".s.PGSQL"))

	for host, overSocket := range map[string]string{postgres.SocketDir: "t", "127.0.0.1": "f"} {
		p.options.Upstream = upstream(t, fmt.Sprintf("host=%s,%s port=%d sslmode=prefer", nobody, host, postgres.Port))
		p.Reload(p.options)
		wantEqual(t, "over a Unix socket", mustQuery(t, p.url(), "SELECT inet_client_addr() IS NULL"), overSocket)
	}

	p.options.Upstream = upstream(t, fmt.Sprintf("host=127.0.0.1 port=%d sslmode=require", postgres.Port))
	p.Reload(p.options)
	wantRefusal(t, p.url(), "57P03")
}
