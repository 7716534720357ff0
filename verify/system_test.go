//go:build verify

package verify

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

func TestMain(m *testing.M) { os.Exit(schematest.Main(m)) }

// The database gets a clock that the tests set, so the store's own SQL runs unchanged.
const fixture = `
	CREATE TABLE clock AS SELECT timestamptz '2030-01-01 00:00Z' AS now;
	ALTER FUNCTION pg_catalog.statement_timestamp RENAME TO real_timestamp;
	CREATE FUNCTION pg_catalog.statement_timestamp() RETURNS timestamptz LANGUAGE plpgsql STABLE AS 'BEGIN RETURN now FROM public.clock; END';

	CREATE TABLE people AS SELECT s AS who, s AS email, s AS clicks, s AS name, s AS faith, s AS diagnosis, s AS card, s AS salary, s AS notes
	FROM unnest('{ann,bob}'::text[]) s;
	GRANT SELECT ON clock, people TO PUBLIC;`

const policy = `
listen: 127.0.0.1:0
tables:
  people:
    subject: who
    columns:
      email: {class: pii, scopes: [contact_info]}
      clicks: {class: pii, scopes: [analytics_only]}
      name: pii
      faith: sensitive
      diagnosis: phi
      card: pci
      salary: financial
      notes: confidential
`

func sqlFor(columns []column) string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.name
	}
	return "SELECT least(" + strings.Join(names, ", ") + ") FROM people"
}

// system is the real store, with the model that it is held to.
type system struct {
	model
	t     *testing.T
	db    *schematest.Database
	cfg   *config.Config
	store *store.Store
}

func newSystem(t *testing.T, fault variant) *system {
	s := &system{model: model{now: 1}, t: t, db: schematest.New(t, fixture)}
	path := filepath.Join(t.TempDir(), "c.yaml")
	err := os.WriteFile(path, []byte(policy+fault.config+"\ndatabase: "+s.db.URL()), 0o600)
	s.must(err)
	s.cfg, err = config.Load(path)
	s.must(err)
	s.store, err = store.Open(t.Context(), s.db.URL(), slog.New(slog.DiscardHandler))
	s.must(err)
	t.Cleanup(s.store.Close)
	s.must(s.store.Migrate(t.Context()))
	s.db.Exec(fault.sql + "; SET session_replication_role = replica") // so that a step can be taken back
	return s
}

func (s *system) must(err error) {
	s.t.Helper()
	schematest.Must(s.t, err)
}

func (s *system) grant(c consent) {
	grant := store.Grant{SubjectID: c.subject, Purpose: c.purpose, Scope: c.scope}
	if c.expires != 0 {
		grant.ExpiresAt = new(c.expires.time())
	}
	stored, err := s.store.Grant(s.t.Context(), grant)
	s.must(err)
	c.id, c.granted = stored.ID, s.now
	s.consents = append(s.consents, c)
}

func (s *system) withdraw(i int) {
	_, err := s.store.Withdraw(s.t.Context(), s.consents[i].id, false)
	s.must(err)
	s.model.withdraw(i)
}

func (s *system) setClock(to tick) {
	s.now = to
	s.db.Exec(fmt.Sprintf("UPDATE clock SET now = '%s'", to.time().Format("2006-01-02 15:04Z")))
}

// checkRecords holds what the store says of each consent against the model.
func (s *system) checkRecords() (violated []property) {
	records := map[string]store.Consent{}
	for _, subject := range subjects {
		listed, err := s.store.List(s.t.Context(), subject)
		s.must(err)
		for _, record := range listed {
			records[record.ID] = record
		}
	}
	for _, c := range s.consents {
		record := records[c.id]
		switch valid := record.Status == store.StatusValid; {
		case valid && c.withdrawn != 0:
			violated = append(violated, withdrawnIsInvalid)
		case valid && s.expired(c):
			violated = append(violated, expiredIsInvalid)
		case valid != s.valid(c) || c.withdrawn == 0 && record.WithdrawnAt != nil || len(records) != len(s.consents):
			violated = append(violated, independence)
		}
		if !record.GrantedAt.Equal(c.granted.time()) || c.withdrawn != 0 && (record.WithdrawnAt == nil || !record.WithdrawnAt.Equal(c.withdrawn.time())) {
			violated = append(violated, consentIsOnRecord)
		}
	}
	return violated
}
