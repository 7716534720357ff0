package wiretest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/consentproxy/consentproxy/internal/database/sandbox"
)

// Certificate is self-signed, so its file also serves as a root.
type Certificate struct {
	TLS               tls.Certificate
	CertFile, KeyFile string

	certPEM, keyPEM []byte
}

// NewCertificate makes a certificate that is valid for 127.0.0.1 only.
func NewCertificate(t *testing.T, commonName string) *Certificate {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		Subject:     pkix.Name{CommonName: commonName},
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		DNSNames:    []string{"127.0.0.1"}, // libpq 14 looks nowhere else
		NotBefore:   time.Now().Add(-time.Hour),
		NotAfter:    time.Now().Add(time.Hour),
	}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)

	dir := t.TempDir()
	c := &Certificate{
		CertFile: filepath.Join(dir, "server.crt"),
		KeyFile:  filepath.Join(dir, "server.key"),
		certPEM:  pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}),
		keyPEM:   pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}),
	}
	c.TLS, err = tls.X509KeyPair(c.certPEM, c.keyPEM)
	must(t, errors.Join(err, os.WriteFile(c.CertFile, c.certPEM, 0o600), os.WriteFile(c.KeyFile, c.keyPEM, 0o600)))
	return c
}

// StartServer starts a PostgreSQL of the test's own that presents this
// certificate, and trusts it as a client's.
func (c *Certificate) StartServer(t *testing.T, hba string) *sandbox.Postgres {
	t.Helper()
	server, err := sandbox.Start(t.Context(), sandbox.Options{HBA: hba})
	must(t, err)
	t.Cleanup(func() { must(t, server.Close()) })
	for name, data := range map[string][]byte{
		"server.crt":           c.certPEM,
		"server.key":           c.keyPEM,
		"postgresql.auto.conf": []byte("ssl = on\nssl_ca_file = 'server.crt'\n"),
	} {
		_, err := server.WriteFile(name, data)
		must(t, err)
	}
	must(t, server.Restart())
	return server
}
