package analyze

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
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
	use.Volatile = use.Volatile || use.Hazard && a.mode.noisy
	for _, o := range a.links[before.links:] {
		if it := o.item; it.level == s.level && !slices.ContainsFunc(use.Links, func(l layout.Link) bool { return l.Source == it.source }) {
			use.Links = append(use.Links, linkTo(it, s))
		}
	}
	return use
}

// columnsRead counts the reads of each column among some links.
func columnsRead(links []owner) (read map[layout.Column]int) {
	for _, o := range links {
		column := layout.Column{Source: o.item.source, Name: o.name}
		put(&read, column, read[column]+1)
	}
	return read
}

// undivided describes a conjunct whose sides are not told apart. The planner may yet reduce it to an equality.
func (a *analysis) undivided(start reading, s *scope) layout.Use {
	use := a.useSince(start, s)
	if use.Hazard {
		use.Equated = columnsRead(a.links[start.links:])
		a.equalities++
	}
	return use
}

func linkTo(it *item, s *scope) layout.Link {
	named := slices.ContainsFunc(s.entries, func(e entry) bool { return e.named && e.item == it })
	return layout.Link{Source: it.source, Hidden: !named, Nullable: it.nullable}
}

// clause analyses a condition. The planner may evaluate each of its conjuncts by itself, and early.
// preserved is the items whose rows a join keeps without it.
func (a *analysis) clause(kind layout.ClauseKind, node *pg.Node, s *scope, preserved ...*item) {
	if node == nil {
		return
	}
	start := a.now()
	drawn := &layout.Clause{Kind: kind}
	for _, conjunct := range conjuncts(node, nil) {
		before := a.now()
		part := a.conjunct(conjunct, s, kind == layout.Where && s.level.outermost)
		if kind == layout.Where && part.Hazard && !part.Volatile {
			part.List, part.Exists = a.joinedList(conjunct.GetSubLink(), before, s), a.weakenable(conjunct.GetSubLink(), before)
		}
		drawn.Conjuncts = append(drawn.Conjuncts, part)
		read := a.links[before.links:]
		if kind != layout.Having && isEquality(conjunct.GetAExpr()) && len(read) == 2 && len(part.Sides) == 2 && part.Sides[0].Column && part.Sides[1].Column {
			a.pair(read[0], read[1], s, preserved)
		}
	}
	text := a.unit.text
	if text == nil {
		return
	}
	if kind == layout.Where {
		markSingle(drawn.Conjuncts)
	}
	drawn.Anchor, drawn.Whole, drawn.Hazards = anchor(node), a.useSince(start, s), a.hazards-start.hazards
	drawn.Whole.Equated = columnsRead(a.links[start.links:])
	for _, e := range s.entries {
		for _, it := range e.members {
			if e.bare && it.source != nil {
				drawn.Visible = append(drawn.Visible, linkTo(it, s))
			}
		}
	}
	if text.Clauses = append(text.Clauses, drawn); kind != layout.Where || !s.level.outermost {
		a.placements = append(a.placements, &drawn.Placement)
	}
}

// joinedList returns the anchor of the subquery in column IN (SELECT ...), if nothing else can fail and it refers to
// none of this query's rows; else 0. The planner always makes a join of that.
func (a *analysis) joinedList(n *pg.SubLink, start reading, s *scope) int32 {
	listed, found := a.listed[n]
	if !found || n.GetSubLinkType() != pg.SubLinkType_ANY_SUBLINK || n.GetTestexpr().GetColumnRef() == nil || a.hazards > listed.hazards {
		return 0
	}
	own := func(o owner) bool { return o.item.level == s.level }
	tested := a.links[listed.links:]
	if len(tested) != 1 || !own(tested[0]) || tested[0].item.inserted || slices.ContainsFunc(a.links[start.links:listed.links], own) {
		return 0
	}
	return queryAnchor(n.GetSubselect().GetSelectStmt())
}

