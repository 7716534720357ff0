package proxy

import (
	"context"
	"time"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// A subject's consent is usually looked up before each execution, which takes a round trip. A prepared query that
// runs again and again, each time as a transaction of its own, gets an inline consent check instead: a condition
// in its text that raises an error. Its snapshot is as fresh as any lookup.
const (
	// inlineCheckAfter is how many such runs in a row make it worth preparing the query anew.
	inlineCheckAfter = 16
	// lookupEvery keeps some lookups going in the process, so that a locked or unreachable store is soon noticed.
	lookupEvery = 20 * time.Millisecond
)

// countForInlineCheck counts a Bind, and reports whether its statement may check the consent itself.
func (d *decider) countForInlineCheck(p *prepared, portal string) bool {
	if d.state.settings.subject == "" {
		return false
	}
	isStandalone := p.name != "" && !p.bySQL && portal == "" && d.server.conn.Idle() && d.state.isCurrent()
	// The audit log names the consents that were relied on, and a replica's consents may be out of date.
	if !isStandalone || d.client.config.LogAll || d.client.rule.Observe || d.replica.mayLag() {
		p.standaloneRuns = 0
		return false
	}
	p.standaloneRuns++
	return p.standaloneRuns > inlineCheckAfter
}

// decideWithInlineCheck is applyPolicy for a query that can check the consent itself. For any other it reports
// false, and decides nothing.
func (d *decider) decideWithInlineCheck(e *execution) (decided bool, err error) {
	if d.grants.inlineCheckFailed() || e.statement.Internal.Traits != traits.Plannable {
		return false, nil
	}
	assumed := d.askPolicy(e, assumedConsent{})
	if assumed.Denial != nil || assumed.Internal == nil || e.statement.Internal.Text != e.source.SQL || !isPlain(assumed.SQL) ||
		assumed.Internal.WithInlineCheck() == nil || !d.grants.ensureInlineCheck() {
		return false, nil
	}
	if d.inlineRefused || d.consents.sinceLastAnswer() > lookupEvery {
		err = d.applyPolicy(e, running)
	} else {
		e.decision = assumed
		err = d.completeDecision(e, running, assumedConsent{})
	}
	if err != nil {
		return true, err
	}
	if d.inlineRefused = !e.isAllowed(); !d.inlineRefused {
		e.inlineCheck, e.decision.Consents = assumed.Internal.WithInlineCheck(), nil
	}
	return true, nil
}

// inlineCheckDenial finds out why a query's inline consent check has failed.
func inlineCheckDenial(ctx context.Context, e *execution, consents enforce.Consents) *enforce.Denial {
	if denial := e.config.Policy.Decide(ctx, e.claim, e.statement, consents).Denial; denial != nil {
		return denial
	}
	// The consent has been granted since the check.
	return e.config.Policy.Decide(ctx, e.claim, e.statement, noConsent{}).Denial
}
