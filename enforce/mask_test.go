package enforce_test

import (
	"strings"
	"testing"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/golden"
)

// The parser leaves out the items of a long list that repeat an earlier one but for their constants.
func TestAListItemThatIsSpeltLikeAMaskIsNotTakenForOne(t *testing.T) {
	session, policy := golden.Load(t)
	claim := settings{"purpose": "support", "forbidden": "mask"}.claim(policy)
	decide := func(items ...string) enforce.Decision {
		sql := "SELECT ARRAY[" + strings.Join(items, ", ") + "] FROM members -- " + strings.Repeat("x", 10_000)
		return policy.Decide(t.Context(), claim, golden.NewAnalyzer().Analyze(session, analyze.Source{SQL: sql}), nil)
	}
	_, masked, _ := strings.Cut(decide("hash").SQL, "[")
	masked, _, _ = strings.Cut(masked, "]")
	imitation := strings.Replace(masked, "'***'", "'other'", 1)
	if imitation == masked {
		t.Fatalf("the mask has another form: %s", masked)
	}
	if decision := decide("hash", imitation, imitation); decision.Denial == nil || decision.Denial.Reason != enforce.PurposeForbidden {
		t.Errorf("got %+v, want purpose_forbidden", decision)
	}
}
