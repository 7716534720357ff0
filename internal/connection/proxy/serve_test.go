package proxy

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/connection/wiretest"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

const (
	servedFixture = `SET ROLE app; CREATE TABLE patients (id int, email text, diagnosis text); CREATE TABLE numbers (n int);
		INSERT INTO patients VALUES (1, 'ann@example.com', 'flu'); RESET ROLE`
	servedPolicy = `
listen: 127.0.0.1:0
clients:
  - {user: app, application_name: observed, mode: observe, purpose: analytics}
  - {user: app, application_name: unrestricted, purpose: contractual}
  - {user: app, purpose: analytics}
tables:
  patients: {subject: email, columns: {id: public, email: pii, diagnosis: phi}}
`
)

// clientKinds are the application names that servedPolicy tells apart.
var clientKinds = []string{"restricted", "unrestricted", "observed"}

// served is a proxy that runs in the test's process, in front of a database of its own.
type served struct {
	proxy *Proxy
	db    *schematest.Database
}

// serve starts a proxy. adjust may change it before it accepts clients.
func serve(t *testing.T, adjust func(*Proxy)) *served {
	return serveOther(t, servedFixture, servedPolicy, adjust)
}

func serveOther(t *testing.T, fixture, policy string, adjust func(*Proxy)) *served {
	db := schematest.New(t, roles+fixture)
	path := filepath.Join(t.TempDir(), "c.yaml")
	schematest.Must(t, os.WriteFile(path, []byte(policy+"database: "+db.URL()), 0o600))
	cfg, err := config.Load(path)
	schematest.Must(t, err)
	p, err := Open(t.Context(), cfg, slog.New(slog.DiscardHandler))
	schematest.Must(t, err)
	if adjust != nil {
		adjust(p)
	}
	ctx, stop := context.WithCancel(context.Background())
	ended := make(chan error)
	go func() { ended <- p.Serve(ctx) }()
	t.Cleanup(func() {
		stop()
		err := <-ended
		p.Close()
		schematest.Must(t, err)
	})
	return &served{proxy: p, db: db}
}

func (s *served) login(t *testing.T, kind string) *wiretest.Client {
	return wiretest.Login(t, "postgres://app:app@"+s.proxy.Addr().String()+"/"+s.db.Name+"?sslmode=disable&application_name="+kind)
}
