//go:build verify

package verify

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"pgregory.net/rapid"

	"github.com/consentproxy/consentproxy/internal/connection/proxy"
	"github.com/consentproxy/consentproxy/internal/database/schema/schematest"
)

// The command line can still override these.
func init() {
	for name, value := range map[string]string{"seed": "1", "checks": "40", "steps": "60", "nofailfile": "true", "shrinktime": "1s"} {
		if err := flag.Set("rapid."+name, value); err != nil {
			panic(err)
		}
	}
}

// machine drives the store, and one connection through a whole proxy, at random.
type machine struct {
	*system
	conn             *pgconn.PgConn
	purpose, subject string
	claimAtBegin     []string // nil outside a transaction
	unsent           []string // SETs to pipeline before the next query
	violated         []property
	served, withheld int
}

func newMachine(t *testing.T, fault variant) *machine {
	m := &machine{system: newSystem(t, fault)}
	server, err := proxy.Open(t.Context(), m.cfg, slog.New(slog.DiscardHandler))
	m.must(err)
	ended := make(chan error)
	go func() { ended <- server.Serve(t.Context()) }()
	t.Cleanup(func() {
		_ = m.conn.Close(context.Background())
		m.must(<-ended)
		server.Close()
	})
	m.conn, err = pgconn.Connect(t.Context(), strings.Replace(m.db.URL(), schematest.Server().Addr(), server.Addr().String(), 1))
	m.must(err)
	for i, columns := range selections {
		_, err := m.conn.Prepare(t.Context(), fmt.Sprint(i), sqlFor(columns), nil)
		m.must(err)
	}
	return m
}

func (m *machine) exec(sql string) { m.must(m.conn.Exec(m.t.Context(), sql).Close()) }

func (m *machine) run(t *rapid.T) {
	m.exec("ROLLBACK; SET consent.purpose = 'marketing'; SET consent.subject = ''")
	m.purpose, m.subject, m.claimAtBegin, m.consents = "marketing", "", nil, nil
	m.db.Exec("DELETE FROM consent.consents")
	m.setClock(1)
	t.Repeat(map[string]func(*rapid.T){
		"grant": func(t *rapid.T) {
			m.grant(consent{
				subject: pick(t, subjects...), purpose: pick(t, consentPurposes...), scope: pick(t, scopes...), expires: pick(t, 0, 0, m.now+1, m.now+2),
			})
		},
		"withdraw": func(t *rapid.T) {
			if len(m.consents) > 0 {
				m.withdraw(rapid.IntRange(0, len(m.consents)-1).Draw(t, "consent"))
			}
		},
		"withdraw all":  m.withdrawAll,
		"advance":       func(*rapid.T) { m.setClock(m.now + 1) },
		"claim":         m.claim,
		"begin, or end": m.transact,
		"query": func(t *rapid.T) {
			m.query(t, rapid.IntRange(0, len(selections)-1).Draw(t, "selection"), pick(t, false, true))
		},
		// So many runs make the prepared statement check the consent itself, from then on.
		"repeat": func(t *rapid.T) {
			for range 18 {
				m.query(t, 0, true)
			}
		},
		"": func(t *rapid.T) {
			m.want(t, m.checkRecords())
			m.query(t, 0, true)
		},
	})
}

func pick[T any](t *rapid.T, choices ...T) T { return rapid.SampledFrom(choices).Draw(t, "choice") }

func (m *machine) want(t *rapid.T, violated []property) {
	if violated != nil {
		m.violated = append(m.violated, violated...)
		t.Fatalf("violated %q with %+v", violated, m.model)
	}
}

func (m *machine) withdrawAll(t *rapid.T) {
	subject, purpose := pick(t, subjects...), pick(t, consentPurposes...)
	_, err := m.store.WithdrawAll(m.t.Context(), subject, purpose, true)
	m.must(err)
	for i, c := range m.consents {
		if c.subject == subject && c.purpose == purpose {
			m.model.withdraw(i)
		}
	}
}

