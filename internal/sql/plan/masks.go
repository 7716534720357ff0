package plan

import "github.com/consentproxy/consentproxy/internal/sql/mask"

// ForMasks returns a plan that filters nothing, with what the consent checks of a mask plan need to know.
func ForMasks(in Input, masks *mask.Statement) *Statement {
	p := newPlanner(in)
	for _, consent := range masks.Consents {
		p.checkRoute(consent.Relation)
	}
	return p.out
}

// keepOnlySubqueries drops the precautions of a plan that only makes subqueries for a mask.
func (t *Text) keepOnlySubqueries() {
	t.Clauses = nil
	for _, source := range t.Sources {
		if source.View != nil {
			source.View.keepOnlySubqueries()
		}
	}
}