// markSingle finds the tables of which conditions leave one row at most.
func markSingle(conditions []layout.Conjunct) {
	fixed := map[*layout.Source][]string{}
	for _, condition := range conditions {
		if condition.Fixes == "" || len(condition.Links) != 1 {
			continue
		}
		if source := condition.Links[0].Source; source != nil && source.Relation != nil && !source.Single && !slices.Contains(fixed[source], condition.Fixes) {
			fixed[source] = append(fixed[source], condition.Fixes)
			source.Single = slices.ContainsFunc(source.Relation.Keys, func(key schema.Key) bool {
				return key.Plain && !slices.ContainsFunc(key.Columns, func(name string) bool { return !slices.Contains(fixed[source], name) })
			})
		}
	}
}

func conjuncts(node *pg.Node, found []*pg.Node) []*pg.Node {
	return operandsOf(node, found, pg.BoolExprType_AND_EXPR)
}

// operandsOf takes a condition apart at some of its connectives, at any depth.
func operandsOf(node *pg.Node, found []*pg.Node, connectives ...pg.BoolExprType) []*pg.Node {
	if !slices.Contains(connectives, node.GetBoolExpr().GetBoolop()) {
		return append(found, node)
	}
	for _, argument := range node.GetBoolExpr().GetArgs() {
		found = operandsOf(argument, found, connectives...)
	}
	return found
}

// disjunction analyses an OR, and its innermost operands apart.
func (a *analysis) disjunction(node *pg.Node, s *scope) (drawn layout.Conjunct) {
	start := a.now()
	for _, operand := range operandsOf(node, nil, pg.BoolExprType_AND_EXPR, pg.BoolExprType_OR_EXPR) {
		drawn.Operands = append(drawn.Operands, a.conjunct(operand, s, false))
	}
	drawn.Use = a.undivided(start, s)
	return drawn
}

// weakenable returns the WHERE of an EXISTS, if all that can fail is in there, and leaving out a conjunct only makes
// the EXISTS hold more often; else nil.
func (a *analysis) weakenable(n *pg.SubLink, start reading) *layout.Clause {
	query, text := n.GetSubselect().GetSelectStmt(), a.unit.text
	if n.GetSubLinkType() != pg.SubLinkType_EXISTS_SUBLINK || text == nil || query.GetWhereClause() == nil ||
		a.aggregates > start.aggregates || !mergeable(query, start.marks, a.marks) {
		return nil
	}
	if where := text.Clauses[len(text.Clauses)-1]; where.Anchor == anchor(query.GetWhereClause()) && where.Hazards == a.hazards-start.hazards {
		return where
	}
	return nil
}

