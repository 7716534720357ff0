package rewrite

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/layout"
)

// protection is how one fallible expression in a condition is kept from hidden rows.
type protection struct {
	extent
	// guards are the sources whose row must be visible before it is evaluated.
	guards []layout.Link
	// hoistTo is the conjunct beside which it is also evaluated by itself. It then fails, if at all,
	// whichever rows the other side has, and can still drive an index or a hash join.
	hoistTo extent
	pin     bool // its subquery must not become a join
	having  bool
}

// planClauses decides on fences and protections. It edits nothing, since a later fence makes an earlier
// guard needless.
func (e *editor) planClauses() []protection {
	for _, source := range e.Sources {
		e.fenced[source] = e.careful && source.Fence && !source.IsTarget
	}
	var plans []protection
	for _, clause := range e.Clauses {
		if !clause.Whole.Hazard && clause.Kind != layout.Where {
			continue
		}
		whole := e.condition(clause.Anchor)
		if clause.Kind == layout.Having {
			plans = append(plans, protection{extent: whole, having: true})
			continue
		}
		conjuncts, extents := clause.Conjuncts, e.conjuncts(whole, nil)
		if len(extents) != len(conjuncts) {
			conjuncts, extents = []layout.Conjunct{{Use: clause.Whole}}, []extent{whole}
		}
		for i, conjunct := range conjuncts {
			if conjunct.Hazard {
				plans = append(plans, e.planConjunct(clause, conjunct, extents[i])...)
			} else if clause.Kind == layout.Where && conjunct.Strict && !conjunct.Subquery && len(conjunct.Links) == 1 && !conjunct.Links[0].Hidden {
				source := conjunct.Links[0].Source
				e.copies[source] = append(e.copies[source], extents[i])
			}
		}
	}
	return plans
}

func (e *editor) planConjunct(clause *layout.Clause, conjunct layout.Conjunct, x extent) []protection {
	links := conjunct.Links
	if conjunct.Volatile && links == nil { // it then runs wherever the planner likes
		links = clause.Visible
	}
	var filtered []layout.Link
	for _, link := range links {
		switch {
		case !e.careful:
		case link.Holds && link.Keys == nil, link.Keys != nil && (link.Hidden || link.View != nil):
			e.fenced[link.Source] = true
		case link.Keys != nil:
			filtered = append(filtered, link)
		}
	}
	left, right, split := e.sides(x, conjunct.Operator, conjunct.Any)
	if conjunct.Operator == 0 || !split {
		return []protection{{extent: x, guards: filtered, pin: conjunct.Holds}}
	}
	var plans []protection
	for _, side := range []struct {
		extent
		own, other layout.Use
	}{{left, conjunct.Left, conjunct.Right}, {right, conjunct.Right, conjunct.Left}} {
		if side.own.Hazard {
			plans = append(plans, e.planSide(clause.Kind, protection{extent: side.extent, hoistTo: x}, side.own, side.other, filtered))
		}
	}
	return plans
}

// planSide protects one side of a comparison. The planner may evaluate it within the scan of the other
// side's table, where even its failing would show that a hidden row got that far.
func (e *editor) planSide(kind layout.ClauseKind, plan protection, own, other layout.Use, filtered []layout.Link) protection {
	var beyond []layout.Link
	for _, link := range filtered {
		if slices.ContainsFunc(own.Links, func(l layout.Link) bool { return l.Source == link.Source }) {
			plan.guards = append(plan.guards, link)
		} else {
			beyond = append(beyond, link)
		}
	}
	// An outer join's condition cannot be evaluated any earlier, nor a volatile expression twice.
	hoists := kind != layout.OuterOn && kind != layout.FullOn && !own.Volatile && other.Links != nil && (!own.Subquery || own.Links == nil && other.Column && !other.Unindexed)
	if hoists {
		return plan
	}
	plan.hoistTo = extent{}
	for _, link := range beyond {
		if own.Links != nil && !own.Volatile && (!link.Identity || kind == layout.FullOn) && !link.IsTarget { // a guard would rule out a hash join
			e.fenced[link.Source] = true
		} else {
			plan.guards = append(plan.guards, link)
		}
	}
	return plan
}

func (e *editor) protect(plan protection) {
	if plan.having && e.careful { // a HAVING without an aggregate would be moved to WHERE
		e.later(plan.extent, func() (string, string) {
			return "CASE WHEN pg_catalog.count(*) OPERATOR(pg_catalog.>=) 0 THEN (", ") END"
		})
	}
	var conditions []string
	for _, link := range plan.guards {
		if e.fenced[link.Source] {
			continue
		}
		condition := e.sourceVisible(link.Source)
		if link.Nullable { // the row that an outer join supplies is nobody's
			condition = "(pg_catalog.num_nulls(" + e.markers[link.Source] + ".*)" + equals + "1 OR " + condition + ")"
		}
		conditions = append(conditions, condition)
	}
	switch {
	case conditions != nil:
		e.later(plan.extent, func() (string, string) { return "CASE WHEN " + strings.Join(conditions, " AND ") + " THEN (", ") END" })
	case plan.pin && e.careful:
		e.later(plan.extent, func() (string, string) { return "(", ") IS TRUE" })
	}
	if !plan.hoistTo.empty() {
		e.later(plan.hoistTo, func() (string, string) {
			return "(", " AND pg_catalog.num_nulls(" + e.quote(plan.extent) + ") OPERATOR(pg_catalog.>=) 0)"
		})
	}
}
