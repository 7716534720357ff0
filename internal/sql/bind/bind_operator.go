package bind

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

func (b *Binder) operation(n *pg.A_Expr, s *Scope) *Expr {
	name, at := syntax.Strings(n.GetName()), n.GetLocation()
	if n.GetLexpr() == nil {
		operand := b.Expr(n.GetRexpr(), s)
		return b.typer.operator(name, at, operand).evaluates(operand)
	}
	if e := b.trigger.operation(n, s); e != nil {
		return e
	}
	left := b.Expr(n.GetLexpr(), s)
	switch n.GetKind() {
	case pg.A_Expr_Kind_AEXPR_IN:
		return b.in(name, at, left, n.GetRexpr().GetList().GetItems(), s)
	case pg.A_Expr_Kind_AEXPR_BETWEEN, pg.A_Expr_Kind_AEXPR_NOT_BETWEEN, pg.A_Expr_Kind_AEXPR_BETWEEN_SYM, pg.A_Expr_Kind_AEXPR_NOT_BETWEEN_SYM:
		return b.typer.between(n, left, b.each(s, n.GetRexpr().GetList().GetItems()))
	default:
	}
	right := b.Expr(n.GetRexpr(), s)
	switch n.GetKind() {
	case pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_OP_ALL:
		return withSides(b.typer.compareAny(name, at, left, right), n, left, right)
	case pg.A_Expr_Kind_AEXPR_NULLIF:
		return b.typer.nullIf(name, at, left, right)
	case pg.A_Expr_Kind_AEXPR_DISTINCT, pg.A_Expr_Kind_AEXPR_NOT_DISTINCT:
		if n.GetRexpr().GetAConst().GetIsnull() || n.GetLexpr().GetAConst().GetIsnull() {
			return test("IS NULL", left, right)
		}
	default:
	}
	e := b.typer.compare(name, at, left, right)
	jsonPaths{b}.operator(e, n, left, right)
	if b.constants.isSafePattern(n) {
		e.Risk &^= BadPattern
	}
	if !e.Has.Any(HasBody) && b.constants.shiftsClock(n, left) {
		e.Risk = 0
	}
	return withSides(e, n, left, right)
}

// withSides has an operator evaluate its operands, and notes where the rewrite can take them apart.
func withSides(e *Expr, n *pg.A_Expr, sides ...*Expr) *Expr {
	separable := false
	switch n.GetKind() {
	case pg.A_Expr_Kind_AEXPR_OP, pg.A_Expr_Kind_AEXPR_OP_ANY, pg.A_Expr_Kind_AEXPR_BETWEEN:
		separable = true
	case pg.A_Expr_Kind_AEXPR_LIKE, pg.A_Expr_Kind_AEXPR_ILIKE:
		separable = syntax.LastName(n.GetRexpr().GetFuncCall().GetFuncname()) != "like_escape"
	default:
	}
	if separable && n.GetLexpr().GetRowExpr() == nil {
		e.Comparison = &Comparison{syntax.LastName(n.GetName()), n.GetLocation(), sides, n.GetKind() == pg.A_Expr_Kind_AEXPR_OP_ANY}
	}
	steps := e.Args
	e.Args = nil
	return e.evaluates(sides...).evaluates(steps...)
}

// in binds a list, whose items the server compares one by one or after converting them to one type.
func (b *Binder) in(name []string, at int32, left *Expr, nodes []*pg.Node, s *Scope) *Expr {
	e, all := test("IN", left), []*Expr{left}
	var compared []schema.OID // the types of the constants so far; another of the same type adds nothing
	for _, item := range b.each(s, nodes) {
		e.evaluates(item)
		if !item.Constant || !slices.Contains(compared, item.Type) {
			e.evaluates(b.typer.compare(name, at, left, item))
			all = append(all, item)
		}
		if item.Constant && !slices.Contains(compared, item.Type) {
			compared = append(compared, item.Type)
		}
	}
	if several := len(nodes) > 1 || b.constants.tree.Abridged(syntax.Location(nodes[0])); several && !isSpeltRow(left) {
		common := b.typer.unify("list", all...)
		common.Value = common.asText()
		common.collated = false
		e.evaluates(common, b.typer.operator(name, at, left, common))
	}
	return e
}

// isSpeltRow recognises a row that is compared field by field.
func isSpeltRow(e *Expr) bool {
	return e.Node.GetRowExpr() != nil || e.Kind == SubLink && e.Type == 0 && e.Fields != nil
}

func (t typer) compare(name []string, at int32, left, right *Expr) *Expr {
	if isSpeltRow(left) && isSpeltRow(right) {
		return t.compareRows(name, at, t.fieldsOf(left), t.fieldsOf(right))
	}
	return t.operator(name, at, left, right)
}

func (t typer) compareRows(name []string, at int32, left, right []*Column) *Expr {
	e := test("row comparison")
	for i := range max(len(left), len(right)) {
		if l, r := t.at(left, i), t.at(right, i); l != nil && r != nil {
			fields := []*Expr{ref(l), ref(r)}
			e.evaluates(t.operator(name, at, fields...).evaluates(fields...))
		}
	}
	return e
}

func (t typer) compareAny(name []string, at int32, left, array *Expr) *Expr {
	e := test(syntax.Last(name) + " ANY")
	t.use(e, array.Type)
	element := withValue(array, Value{Type: t.types.Element(array.Type), Constant: array.Constant, collated: array.collated})
	if array.Type == schema.Unknown {
		element.Type = schema.Unknown
		t.convertTo(e, left.Type)
	}
	return e.evaluates(t.operator(name, at, left, element))
}

func (t typer) between(n *pg.A_Expr, tested *Expr, bounds []*Expr) *Expr {
	e, operators := test("BETWEEN"), []string{">=", "<="}
	if strings.HasPrefix(syntax.LastName(n.GetName()), "NOT") {
		operators = []string{"<", ">"}
	}
	symmetric := n.GetKind() == pg.A_Expr_Kind_AEXPR_BETWEEN_SYM || n.GetKind() == pg.A_Expr_Kind_AEXPR_NOT_BETWEEN_SYM
	for i, bound := range bounds {
		for j, operator := range operators {
			if i == j || symmetric {
				e.evaluates(t.compare([]string{operator}, n.GetLocation(), tested, bound))
			}
		}
	}
	return withSides(e, n, append([]*Expr{tested}, bounds...)...)
}

// nullIf yields its left operand, as the operator that compares it has converted it.
func (t typer) nullIf(name []string, at int32, left, right *Expr) *Expr {
	e := (&Expr{Label: "NULLIF", Value: Value{collated: left.collated, scalar: t.isScalar(&left.Value)}}).passesOn(left)
	e.evaluates(right, t.operator(name, at, left, right))
	operators := t.overloads.operatorsOn(syntax.Qualify(name), left.Type, right.Type)
	switch category := t.types.Category(left.Type); {
	case len(operators) == 1 && schema.IsBuiltin(operators[0].operator.OID) && t.types.Category(operators[0].operator.Left) != types.Pseudo:
		e.Type = operators[0].operator.Left
	case types.IsNumber(t.types.Base(left.Type)) && t.types.Category(right.Type) == category:
		common := t.unify("common type", left, right)
		e.evaluates(common).like = common.Type
	case right.Type == schema.Unknown || t.types.Category(right.Type) == category && category != types.DateTime:
		e.like = t.types.Base(left.Type)
	}
	return e
}