// conjunct analyses one conjunct, and a comparison's sides apart. gated says that a side which reads
// no row can be evaluated once, before the statement reads any.
func (a *analysis) conjunct(node *pg.Node, s *scope, gated bool) layout.Conjunct {
	if node.GetBoolExpr().GetBoolop() == pg.BoolExprType_OR_EXPR && a.unit.text != nil {
		return a.disjunction(node, s)
	}
	start, n := a.now(), node.GetAExpr()
	nodes := sidesOf(n)
	if nodes == nil {
		a.operands(s, node)
		variable := func(item *pg.Node) bool { return item.GetAConst() == nil && item.GetParamRef() == nil }
		return layout.Conjunct{Use: a.undivided(start, s), Strict: n.GetKind() == pg.A_Expr_Kind_AEXPR_IN && lastName(n.GetName()) == "=" &&
			n.GetLexpr().GetColumnRef() != nil && !slices.ContainsFunc(n.GetRexpr().GetList().GetItems(), variable)}
	}
	drawn := layout.Conjunct{Any: n.GetKind() == pg.A_Expr_Kind_AEXPR_OP_ANY}
	values := make([]value, len(nodes))
	lifted, second := 0, 0
	for i, side := range nodes {
		before := a.now()
		if i == 1 {
			second = before.links
		}
		values[i] = a.expr(side, s)
		use := a.useSince(before, s)
		stored := values[i].stored
		use.Column, use.Boolean = side.GetColumnRef() != nil, values[i].typ == schema.Bool
		use.Unindexed = use.Column && stored.relation != nil && !stored.relation.Column(stored.column).Indexed && a.schema.Children(stored.relation.OID) == nil
		if drawn.Sides = append(drawn.Sides, use); use.Free() && !use.Holds {
			lifted += a.early - before.early
		}
	}
	left, right := drawn.Sides[0], drawn.Sides[1]
	if values[1].safePattern = a.safeLiteral(n); !values[1].safePattern && right.Free() {
		drawn.Pattern, drawn.IgnoresCase = patternOf(n), strings.HasSuffix(lastName(n.GetName()), "*")
		values[1].safePattern = drawn.Pattern != layout.NoPattern
	}
	hazards := a.hazards
	a.compareSides(n, values)
	if a.hazards > hazards {
		return layout.Conjunct{Use: a.undivided(start, s)}
	}
	if drawn.Pattern != layout.NoPattern {
		early := a.early
		if a.hazard(); drawn.Pattern == layout.Regexp {
			lifted += a.early - early
		}
	}
	if gated {
		a.early -= lifted
	}
	drawn.Use, drawn.Operator = a.useSince(start, s), n.GetLocation()
	drawn.Strict = left.Column && !slices.ContainsFunc(drawn.Sides[1:], func(use layout.Use) bool { return use.Links != nil }) ||
		right.Column && left.Links == nil && !drawn.Any && len(nodes) == 2
	for i := 0; i < 2 && lastName(n.GetName()) == "=" && !drawn.Any; i++ {
		if drawn.Sides[i].Column && drawn.Sides[1-i].Free() {
			drawn.Fixes = values[i].stored.column
		}
	}
	// The planner may pair a fallible side with any column that equals the other one. It reads (a = b) <> false as a = b.
	sides := [][]owner{a.links[start.links:second], a.links[second:]}
	for i, read := range sides {
		switch own := &drawn.Sides[i]; {
		case !own.Hazard || drawn.Any:
		case own.Boolean:
			own.Equated = columnsRead(slices.Concat(read, sides[1-i]))
			a.equalities++
		case lastName(n.GetName()) == "=" && !values[1-i].constant:
			own.Equated = columnsRead(sides[1-i])
			a.equalities++
		}
	}
	return drawn
}

// sidesOf returns the operands of a comparison that the rewrite can take apart, or nil.
func sidesOf(n *pg.A_Expr) []*pg.Node {
	if n.GetLexpr() == nil || n.GetLexpr().GetRowExpr() != nil {
		return nil
	}
	switch n.GetKind() {
	case pg.A_Expr_Kind_AEXPR_OP, pg.A_Expr_Kind_AEXPR_OP_ANY:
	case pg.A_Expr_Kind_AEXPR_LIKE, pg.A_Expr_Kind_AEXPR_ILIKE:
		if lastName(n.GetRexpr().GetFuncCall().GetFuncname()) == "like_escape" {
			return nil
		}
	case pg.A_Expr_Kind_AEXPR_BETWEEN:
		return append([]*pg.Node{n.GetLexpr()}, n.GetRexpr().GetList().GetItems()...)
	default:
		return nil
	}
	return []*pg.Node{n.GetLexpr(), n.GetRexpr()}
}

func patternOf(n *pg.A_Expr) layout.Pattern {
	switch name := lastName(n.GetName()); {
	case n.GetKind() == pg.A_Expr_Kind_AEXPR_OP_ANY:
	case slices.Contains(likeOperators, name):
		return layout.Like
	case slices.Contains(regexpOperators, name):
		return layout.Regexp
	}
	return layout.NoPattern
}

func (a *analysis) compareSides(n *pg.A_Expr, sides []value) {
	switch n.GetKind() {
	case pg.A_Expr_Kind_AEXPR_OP_ANY:
		a.compareAny(texts(n.GetName()), n.GetLocation(), sides[0], sides[1])
	case pg.A_Expr_Kind_AEXPR_BETWEEN:
		a.operator([]string{">="}, n.GetLocation(), sides[0], sides[1])
		a.operator([]string{"<="}, n.GetLocation(), sides[0], sides[2])
	default:
		a.meet(a.operator(texts(n.GetName()), n.GetLocation(), sides[0], sides[1]).typ)
	}
}
