package enforce

import (
	"context"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/internal/sql/rewrite"
)

// RewriteRule returns the rule by which decide has a statement rewritten.
func (p *Policy) RewriteRule(ctx context.Context, claim Claim, statement *analyze.Statement, consents Consents) rewrite.Variant {
	return p.decide(ctx, claim, statement, consents).rule
}
