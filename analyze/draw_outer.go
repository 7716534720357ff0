package analyze

import "github.com/consentproxy/consentproxy/internal/sql/layout"

// A condition that reads no row is evaluated before the scans beside it. Since version 16 that does not hold on the
// nullable side of an outer join: where that side is a single item, the planner moves its conditions into the join's ON.

const movesConditionsVersion = 16_0000

// outerSides finds what may end up on such a side.
type outerSides struct {
	placements []*layout.Placement // of all sources and clauses so far
	inWith     []*layout.Placement // which go wherever their query is used
	outerJoins bool
}

// nullableSince marks all that has been drawn since there were so many placements.
func (a *analysis) nullableSince(count int) {
	if a.unit.text != nil && a.schema.Version() >= movesConditionsVersion {
		a.outerJoins = true
		markMovable(a.placements[count:])
	}
}

func (a *analysis) finishOuterSides() {
	if a.outerJoins {
		markMovable(a.inWith)
	}
}

func markMovable(placements []*layout.Placement) {
	for _, p := range placements {
		p.Movable = true
	}
}
