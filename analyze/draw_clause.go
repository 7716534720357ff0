package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/layout"
)

// reading is the state of the analysis before an expression, from which its use is measured.
type reading struct {
	marks
	links int
}

func (a *analysis) now() reading { return reading{a.marks, len(a.links)} }

func (a *analysis) useSince(before reading, s *scope) layout.Use {
	use := layout.Use{
		Hazard: a.hazards > before.hazards, Volatile: a.volatile > before.volatile,
		Holds: a.held > before.held, Subquery: a.subqueries > before.subqueries,
	}
	for _, it := range a.links[before.links:] {
		if it.level == s.level && !slices.ContainsFunc(use.Links, func(l layout.Link) bool { return l.Source == it.source }) {
			use.Links = append(use.Links, linkTo(it, s))
		}
	}
	return use
}

func linkTo(it *item, s *scope) layout.Link {
	named := slices.ContainsFunc(s.entries, func(e entry) bool { return e.named && e.item == it })
	return layout.Link{Source: it.source, Hidden: !named, Nullable: it.nullable}
}

// clause analyses a condition. The planner may evaluate each of its conjuncts by itself, and early.
func (a *analysis) clause(kind layout.ClauseKind, node *pg.Node, s *scope) {
	if node == nil {
		return
	}
	start := a.now()
	drawn := &layout.Clause{Kind: kind}
	for _, conjunct := range conjuncts(node, nil) {
		drawn.Conjuncts = append(drawn.Conjuncts, a.conjunct(conjunct, s, kind == layout.Where && s.level.outermost))
	}
	text := a.unit.text
	if text == nil {
		return
	}
	drawn.Anchor, drawn.Whole = anchor(node), a.useSince(start, s)
	for _, e := range s.entries {
		for _, it := range e.members {
			if e.bare && it.source != nil {
				drawn.Visible = append(drawn.Visible, linkTo(it, s))
			}
		}
	}
	text.Clauses = append(text.Clauses, drawn)
}

func conjuncts(node *pg.Node, found []*pg.Node) []*pg.Node {
	if node.GetBoolExpr().GetBoolop() != pg.BoolExprType_AND_EXPR {
		return append(found, node)
	}
	for _, argument := range node.GetBoolExpr().GetArgs() {
		found = conjuncts(argument, found)
	}
	return found
}

// conjunct analyses one conjunct, and a comparison's two sides apart. gated says that a side which reads
// no row can be evaluated once, before the statement reads any.
func (a *analysis) conjunct(node *pg.Node, s *scope, gated bool) layout.Conjunct {
	start := a.now()
	n := node.GetAExpr()
	isAny := n.GetKind() == pg.A_Expr_Kind_AEXPR_OP_ANY
	splits := (n.GetKind() == pg.A_Expr_Kind_AEXPR_OP || isAny) && n.GetLexpr() != nil && n.GetLexpr().GetRowExpr() == nil &&
		!slices.Contains(likeOperators, lastName(n.GetName()))
	var drawn layout.Conjunct
	if !splits {
		a.operands(s, node)
		drawn.Use = a.useSince(start, s)
		drawn.Strict = n.GetKind() == pg.A_Expr_Kind_AEXPR_IN && last(texts(n.GetName())) == "=" && n.GetLexpr().GetColumnRef() != nil &&
			!slices.ContainsFunc(n.GetRexpr().GetList().GetItems(), func(item *pg.Node) bool { return item.GetAConst() == nil && item.GetParamRef() == nil })
		return drawn
	}
	side := func(node *pg.Node) (value, layout.Use, int) {
		before := a.now()
		v := a.expr(node, s)
		use := a.useSince(before, s)
		use.Column = node.GetColumnRef() != nil
		use.Unindexed = use.Column && v.stored.relation != nil && !v.stored.relation.Column(v.stored.column).Indexed && a.schema.Children(v.stored.relation.OID) == nil
		if gated && use.Links == nil && !use.Volatile && !use.Holds && !use.Subquery {
			return v, use, a.early - before.early
		}
		return v, use, 0
	}
	left, leftUse, leftGated := side(n.GetLexpr())
	right, rightUse, rightGated := side(n.GetRexpr())
	hazards := a.hazards
	if isAny {
		a.compareAny(texts(n.GetName()), n.GetLocation(), left, right)
	} else {
		a.meet(a.operator(texts(n.GetName()), n.GetLocation(), left, right).typ)
	}
	drawn = layout.Conjunct{Use: a.useSince(start, s), Left: leftUse, Right: rightUse, Any: isAny}
	if a.hazards == hazards {
		drawn.Operator = n.GetLocation()
		drawn.Strict = leftUse.Column && rightUse.Links == nil || rightUse.Column && leftUse.Links == nil && !isAny
		a.early -= leftGated + rightGated
	}
	// The planner may pair such a side with any column that equals the other one.
	if lastName(n.GetName()) == "=" && (leftUse.Hazard && !right.constant || rightUse.Hazard && !left.constant) && !isAny {
		a.equalities++
	}
	return drawn
}
