package proxy

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// A subject's consent is usually looked up before each execution, which takes a round trip. A query that is
// prepared, and run again and again as a transaction of its own, checks the consent itself instead: its
// snapshot is then as fresh as any lookup.
const (
	// gateAfter is how many such runs in a row make it worth preparing the query anew.
	gateAfter = 16
	// lookupEvery keeps some lookups going in the process, which tell in good time of a store that is locked or away.
	lookupEvery = 20 * time.Millisecond
)

// started is the origin of the times that are kept as numbers.
var started = time.Now()

// mayGate counts a Bind, and reports whether its statement may check the consent itself.
func (s *session) mayGate(p *prepared, portal string) bool {
	if s.state.subject == "" {
		return false
	}
	// The log names the consents that were relied on, and a replica's are out of date.
	if p.name == "" || p.bySQL || portal != "" || !s.conn.Idle() || !s.current() || s.config.LogAll || s.rule.Observe || s.mayLag() {
		p.alone = 0
		return false
	}
	p.alone++
	return p.alone > gateAfter
}

// decideWithGate reports false, and leaves the execution to be decided anew, unless it has a gate.
func (s *session) decideWithGate(e *execution) (bool, error) {
	if !s.granted[filterGrant] && s.ungated || e.statement.Internal.Traits != traits.Plannable {
		return false, nil
	}
	assumed := s.config.Policy.Decide(s.conn.Context(), e.claim, e.statement, assumedConsent{})
	if assumed.Denial != nil || assumed.Internal == nil || e.statement.Internal.Text != e.source.SQL || !plain(assumed.SQL) || assumed.Internal.Gated() == nil {
		return false, nil
	}
	if !s.granted[filterGrant] {
		if s.ungated = s.proxy.store.GrantFilter(s.conn.Context(), s.state.user) != nil; s.ungated {
			return false, nil
		}
		s.grant(filterGrant)
	}
	var consents enforce.Consents = assumedConsent{}
	if s.wasRefused || time.Since(started)-time.Duration(s.proxy.lookedUp.Load()) > lookupEvery {
		consents = lookup{s}
	}
	if err := s.decideBy(e, running, consents); err != nil {
		return true, err
	}
	if s.wasRefused = !e.allowed(); !s.wasRefused {
		e.gate, e.decision.Consents = assumed.Internal.Gated(), nil
	}
	return true, nil
}

// stoppedAtGate finds out why a query's own check has failed, and puts that on record.
func (s *session) stoppedAtGate(e *execution) *pgproto3.ErrorResponse {
	ctx := context.WithoutCancel(s.conn.Context())
	denial := e.config.Policy.Decide(ctx, e.claim, e.statement, s.proxy.store).Denial
	if denial == nil { // it has been granted since
		denial = e.config.Policy.Decide(ctx, e.claim, e.statement, noConsent{}).Denial
	}
	return s.deny(e, denial)
}

type noConsent struct{}

func (noConsent) Standing(context.Context, string, string) (enforce.Standing, error) {
	return enforce.Standing{}, nil
}