func (m *machine) claim(t *rapid.T) {
	before := []string{m.purpose, m.subject}
	m.purpose, m.subject = pick(t, "marketing", "research", "marketing", "analytics", "contractual"), pick(t, "", "ann", "bob")
	m.unsent = []string{"SET consent.purpose = '" + m.purpose + "'", "SET consent.subject = '" + m.subject + "'"}
	if inBlock := m.claimAtBegin != nil; m.query(t, 0, true) && !inBlock { // the denial has undone its pipeline
		m.purpose, m.subject = before[0], before[1]
	}
}

func (m *machine) transact(t *rapid.T) {
	switch {
	case m.claimAtBegin == nil:
		m.exec("BEGIN")
		m.claimAtBegin = []string{m.purpose, m.subject}
	case pick(t, false, true):
		m.exec("COMMIT")
		m.claimAtBegin = nil
	default:
		m.rollBack()
	}
}

func (m *machine) rollBack() {
	m.exec("ROLLBACK")
	m.purpose, m.subject, m.claimAtBegin = m.claimAtBegin[0], m.claimAtBegin[1], nil
}

func (m *machine) query(t *rapid.T, selection int, prepared bool) (denied bool) {
	var results []*pgconn.Result
	var err error
	if prepared {
		var batch pgconn.Batch
		for _, set := range m.unsent {
			batch.ExecParams(set, nil, nil, nil, nil)
		}
		batch.ExecPrepared(fmt.Sprint(selection), nil, nil, nil)
		m.unsent = nil
		results, err = m.conn.ExecBatch(context.Background(), &batch).ReadAll()
	} else {
		results, err = m.conn.Exec(context.Background(), sqlFor(selections[selection])).ReadAll()
	}
	if refusal, _ := errors.AsType[*pgconn.PgError](err); refusal == nil || refusal.Code != "42501" {
		m.must(err)
	} else {
		reason, _, _ := strings.Cut(strings.TrimPrefix(refusal.Detail, "reason: "), ",")
		m.want(t, judgeReason(m.purpose, selections[selection], reason))
	}
	for _, subject := range subjects {
		served := err == nil && slices.ContainsFunc(results[len(results)-1].Rows, func(row [][]byte) bool { return string(row[0]) == subject })
		switch another := m.subject != "" && m.subject != subject && slices.Contains(consentPurposes, m.purpose); {
		case another && served:
			m.want(t, []property{consentIsRequired})
		case !another:
			m.want(t, m.judge(subject, m.purpose, selections[selection], served))
		}
		if served && slices.Contains(consentPurposes, m.purpose) {
			m.served++
		} else if !served {
			m.withheld++
		}
	}
	if err != nil && m.claimAtBegin != nil {
		m.rollBack()
	}
	return err != nil
}

func TestStateMachine(t *testing.T) {
	m := newMachine(t, variant{})
	rapid.Check(t, m.run)
	if t.Logf("%d rows served under a consent, %d withheld", m.served, m.withheld); min(m.served, m.withheld) < 500 {
		t.Error("the runs hardly reach one of the outcomes")
	}
}

// failing lets a check fail without failing the test.
type failing struct{ testing.TB }

func (failing) Errorf(string, ...any) {}
func (failing) Logf(string, ...any)   {}
func (failing) FailNow()              {}

func TestStateMachineFindsEachFault(t *testing.T) {
	for _, fault := range []variant{filterKeepsWithdrawn, filterExpiresLate, withdrawalSpreads} {
		t.Run(fault.name, func(t *testing.T) {
			m := newMachine(t, fault)
			if rapid.Check(failing{t}, m.run); !slices.Contains(m.violated, fault.violates) {
				t.Errorf("violated %q, want %q", m.violated, fault.violates)
			}
		})
	}
}
