//go:build verify

package verify

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/internal/connection/proxy"
	"github.com/consentproxy/consentproxy/internal/consent/importer"
	"github.com/consentproxy/consentproxy/internal/consent/people"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

const (
	peopleFixture = `
		CREATE TABLE customers (id int PRIMARY KEY, email text);
		CREATE TABLE subscriptions (customer_id int PRIMARY KEY, active boolean, since timestamptz);
		GRANT SELECT, UPDATE ON customers, subscriptions TO PUBLIC`
	peoplePolicy = `
listen: 127.0.0.1:0
people:
  customer: {id: customers.id, aliases: [customers.email]}
purposes:
  marketing:
    consent_from: {table: subscriptions, where: active, since: since, withdraw: "active = false"}
tables:
  customers: {columns: {email: pii}}
  subscriptions: {subject: {via: customer_id, references: customers.id}}
`
)

var addresses = []string{"ann@example.com", "bob@example.com", "cy@example.com", "dee@example.com"}

// peopleSystem is a whole proxy under `people` and `consent_from`, with the model that it is held to.
// Step n has the model's time 2n+1, and the instant before it has 2n.
type peopleSystem struct {
	peopleModel
	t        *testing.T
	db       *schematest.Database
	proxy    *proxy.Proxy
	client   *pgx.Conn
	instants []time.Time // before each step
}

func newPeopleSystem(t *testing.T, fault string) *peopleSystem {
	s := &peopleSystem{t: t, db: schematest.New(t, peopleFixture)}
	path := filepath.Join(t.TempDir(), "c.yaml")
	s.must(os.WriteFile(path, []byte(peoplePolicy+"database: "+s.db.URL()), 0o600))
	cfg, err := config.Load(path)
	s.must(err)
	s.proxy, err = proxy.Open(t.Context(), cfg, slog.New(slog.DiscardHandler))
	s.must(err)
	ended := make(chan error)
	go func() { ended <- s.proxy.Serve(t.Context()) }()
	t.Cleanup(func() {
		_ = s.client.Close(context.Background())
		s.must(<-ended)
		s.proxy.Close()
	})
	s.db.Exec(fault + "; SET session_replication_role = replica") // so that a step can be taken back
	s.client, err = pgx.Connect(t.Context(), strings.Replace(s.db.URL(), schematest.Server().Addr(), s.proxy.Addr().String(), 1)+"&consent.purpose=marketing")
	s.must(err)
	return s
}

func (s *peopleSystem) must(err error) {
	s.t.Helper()
	schematest.Must(s.t, err)
}

func (s *peopleSystem) subjects() store.Subjects { return s.proxy.Store().Subjects(s.proxy.Snapshot()) }

// stateTables hold all that decides who is visible.
var stateTables = []string{"customers", "subscriptions", "consent.consents", "consent.withdrawals", "consent.grant_keys"}

func (s *peopleSystem) reset(count int) {
	s.db.Exec("DELETE FROM " + strings.Join(append(stateTables, "consent.events"), "; DELETE FROM "))
	s.peopleModel, s.instants = peopleModel{strayNos: map[string]int{}, keysUsed: map[string]bool{}}, []time.Time{{}}
	for i, address := range addresses[:count] {
		s.people = append(s.people, person{address: address, optIn: noRow})
		s.db.Exec(fmt.Sprintf("INSERT INTO customers VALUES (%d, initcap('%s'))", i, address))
	}
}

// tick starts a step, and returns its time.
func (s *peopleSystem) tick() int {
	s.instants = append(s.instants, time.Now().UTC().Truncate(time.Microsecond))
	return 2*len(s.instants) - 1
}

// before returns the instant before one of the steps so far, as the model and the store have it.
func (s *peopleSystem) before(stepsAgo int) (int, time.Time) {
	step := max(1, len(s.instants)-1-stepsAgo)
	return 2 * step, s.instants[step]
}

func (s *peopleSystem) agree(what string, want bool, err error) {
	s.t.Helper()
	_, fitsSeveral := errors.AsType[*people.SeveralError](err)
	if !fitsSeveral && !errors.Is(err, people.ErrNobody) && !errors.Is(err, store.ErrApplicationSaysNo) {
		s.must(err)
	}
	if want != (err == nil) {
		s.t.Errorf("%s: the model says %t, and the store %v, in %s", what, want, err, s.peopleModel)
	}
}

// grant is dated before an earlier step, unless stepsAgo is negative. With a key, it is the address's only such grant.
func (s *peopleSystem) grant(address string, stepsAgo int, hasKey bool) {
	at, delivery := s.tick(), store.Delivery{}
	if stepsAgo >= 0 {
		delivery.GrantedAt = new(time.Time)
		at, *delivery.GrantedAt = s.before(stepsAgo)
	}
	if hasKey {
		delivery.IdempotencyKey = address
	}
	_, err := s.subjects().Grant(s.t.Context(), store.Grant{SubjectID: " " + strings.ToUpper(address), Purpose: "marketing"}, delivery)
	s.agree("grant", s.peopleModel.grant(address, at, delivery.IdempotencyKey), err)
}

