package config

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
)

const exampleDatabase = "postgres://consentproxy@127.0.0.1:5432/shop"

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

// readDatabase never passes on pgx's errors, which may quote any part of the connection string.
func readDatabase(v value) database {
	text := v.text()
	if text == "" {
		return database{}
	}
	target, err := pgconn.ParseConfig(text)
	switch {
	case hasUnescapedPassword(text):
		v.errorf("the user or password holds @ or /; percent-encode them (%%40, %%2F), or pass the password in PGPASSWORD")
	case err != nil:
		v.errorf("%s", explainConnString(err))
	case target.Database == "":
		v.errorf("no database is named; end the URL with its name, as in %s", exampleDatabase)
	default:
		_, address := pgconn.NetworkAddress(target.Host, target.Port)
		return database{text, target.Database, address}
	}
	return database{}
}

// hasUnescapedPassword finds a URL in which part of the password would be taken for the host or the
// database, and so be printed in a connection error.
func hasUnescapedPassword(connString string) bool {
	scheme, rest, _ := strings.Cut(connString, "://")
	if scheme != "postgres" && scheme != "postgresql" {
		return false
	}
	if i := strings.IndexAny(rest, "@/"); i >= 0 {
		rest = rest[i+1:]
	}
	beforeQuery, _, _ := strings.Cut(rest, "?")
	return strings.Contains(beforeQuery, "@")
}

func explainConnString(err error) string {
	var file *fs.PathError
	if errors.As(err, &file) {
		return fmt.Sprintf("cannot read %s, which the connection needs: %v", file.Path, file.Err)
	}
	cause := err.Error()
	cause = cause[strings.LastIndex(cause, "`: ")+1:]
	for _, known := range []struct{ symptom, advice string }{
		{"sslmode is invalid", "unknown sslmode; use one of disable, allow, prefer, require, verify-ca, verify-full"},
		{"configure TLS", "sslrootcert, sslcert or sslkey is unusable; each must be a PEM file, and the last two go together"},
		{"invalid port", "the port is not a number from 1 to 65535"},
		{"connect_timeout", "connect_timeout is not a number of seconds"},
		{"read service", "the service is not in the connection service file"},
	} {
		if strings.Contains(cause, known.symptom) {
			return known.advice
		}
	}
	return "not a valid connection string; write it as in " + exampleDatabase + ", with special characters percent-encoded"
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
