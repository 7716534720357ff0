package enforce_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/golden"
)

// settings are those of a golden case: the claim, the purposes that the client's rule allows (all by default), and the
// scopes of the subject's valid, withdrawn and expired consents.
type settings map[string]string

func (s settings) claim(policy *enforce.Policy) enforce.Claim {
	rule := &enforce.Rule{Allow: policy.PurposeNames()}
	if s["allow"] != "" {
		rule.Allow = strings.Fields(s["allow"])
	}
	return enforce.Claim{User: "app", Rule: rule, Purpose: s["purpose"], Subject: s["subject"]}
}

func (s settings) Standing(context.Context, string, string) (enforce.Standing, error) {
	if s["store"] == "down" {
		return enforce.Standing{}, errors.New("down")
	}
	scopes := func(state string) (list []catalog.Scope) {
		for scope := range strings.FieldsSeq(s[state]) {
			list = append(list, catalog.Scope(scope))
		}
		return list
	}
	return enforce.Standing{Valid: scopes("valid"), Withdrawn: scopes("withdrawn"), Expired: scopes("expired")}, nil
}

func TestDecide(t *testing.T) {
	session, policy := golden.Load(t)
	analyzer := golden.NewAnalyzer()
	golden.Run(t, "testdata/*.txt", func(c golden.Case) string {
		statement := analyzer.Analyze(session, c.Source)
		decision := policy.Decide(t.Context(), settings(c.Settings).claim(policy), statement, settings(c.Settings))
		effects := golden.Effects(statement)
		switch {
		case decision.Denial != nil:
			return fmt.Sprintf("%sdeny %s: %s", effects, decision.Denial.Reason, decision.Denial.Message)
		case decision.SQL == "":
			return effects + "forward"
		}
		running := &cmp.Or(statement.Internal.Executed, statement).Internal
		return fmt.Sprintf("%s%srewrite %s", effects, running.Plan(running.Text, true), decision.SQL)
	})
}
