package admin

import (
	"net"
	"net/url"
	"strconv"
	"time"

	"github.com/consentproxy/consentproxy/internal/consent/admin/console"
	"github.com/consentproxy/consentproxy/internal/consent/admin/person"
	"github.com/consentproxy/consentproxy/internal/consent/admin/seal"
)

// ConsoleLink returns a URL that opens the console from this machine without a login, for as long as a link lasts.
func (s *Server) ConsoleLink() (string, error) {
	path, err := console.EntryPath(s.site.Keys, s.linkExpiry())
	return s.origin(reachable(s.addr, "127.0.0.1")) + path, err
}

// PersonLink returns the URL of a person's page, as POST /consent/link would from this machine.
func (s *Server) PersonLink(subject string) (string, error) {
	link, err := s.site.Keys.Seal(seal.Link, subject, s.linkExpiry())
	return s.linkStart(reachable(s.addr, "127.0.0.1")) + person.Path + link, err
}

func (s *Server) linkExpiry() time.Time { return time.Now().Add(s.site.Config().Admin.LinkLifetime) }

// linkStart returns where people's pages are, for a caller who reached the API at host.
func (s *Server) linkStart(host string) string {
	if configured := s.site.Config().Admin.PublicURL; configured != "" {
		return configured
	}
	if s.public != nil {
		host = reachable(s.public, (&url.URL{Host: host}).Hostname())
	}
	return s.origin(host)
}

func (s *Server) origin(host string) string {
	if s.certificate.Load() != nil {
		return "https://" + host
	}
	return "http://" + host
}

// reachable returns a listener's host:port, with the given host if it listens on every address.
func reachable(addr net.Addr, host string) string {
	if tcp, ok := addr.(*net.TCPAddr); ok && tcp.IP.IsUnspecified() {
		return net.JoinHostPort(host, strconv.Itoa(tcp.Port))
	}
	return addr.String()
}
