package config

import (
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/internal/database/connstring"
)

const exampleDatabase = connstring.Example

// The lowest port that an address may have. Port 0 lets the system choose one to listen on.
const (
	anyPort   = 0
	fixedPort = 1
)

var (
	socketName = regexp.MustCompile(`^\.s\.PGSQL\.\d+$`)
	hostName   = regexp.MustCompile(`^[\pL\d_.:%-]*$`)
)

func (v value) address(lowestPort uint64) string {
	return parsed(v, "", func(text string) (string, error) {
		if !filepath.IsAbs(text) {
			return parseHostPort(text, lowestPort)
		}
		if !socketName.MatchString(filepath.Base(text)) {
			return "", fmt.Errorf("%q is not the name that clients look for; give the socket's whole path, as in /run/postgresql/.s.PGSQL.6543", text)
		}
		return filepath.Clean(text), nil
	})
}

func parseHostPort(text string, lowestPort uint64) (string, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil || !hostName.MatchString(host) {
		return "", fmt.Errorf("%q is not an address; write host:port, as in 127.0.0.1:6543", text)
	}
	number, err := strconv.ParseUint(port, 10, 16)
	if err != nil || number < lowestPort {
		return "", fmt.Errorf("%q has no valid port; use a number from %d to 65535", text, lowestPort)
	}
	return net.JoinHostPort(host, strconv.FormatUint(number, 10)), nil
}

type database struct {
	connString, name, address string
}

func readDatabase(v value) database {
	text := v.text()
	if text == "" {
		return database{}
	}
	target, err := connstring.Parse(text)
	if err != nil {
		v.errorf("%s", err)
		return database{}
	}
	_, address := pgconn.NetworkAddress(target.Host, target.Port)
	return database{text, target.Database, address}
}

func readTLS(v value, dir string) TLS {
	if !v.present() {
		return TLS{}
	}
	f := v.fields("cert", "key", "require")
	tls := readKeyPair(f, dir)
	tls.Require = f.get("require").boolean(false)
	return tls
}

func readKeyPair(f fields, dir string) TLS {
	resolve := func(path string) (string, error) {
		if strings.Contains(path, "-----BEGIN") {
			return "", errors.New("expected the path of a PEM file, not its content")
		}
		if !filepath.IsAbs(path) {
			path = filepath.Join(dir, path)
		}
		return filepath.Abs(path)
	}
	return TLS{
		Cert: parsed(f.require("cert", "cert: server.crt"), "", resolve),
		Key:  parsed(f.require("key", "key: server.key"), "", resolve),
	}
}
