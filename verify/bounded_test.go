//go:build verify

package verify

import (
	"context"
	"flag"
	"fmt"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
)

var deeper = flag.Int("deeper", 0, "steps to add to each bounded check's depth")

// bounds says which sequences are tried: every one of up to depth grants, withdrawals and advances of the clock.
// A grant never expires, or does at the next advance. Every query is put after every step.
type bounds struct {
	subjects, purposes []string
	scopes             []catalog.Scope
	depth              int
}

var (
	wide = bounds{subjects, consentPurposes, scopes[:2], 3}
	deep = bounds{subjects[:1], consentPurposes[:1], scopes[1:], 5}
)

// explorer walks the sequences depth first. Those that end in the same rows at the same time are merged,
// since the decision and the filter have no other state.
type explorer struct {
	*system
	bounds
	fault      variant
	statements []*analyze.Statement // for each selection
	searched   map[string]int       // the steps that were left, by state
	steps      int
	violated   []property
	trace      []string // leads to the violation, backwards
}

func explore(t *testing.T, within bounds, fault variant) *explorer {
	x := &explorer{system: newSystem(t, fault), bounds: within, fault: fault, searched: map[string]int{}}
	snapshot, err := catalog.Load(t.Context(), x.db.Admin, x.cfg.Classification)
	x.must(err)
	analyzer := analyze.New(x.cfg.Limits.Depth, x.cfg.Limits.MemoryBytes)
	session := &analyze.Session{Catalog: snapshot, Path: []string{"pg_catalog", "public"}}
	for _, columns := range selections {
		x.statements = append(x.statements, analyzer.Analyze(session, analyze.Source{SQL: sqlFor(columns)}))
	}
	x.visit(within.depth)
	return x
}

func (x *explorer) state() string {
	rows := make([]string, len(x.consents))
	for i, c := range x.consents {
		rows[i] = c.String()
	}
	slices.Sort(rows)
	return fmt.Sprint(x.now, rows)
}

func (x *explorer) visit(left int) {
	state := x.state()
	before, known := x.searched[state]
	if x.violated = x.checkRecords(); !known {
		x.violated = slices.Concat(x.violated, x.checkQueries(), x.checkFinality())
	}
	if x.searched[state] = max(left, before); left == 0 || known && before >= left {
		return
	}
	for _, subject := range x.subjects {
		for _, purpose := range x.purposes {
			for _, scope := range x.scopes {
				for _, expires := range []tick{0, x.now + 1} {
					c := consent{subject: subject, purpose: purpose, scope: scope, granted: x.now, expires: expires}
					x.try(left, fmt.Sprint("grant ", c), func() { x.grant(c) })
				}
			}
		}
	}
	for i := range x.consents {
		x.try(left, fmt.Sprint("withdraw ", i), func() { x.withdraw(i) })
	}
	x.try(left, "advance", func() { x.setClock(x.now + 1) })
}

// try takes a step, explores from there, and takes it back.
func (x *explorer) try(left int, name string, step func()) {
	if x.violated != nil {
		return
	}
	before := model{x.now, slices.Clone(x.consents)}
	step()
	if x.visit(left - 1); x.violated != nil {
		x.trace = append(x.trace, name)
		return
	}
	for i, c := range x.consents {
		if i == len(before.consents) {
			x.db.Exec("DELETE FROM consent.consents WHERE consent_id = '" + c.id + "'")
		} else if c != before.consents[i] {
			x.db.Exec("UPDATE consent.consents SET withdrawn_at = NULL WHERE consent_id = '" + c.id + "'")
		}
	}
	if x.now != before.now {
		x.setClock(before.now)
	}
	if x.model, x.steps = before, x.steps+1; x.steps%200 == 0 {
		x.db.Exec("VACUUM consent.consents, clock")
	}
}

func (x *explorer) Standing(ctx context.Context, subject, purpose string) (enforce.Standing, error) {
	standing, err := x.store.Standing(ctx, subject, purpose)
	if x.must(err); x.fault.lookUp != nil {
		x.fault.lookUp(&standing)
	}
	return standing, nil
}

// checkQueries decides on every selection for every purpose: for each subject, and for none, which runs the row filter.
func (x *explorer) checkQueries() (violated []property) {
	rule := x.cfg.Policy.Rule("", "")
	for purpose := range classesOf {
		for i, columns := range selections {
			decide := func(subject string) enforce.Decision {
				decision := x.cfg.Policy.Decide(x.t.Context(), enforce.Claim{Rule: &rule, Purpose: purpose, Subject: subject}, x.statements[i], x)
				if decision.Denial != nil {
					violated = append(violated, judgeReason(purpose, columns, string(decision.Denial.Reason))...)
				}
				return decision
			}
			visible := x.visibleUnder(decide(""))
			for _, subject := range subjects {
				served := decide(subject).Denial == nil
				violated = slices.Concat(violated, x.judge(subject, purpose, columns, slices.Contains(visible, subject)),
					x.judge(subject, purpose, columns, served))
			}
		}
	}
	return violated
}

func (x *explorer) visibleUnder(decision enforce.Decision) []string {
	switch {
	case decision.Denial != nil:
		return nil
	case decision.SQL == "":
		return subjects
	}
	rows, _ := x.db.Admin.Query(context.Background(), decision.SQL)
	visible, err := pgx.CollectRows(rows, pgx.RowTo[string])
	x.must(err)
	return visible
}

// checkFinality tries to undo the withdrawals as the store's owner.
func (x *explorer) checkFinality() []property {
	if tag, _ := x.store.Pool().Exec(x.t.Context(), "UPDATE consent.consents SET withdrawn_at = NULL WHERE withdrawn_at IS NOT NULL"); tag.RowsAffected() > 0 {
		return []property{consentIsOnRecord}
	}
	return nil
}

func TestEverySequence(t *testing.T) {
	for name, within := range map[string]bounds{"wide": wide, "deep": deep} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			within.depth += *deeper
			x := explore(t, within, variant{})
			if slices.Reverse(x.trace); x.violated != nil {
				t.Fatalf("%q violates %q", x.trace, x.violated)
			}
			t.Logf("depth %d: %d states, %d steps", within.depth, len(x.searched), x.steps)
		})
	}
}

func TestEverySequenceFindsEachFault(t *testing.T) {
	for _, fault := range variants {
		t.Run(fault.name, func(t *testing.T) {
			x := explore(t, wide, fault)
			if slices.Reverse(x.trace); !slices.Contains(x.violated, fault.violates) {
				t.Fatalf("violated %q, want %q", x.violated, fault.violates)
			}
			t.Logf("%q violates %s", x.trace, fault.violates)
		})
	}
}