func (s *peopleSystem) withdraw(address string) {
	at := s.tick()
	_, err := s.subjects().WithdrawAll(s.t.Context(), address, "marketing", false)
	s.agree("withdraw", s.peopleModel.withdraw(address, at), err)
}

// withdrawNewest withdraws one of a person's valid consents by its id.
func (s *peopleSystem) withdrawNewest(i int) {
	at, p := s.tick(), &s.people[i]
	consents, err := s.proxy.Store().List(s.t.Context(), fmt.Sprint("customer:", i))
	s.must(err)
	if valid := slices.IndexFunc(consents, func(c store.Consent) bool { return c.Status == store.StatusValid }); valid >= 0 && len(p.grants) > 0 {
		_, err = s.subjects().Withdraw(s.t.Context(), consents[valid].ID, false)
		s.must(err)
		newest := slices.Index(p.grants, slices.Max(p.grants))
		p.grants = slices.Delete(p.grants, newest, newest+1)
		p.sayNo(at)
	}
}

func (s *peopleSystem) importRow(address string, stepsAgo int, isNo bool) {
	s.tick()
	at, instant := s.before(stepsAgo)
	column := map[bool]string{false: "granted_at", true: "withdrawn_at"}[isNo]
	file := "subject_id,purpose," + column + "\n" + strings.ToUpper(address) + ",marketing," + instant.Format(time.RFC3339Nano) + "\n"
	_, err := importer.Importer{
		Options: importer.Options{Zone: time.UTC}, Store: s.subjects(), Policy: s.proxy.Config().Policy,
		Problem: func(_ int, problem string) { s.t.Error(problem) }, Progress: func(_, _ int64) {},
	}.Run(s.t.Context(), strings.NewReader(file))
	switch s.must(err); {
	case isNo:
		s.peopleModel.withdraw(address, at)
	case at > s.strayNos[address]: // an import leaves out the grant that a no has overtaken
		if found := s.holders(address); len(found) != 1 || !slices.Contains(found[0].grants, at) {
			s.peopleModel.grant(address, at, "")
		}
	}
}

func (s *peopleSystem) changeAddress(i int, address string) {
	s.tick()
	s.people[i].address = address
	s.db.Exec(fmt.Sprintf("UPDATE customers SET email = initcap('%s') WHERE id = %d", address, i))
}

// setFlag is the application's own change. With renews, it also sets `since`.
func (s *peopleSystem) setFlag(i int, to optIn, renews bool) {
	s.tick()
	p, since := &s.people[i], "NULL"
	if p.optIn = to; renews {
		p.since, _ = s.before(0)
	} else if to == noRow {
		p.since = 0
	}
	if p.since != 0 {
		since = "'" + s.instants[p.since/2].Format(time.RFC3339Nano) + "'"
	}
	s.db.Exec(fmt.Sprintf("DELETE FROM subscriptions WHERE customer_id = %d; INSERT INTO subscriptions SELECT %[1]d, %t, %s WHERE %t", i, to == optedIn, since, to != noRow))
}

// disagreement holds the filter, the lookup for a subject and `consent check` against the model.
func (s *peopleSystem) disagreement() string {
	var want []int
	for i, p := range s.people {
		if p.isVisible() {
			want = append(want, i)
		}
	}
	if got := s.mailed(""); !slices.Equal(got, want) {
		return fmt.Sprintf("the filter shows %v, want %v", got, want)
	}
	for i, p := range s.people {
		valid, err := s.subjects().Check(s.t.Context(), fmt.Sprint(i), "marketing", "")
		if s.must(err); valid != p.isVisible() {
			return fmt.Sprintf("check says %t of %d", valid, i)
		}
		if got := s.mailed(p.address); (len(got) > 0) != (p.isVisible() && len(s.holders(p.address)) == 1) || len(got) > 0 && !slices.Equal(got, []int{i}) {
			return fmt.Sprintf("the subject %s sees %v", p.address, got)
		}
	}
	return ""
}

func (s *peopleSystem) mailed(subject string) []int {
	_, err := s.client.Exec(s.t.Context(), "SET consent.subject = '"+subject+"'")
	s.must(err)
	rows, _ := s.client.Query(s.t.Context(), "SELECT id FROM customers WHERE email <> '' ORDER BY id")
	ids, err := pgx.CollectRows(rows, pgx.RowTo[int])
	if refusal, _ := errors.AsType[*pgconn.PgError](err); refusal == nil || !strings.Contains(refusal.Detail, "reason: consent_") {
		s.must(err)
	}
	return ids
}
