package config_test

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/enforce"
)

const (
	databaseLine = "database: postgres://consentproxy@127.0.0.1:5432/shop\n"
	minimal      = databaseLine + "tables: {}\n"
)

func load(t *testing.T, text string) (*config.Config, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "c.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return config.Load(path)
}

func mustLoad(t *testing.T, text string) *config.Config {
	t.Helper()
	cfg, err := load(t, text)
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func fullFile(t *testing.T) string {
	t.Helper()
	t.Setenv("TEST_PASSWORD", "hunter2")
	t.Setenv("TEST_TOKEN", "a: {b} ${C} 7c1f09e2")
	data, err := os.ReadFile("testdata/full.yaml")
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func TestEveryKey(t *testing.T) {
	got := mustLoad(t, fullFile(t))
	purposes := append(enforce.BuiltinPurposes(),
		enforce.Purpose{Name: "ai_training", Basis: "6(1)(a)", NeedsConsent: true, Classes: []catalog.Class{catalog.PII}})
	purposes[1].NeedsConsent = true
	customers, orders := catalog.Name{Schema: "public", Name: "customers"}, catalog.Name{Schema: "sales", Name: "orders"}
	want := &config.Config{
		Path: got.Path, Version: got.Version,
		Listen: "127.0.0.1:7000", Upstream: "127.0.0.1:5433",
		Database:             "postgres://consentproxy:hunter2@127.0.0.1:5432/shop",
		PassthroughDatabases: []string{"postgres"},
		TLS:                  config.TLS{Cert: filepath.Join(filepath.Dir(got.Path), "server.crt"), Key: "/etc/ssl/server.key", Require: true},
		AllowPasswordless:    true, LogAll: true, StatesClientCode: true,
		Admin: config.Admin{
			Listen: "127.0.0.1:8543", Token: "a: {b} ${C} 7c1f09e2", TLS: config.TLS{Cert: "/a.crt", Key: "/a.key"},
			PublicListen: ":8544", PublicURL: "https://example.com/p", LinkLifetime: 30 * 24 * time.Hour,
		},
		Limits: config.Limits{StatementBytes: 1 << 20, Depth: 100, MemoryBytes: 3 << 29, Connections: 10, LoginTimeout: 2 * time.Minute, ReplicaLag: 5 * time.Second},
		Policy: &enforce.Policy{
			Purposes: purposes, Observe: true, DenyUnclassified: true, DenyClientCode: true, AuditReaders: []string{"dpo"},
			Rules: []enforce.Rule{
				{User: "shop", Purpose: "legal_obligation", DenyClientCode: new(false), Line: 25},
				{User: "crm_*", ApplicationName: "mailer", Allow: []string{"marketing", "ai_training"}, RequireSubject: true, Observe: true, Line: 26},
			},
		},
		Classification: &catalog.Classification{
			Tables: []catalog.Table{
				{
					Name: customers, Erase: "anonymize", Line: 28,
					Subject: catalog.Subject{Kind: catalog.SubjectColumn, Column: "email", Line: 29},
					Columns: []catalog.Column{
						{Name: "email", Class: catalog.PII, Scopes: []catalog.Scope{catalog.ContactInfo}, Line: 32},
						{Name: "Prénom", Class: catalog.PII, Optional: true, Line: 33},
					},
				},
				{Name: orders, Default: catalog.Financial, Line: 34, Subject: catalog.Subject{
					Kind: catalog.SubjectReferences, Column: "customer_id", Other: catalog.ColumnName{Table: customers, Column: "id"}, Line: 35,
				}},
				{Name: catalog.Name{Schema: "public", Name: "addresses"}, Line: 37, Subject: catalog.Subject{
					Kind: catalog.SubjectReferencedBy, Column: "id", Other: catalog.ColumnName{Table: customers, Column: "address_id"}, Line: 38,
				}},
				{Name: catalog.Name{Schema: "public", Name: "notes"}, Optional: true, TrustsRowSecurity: true, Line: 39, Subject: catalog.Subject{Kind: catalog.SubjectSession, Line: 39}},
			},
			Functions: []catalog.Function{{
				Name: catalog.Name{Schema: "billing", Name: "monthly_total"}, Touches: []catalog.ColumnName{{Table: orders, Column: "total"}}, Line: 41,
			}},
		},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestDefaults(t *testing.T) {
	got := mustLoad(t, minimal)
	want := &config.Config{
		Path: got.Path, Version: got.Version, Database: got.Database,
		Listen: "127.0.0.1:6543",
		Policy: &enforce.Policy{Purposes: enforce.BuiltinPurposes()}, Classification: &catalog.Classification{},
		Limits: config.Limits{
			StatementBytes: 64 << 20, Depth: 4000, MemoryBytes: 1 << 30, Connections: 2500,
			LoginTimeout: time.Minute, DrainTimeout: 30 * time.Second, ReplicaLag: 5 * time.Second,
		},
		Erasure:  config.Erasure{OnLastWithdrawal: true},
		Warnings: []string{"there is no `clients` section, so any client may claim any purpose"},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestDatabaseIsNotTheProxyItself(t *testing.T) {
	for database, listen := range map[string]string{
		"postgres://u@[::1]:5433/shop":                    "[::1]:5433",
		"postgres://a:1,b:2/shop?application_name=me@x":   "a:1",
		"host=/run/postgresql port=5432 dbname=shop":      "/run/postgresql/.s.PGSQL.5432",
		"postgres://u:p%40ss$${x}@db.example.com:54/shop": "db.example.com:54",
	} {
		mustLoad(t, "tables: {}\ndatabase: "+database)
		if _, err := load(t, "tables: {}\nlisten: '"+listen+"'\ndatabase: "+database); err == nil || !strings.Contains(err.Error(), "its own address") {
			t.Errorf("%s, listening on %s: %v", database, listen, err)
		}
	}
}

func TestEmptyClientsAllowsNobody(t *testing.T) {
	if rule := mustLoad(t, minimal+"clients: []").Policy.Rule("shop", ""); len(rule.Allow) != 0 {
		t.Errorf("with no rules a client may claim %v", rule.Allow)
	}
	if rule := mustLoad(t, minimal).Policy.Rule("shop", ""); len(rule.Allow) != 8 {
		t.Errorf("without the key a client may claim only %v", rule.Allow)
	}
}

func TestIdentifiers(t *testing.T) {
	for key, want := range map[string]catalog.Name{
		`Customers`:             {Schema: "public", Name: "customers"},
		`"Customers"`:           {Schema: "public", Name: "customers"}, // YAML's quotes, not SQL's
		`'"Customers"'`:         {Schema: "public", Name: "Customers"},
		`Sales."a.b ""c"""`:     {Schema: "sales", Name: `a.b "c"`},
		`ÄRZTE`:                 {Schema: "public", Name: "Ärzte"},
		`null`:                  {Schema: "public", Name: "null"},
		`order`:                 {Schema: "public", Name: "order"},
		strings.Repeat("x", 70): {Schema: "public", Name: strings.Repeat("x", 63)},
	} {
		if got := mustLoad(t, databaseLine+"tables:\n  "+key+": {}").Classification.Tables[0].Name; got != want {
			t.Errorf("%s: got %#v, want %#v", key, got, want)
		}
	}
	subject := mustLoad(t, databaseLine+`tables: {t: {subject: '"session"'}}`).Classification.Tables[0].Subject
	if subject.Kind != catalog.SubjectColumn || subject.Column != "session" {
		t.Errorf("a quoted session is read as %+v", subject)
	}
}

func TestAnchorsAndMerges(t *testing.T) {
	merged := mustLoad(t, databaseLine+`
x-keys: &keys {id: public, note: public}
x-contact: &contact {<<: *keys, note: phi, email: &email {class: pii, scopes: contact_info}}
tables:
  a: &a
    subject: email
    columns: {<<: [*contact, *keys], ID: confidential}
  b: {<<: *a, columns: {email: *email}}
`)
	plain := mustLoad(t, databaseLine+`
tables:
  b: {subject: email, columns: {email: {class: pii, scopes: [contact_info]}}}
  a: {subject: email, columns: {note: phi, id: confidential, email: {class: pii, scopes: [contact_info]}}}
`)
	if merged.Version != plain.Version {
		t.Errorf("merged:\n%+v\nwritten out:\n%+v", merged.Classification, plain.Classification)
	}
}

func TestVersionFollowsWhatDecides(t *testing.T) {
	full := fullFile(t)
	version := mustLoad(t, full).Version
	for _, change := range []struct {
		from, to string
		decides  bool
	}{
		{"${TEST_PASSWORD}", "other", false},
		{"${TEST_TOKEN}", "other-5f1c9a7e3b2d8046", false},
		{":7000", ":7001", false},
		{"# Every key, once.", "\n\n", false},
		{"[marketing, ai-training]", "[AI_TRAINING, Marketing]", false},
		{"require_subject", "RequireSubject", false},
		{"mode: observe", "mode: enforce", true},
		{"[contact_info]", "[]", true},
		{"default: financial", "default: pci", true},
		{"orders.total", "orders.tax", true},
		{"[PII, public]", "[phi]", true},
		{"customers.id", "customers.no", true},
		{"[dpo]", "[]", true},
		{"user: shop", "user: Shop", true},
	} {
		if changed := mustLoad(t, strings.Replace(full, change.from, change.to, 1)).Version != version; changed != change.decides {
			t.Errorf("%s to %s: version changed = %v", change.from, change.to, changed)
		}
	}
	if mustLoad(t, minimal).Version == mustLoad(t, minimal+"clients: []").Version {
		t.Error("no clients and an empty list have the same version")
	}
}

func TestClientCode(t *testing.T) {
	versions := map[string]bool{}
	for _, c := range []struct {
		top, inRule string
		policy      bool
		rule        *bool
	}{
		{"", "", false, nil},
		{"client_code: deny", "", true, nil},
		{"ClientCode: DENY", ", client_code: analyze", true, new(false)},
		{"client_code: analyze", ", client_code: deny", false, new(true)},
	} {
		cfg := mustLoad(t, minimal+c.top+"\nclients: [{user: shop"+c.inRule+"}]")
		if cfg.Policy.DenyClientCode != c.policy || !cmp.Equal(cfg.Policy.Rules[0].DenyClientCode, c.rule) {
			t.Errorf("%q and %q are read as %+v", c.top, c.inRule, cfg.Policy)
		}
		if versions[cfg.Version] {
			t.Errorf("%q and %q do not change the version", c.top, c.inRule)
		}
		versions[cfg.Version] = true
	}
}

// Audit events hold the version, so an upgrade must not change it.
func TestVersionIsThatOfTheRelease(t *testing.T) {
	const released = "cc15af0f2d06" // as commit c17bce9 computes it
	for _, added := range []string{"", "client_code: analyze"} {
		if got := mustLoad(t, minimal+"clients: [{user: shop, purpose: contractual}]\n"+added).Version; got != released {
			t.Errorf("with %q the version is %s, want %s", added, got, released)
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	full := fullFile(t)
	want := mustLoad(t, full).Classification
	encode := func(e encoding.Encoding) string {
		encoded, err := e.NewEncoder().String(full)
		if err != nil {
			t.Fatal(err)
		}
		return encoded
	}
	for name, text := range map[string]string{
		"byte-order mark": encode(unicode.UTF8BOM),
		"UTF-16LE":        encode(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)),
		"UTF-16BE":        encode(unicode.UTF16(unicode.BigEndian, unicode.UseBOM)),
		"bare UTF-16LE":   encode(unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)),
		"bare UTF-16BE":   encode(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)),
		"UTF-32":          encode(utf32.UTF32(utf32.LittleEndian, utf32.UseBOM)),
		"Windows-1252":    encode(charmap.Windows1252),
		"CRLF":            strings.ReplaceAll(full, "\n", "\r\n"),
		"CR":              strings.ReplaceAll(full, "\n", "\r"),
		"trailing space":  strings.ReplaceAll(full, "\n", " \t\n") + "\t\n",
		"no-break spaces": strings.ReplaceAll(full, " ", "\u00a0"),
		"padded values":   strings.ReplaceAll(full, "class: pii", `" class ": " pii "`),
		"trailing ---":    full + "---\n",
	} {
		t.Run(name, func(t *testing.T) {
			cfg := mustLoad(t, text)
			if diff := cmp.Diff(want, cfg.Classification); diff != "" {
				t.Error(diff)
			}
			if guessed := len(cfg.Warnings) > 0; guessed != (name == "Windows-1252") {
				t.Errorf("warnings: %q", cfg.Warnings)
			}
		})
	}
}

func TestUnreadableFile(t *testing.T) {
	dir := t.TempDir()
	if _, err := config.Load(filepath.Join(dir, "none.yaml")); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), "none.yaml") {
		t.Errorf("a missing file: %v", err)
	}
	if _, err := config.Load(dir); err == nil || !strings.Contains(err.Error(), "is a directory") {
		t.Errorf("a directory: %v", err)
	}
}
