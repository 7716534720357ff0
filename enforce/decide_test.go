package enforce_test

import (
	"testing"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/golden"
)

func TestWhatIsMissingNeverMeansAllowed(t *testing.T) {
	session, policy := golden.Load(t)
	names := golden.NewAnalyzer().Analyze(session, analyze.Source{SQL: "SELECT name FROM customers"})
	consenting := settings{"purpose": "study", "subject": "ada@example.org", "valid": "all_data"}
	claim := consenting.claim(policy)
	if denial := policy.Decide(t.Context(), claim, names, consenting).Denial; denial != nil {
		t.Fatalf("with nothing missing: %s", denial.Message)
	}
	for name, c := range map[string]struct {
		policy    *enforce.Policy
		claim     enforce.Claim
		statement *analyze.Statement
		consents  enforce.Consents
		want      enforce.Reason
	}{
		"nil statement":          {policy, claim, nil, consenting, enforce.Unanalyzable},
		"zero statement":         {policy, claim, &analyze.Statement{}, consenting, enforce.Unanalyzable},
		"statement made by hand": {policy, claim, &analyze.Statement{Touches: names.Touches}, consenting, enforce.Unanalyzable},
		"nil consents":           {policy, claim, names, nil, enforce.StoreUnavailable},
		"nil rule":               {policy, enforce.Claim{Purpose: "contractual"}, names, consenting, enforce.PurposeNotAllowed},
		"zero claim":             {policy, enforce.Claim{}, names, consenting, enforce.PurposeMissing},
		"zero policy":            {&enforce.Policy{}, claim, names, consenting, enforce.PurposeUnknown},
	} {
		t.Run(name, func(t *testing.T) {
			if denial := c.policy.Decide(t.Context(), c.claim, c.statement, c.consents).Denial; denial == nil || denial.Reason != c.want {
				t.Errorf("got %+v, want %s", denial, c.want)
			}
		})
	}
}
