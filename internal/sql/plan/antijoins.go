package plan

import (
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/antijoin"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// AntiJoins checks a statement against the relations that [Plan] would filter by some scopes. With masksCells, their cells
// are masked instead.
func AntiJoins(in Input, scopes [][]catalog.Scope, masksCells bool) antijoin.Result {
	p := newPlanner(in)
	result := antijoin.Check(antijoin.Input{
		Statement: in.Statement.Statement, Outcome: in.Outcome, Context: in.Context, MasksCells: masksCells,
		Scopes: func(relation *schema.Relation) [][]catalog.Scope {
			switch {
			case masksCells: // a person whose cells are masked is not added
				return [][]catalog.Scope{}
			case p.isOnlyScanned(relation):
				return RequiredRowScopes(p.env.Catalog, relation)
			case p.isFiltered(relation), p.filtered[bind.NameOf(relation)]:
				return append([][]catalog.Scope{}, scopes...)
			}
			return nil
		},
	})
	if p.env.Budget.Exhausted() {
		return antijoin.Result{Refusal: bind.TooComplex}
	}
	return result
}

func (p *planner) isSuppression(relation *schema.Relation) bool {
	owner := p.env.Catalog.Owner(relation.OID)
	return owner != nil && owner.Suppression
}
