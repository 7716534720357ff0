package wire

import (
	"encoding/binary"
	"errors"
	"maps"
	"net"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"
)

// newestVersion is the newest protocol whose messages this package knows.
const newestVersion = pgproto3.ProtocolVersion32

// Startup is a client's request to log in.
type Startup struct {
	// Parameters are exactly what the server will be sent, after any changes
	// that Admit makes. Keys are in lower case, and of duplicates the last is
	// kept. "user" and "database" are always there, as the server reads them:
	// cut to 63 bytes, and the database defaulting to the user.
	Parameters map[string]string
	RemoteAddr net.Addr

	version uint32
	// extensions are the "_pq_." keys. They are declined rather than relayed:
	// one that the server accepted would change the protocol under our feet.
	extensions []string
}

func parseStartup(version uint32, body []byte) (*Startup, error) {
	if version>>16 != 3 {
		return nil, fatal(codeNotSupported, "unsupported frontend protocol %d.%d: 3.0 to 3.2 are supported", version>>16, version&0xffff)
	}
	s := &Startup{Parameters: map[string]string{}, version: version}
	for rest := string(body); rest != "\x00"; {
		key, afterKey, _ := strings.Cut(rest, "\x00")
		value, afterValue, ok := strings.Cut(afterKey, "\x00")
		if !ok || key == "" {
			return nil, fatal(codeProtocolViolation, "invalid startup packet layout")
		}
		rest = afterValue
		switch lower := lowerASCII(key); {
		case strings.HasPrefix(lower, "_pq_."):
			s.extensions = append(s.extensions, key)
		case lower != key && isLoginKey(lower):
			// The server would take this spelling for a setting, and find none.
			return nil, fatal(codeUndefinedObject, "unrecognized configuration parameter %q", key)
		default:
			s.Parameters[lower] = value
		}
	}

	user, database := s.Parameters["user"], s.Parameters["database"]
	if user == "" {
		return nil, fatal(codeInvalidAuthorization, "no PostgreSQL user name specified in startup packet")
	}
	if database == "" {
		database = user
	}
	s.Parameters["user"] = user[:min(len(user), maxNameBytes)]
	s.Parameters["database"] = database[:min(len(database), maxNameBytes)]
	return s, nil
}

// isLoginKey reports whether a startup key is something other than a setting.
func isLoginKey(key string) bool {
	return key == "user" || key == "database" || key == "options" || key == "replication"
}

// lowerASCII folds case as the server does for the names of settings.
func lowerASCII(s string) string {
	lower := []byte(s)
	for i, c := range lower {
		if 'A' <= c && c <= 'Z' {
			lower[i] = c + 'a' - 'A'
		}
	}
	return string(lower)
}

// keys gives the order in which the server is sent, and applies, the parameters.
func (s *Startup) keys() []string {
	return slices.Sorted(maps.Keys(s.Parameters))
}

func (s *Startup) encode() ([]byte, error) {
	var body []byte
	for _, key := range s.keys() {
		value := s.Parameters[key]
		if key == "" || hasNUL(key) || hasNUL(value) {
			return nil, errors.New("wire: a startup parameter has no name or holds a NUL byte")
		}
		body = append(append(body, key...), 0)
		body = append(append(body, value...), 0)
	}
	return packet(min(s.version, newestVersion), append(body, 0)), nil
}

// packet frames a message of the kind that has no type byte.
func packet(code uint32, body []byte) []byte {
	head := binary.BigEndian.AppendUint32(nil, uint32(8+len(body)))
	return append(binary.BigEndian.AppendUint32(head, code), body...)
}
