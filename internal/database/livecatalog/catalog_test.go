package livecatalog

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

func TestMain(m *testing.M) { os.Exit(schematest.Main(m)) }

var must = schematest.Must

const customersSQL = "CREATE TABLE customers (gone int, email text, note text); ALTER TABLE customers DROP gone"

func classify(table, column string) *catalog.Classification {
	return &catalog.Classification{Tables: []catalog.Table{{
		Name: catalog.Name{Schema: "public", Name: table}, Line: 3,
		Columns: []catalog.Column{{Name: column, Class: catalog.PII, Line: 5}},
	}}}
}

type fixture struct {
	*schematest.Database
	t     *testing.T
	store *store.Store

	mu  sync.Mutex
	log strings.Builder
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{Database: schematest.New(t, customersSQL), t: t}
	var err error
	f.store, err = store.Open(t.Context(), f.URL(), slog.New(slog.DiscardHandler))
	must(t, err)
	t.Cleanup(func() { f.store.Close() })
	must(t, f.store.Migrate(t.Context()))
	return f
}

func (f *fixture) Write(line []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.log.Write(line)
}

func (f *fixture) logged(text string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return strings.Contains(f.log.String(), text)
}

func (f *fixture) open() *Catalog {
	f.t.Helper()
	c, err := Open(f.t.Context(), f.URL(), classify("customers", "email"), "proxy.yaml", f.store, slog.New(slog.NewTextHandler(f, nil)))
	must(f.t, err)
	f.t.Cleanup(c.Close)
	return c
}

func (f *fixture) saved() []schema.Names {
	names, err := f.store.LoadNames(f.t.Context())
	must(f.t, err)
	return names
}

func labelled(s *catalog.Snapshot, table, column string) bool {
	relation := s.Schema().RelationNamed("public", table)
	return relation != nil && s.Labels(relation.OID, column) != nil
}

func lookUp(t *testing.T, c *Catalog, table string) (relation *schema.Relation) {
	if err := c.Resolve(t.Context(), func(s *catalog.Snapshot) { relation = s.Schema().RelationNamed("public", table) }); err != nil {
		t.Error(err)
	}
	return relation
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(20 * time.Second); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("never happened: " + what)
		}
	}
}

func TestPollingFindsChanges(t *testing.T) {
	f := newFixture(t)
	c := f.open()
	before := c.Snapshot()
	same, err := c.Refresh(t.Context())
	must(t, err)
	if same != before {
		t.Error("a new snapshot without a change")
	}
	f.Exec("ALTER TABLE customers RENAME TO clients")
	eventually(t, "the rename is in force", func() bool { return labelled(c.Snapshot(), "clients", "email") })
	f.Exec("DROP TABLE clients")
	eventually(t, "the dropped table is forgotten", func() bool { return len(f.saved()) == 0 })
	if !labelled(before, "customers", "email") {
		t.Error("an old snapshot changed")
	}
}

func TestRefreshSeesWhatCommittedBeforeIt(t *testing.T) {
	f := newFixture(t)
	c := f.open()
	var clients sync.WaitGroup
	for client := range 4 {
		conn := f.Superuser()
		clients.Go(func() {
			for i := range 5 {
				name := fmt.Sprintf("t%d_%d", client, i)
				lookUp(t, c, name) // so that it is known to be missing
				if _, err := conn.Exec(t.Context(), "CREATE TABLE "+name+" (a int DEFAULT 1)"); err != nil {
					t.Error(err)
				}
				if _, err := c.Refresh(t.Context()); err != nil || lookUp(t, c, name) == nil {
					t.Errorf("%s is missing; error: %v", name, err)
				}
			}
		})
	}
	clients.Wait()
	c.Close()
	if _, err := c.Refresh(context.Background()); err == nil {
		t.Error("refreshed after Close")
	}
}

func TestRenameWhileStopped(t *testing.T) {
	f := newFixture(t)
	f.open().Close()
	f.Exec("ALTER TABLE customers RENAME email TO mail; ALTER TABLE customers RENAME TO clients")
	if s := f.open().Snapshot(); !labelled(s, "clients", "mail") || labelled(s, "clients", "note") {
		t.Error("the classification did not follow the rename")
	}
	if !f.logged("table customers is now named clients") {
		t.Error("no warning")
	}
}

func TestRestoredDump(t *testing.T) {
	f := newFixture(t)
	f.open().Close()
	f.Exec("ALTER TABLE customers RENAME email TO mail; ALTER TABLE customers RENAME TO clients")
	f.open().Close()
	// A restore gives the table another OID, closes the gap among its columns, and rewrites the saved rows.
	f.Exec(`DROP TABLE clients; CREATE TABLE clients (mail text, note text); UPDATE consent.known_names SET relation = 'clients'`)
	for range 2 {
		c := f.open()
		if s := c.Snapshot(); !labelled(s, "clients", "mail") || labelled(s, "clients", "note") {
			t.Error("the classification did not survive")
		}
		c.Close()
	}
	if saved := f.saved(); len(saved) != 3 || slices.ContainsFunc(saved, func(n schema.Names) bool { return n.Restored }) {
		t.Errorf("saved %v", saved)
	}
}

func TestNamesThatAnotherProxySaved(t *testing.T) {
	f := newFixture(t)
	c := f.open()
	f.Exec("CREATE TABLE moved (email text)")
	moved := lookUp(t, c, "moved").OID
	must(t, f.store.SaveNames(t.Context(), []schema.Names{{Relation: moved, Names: []string{`"public"."customers"`}}}, nil))
	eventually(t, "the other's name applies", func() bool { return labelled(c.Snapshot(), "moved", "email") })
}

func TestMistakesInTheFile(t *testing.T) {
	f := newFixture(t)
	const want = `proxy.yaml:5: column customers.emial does not exist (did you mean "email"?)`
	_, err := Open(t.Context(), f.URL(), classify("customers", "emial"), "proxy.yaml", f.store, slog.New(slog.DiscardHandler))
	if fmt.Sprint(err) != want {
		t.Errorf("Open: %v", err)
	}
	c := f.open()
	swap := func(publish func()) { publish() }
	if err := c.Reclassify(t.Context(), classify("customers", "emial"), swap); fmt.Sprint(err) != want || !labelled(c.Snapshot(), "customers", "email") {
		t.Errorf("Reclassify: %v", err)
	}
	f.Exec("ALTER TABLE customers ADD phone text")
	must(t, c.Reclassify(t.Context(), classify("customers", "phone"), swap))
	if s := c.Snapshot(); labelled(s, "customers", "email") || !labelled(s, "customers", "phone") {
		t.Error("the new classification is not in force")
	}
}

func TestDatabaseGoesAway(t *testing.T) {
	f := newFixture(t)
	c := f.open()
	must(t, schematest.Server().Stop())
	stopped := time.Now()
	_, err := c.Refresh(t.Context())
	if away := time.Since(stopped); err == nil || c.Age() < away || !labelled(c.Snapshot(), "customers", "email") {
		t.Errorf("while away: error %v, age %s", err, c.Age())
	}
	must(t, schematest.Server().Restart())
	restarted := time.Now()
	schematest.Exec(t, f.Superuser(), "ALTER TABLE customers RENAME email TO mail")
	eventually(t, "it reads the schema again", func() bool {
		return labelled(c.Snapshot(), "customers", "mail") && c.Age() < time.Since(restarted)
	})
}
