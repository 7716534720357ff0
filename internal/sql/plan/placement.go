package plan

// A condition that reads no row is evaluated before the scans beside it. Since version 16 that does not hold on the
// nullable side of an outer join: where that side is a single item, the planner moves its conditions into the join's ON.
const movesConditionsVersion = 16_0000

// placements finds the sources and clauses that may end up on such a side.
type placements struct {
	all        []*Placement
	inWith     []*Placement // which go wherever their query is used
	outerJoins bool
}

// markNullable marks all that has been added since there were so many.
func (p *placements) markNullable(since, version int) {
	if version >= movesConditionsVersion {
		p.outerJoins = true
		markMovable(p.all[since:])
	}
}

func (p *placements) finish() {
	if p.outerJoins {
		markMovable(p.inWith)
	}
}

func markMovable(placements []*Placement) {
	for _, p := range placements {
		p.Movable = true
	}
}
