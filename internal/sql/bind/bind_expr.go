package bind

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// Expr binds an expression. The scope may be nil.
func (b *Binder) Expr(node *pg.Node, s *Scope) *Expr {
	e := b.exprByKind(node, s)
	if e.Node == nil {
		e.Node = node
	}
	if e.Has.Any(HasColumnRef) {
		e.Constant = false
		if computed := node.GetColumnRef() == nil && node.GetRowExpr() == nil; computed && !b.typer.types.IsOrdinary(e.likeliestType()) {
			e.Risk |= NotLeakproof
		}
	}
	return e
}

// exprByKind makes the text opaque for a node that it does not list.
func (b *Binder) exprByKind(node *pg.Node, s *Scope) *Expr {
	switch n := node.GetNode().(type) {
	case nil, *pg.Node_SetToDefault:
		return &Expr{Label: "constant", Value: Value{Type: schema.Unknown, Constant: true}}
	case *pg.Node_ColumnRef:
		return b.markInMask(b.columnRef(n.ColumnRef, s), n.ColumnRef.GetLocation())
	case *pg.Node_AConst:
		b.constants.passOn(n.AConst)
		return literal(n.AConst)
	case *pg.Node_ParamRef:
		return b.parameters.bind(n.ParamRef)
	case *pg.Node_AExpr:
		return b.operation(n.AExpr, s)
	case *pg.Node_FuncCall:
		return b.funcCall(n.FuncCall, s)
	case *pg.Node_TypeCast:
		return b.typeCast(n.TypeCast, s)
	case *pg.Node_SubLink:
		return b.subLink(n.SubLink, s)
	case *pg.Node_AIndirection:
		return b.indirection(n.AIndirection, n.AIndirection.GetIndirection(), s)
	case *pg.Node_BoolExpr:
		return asTest(strings.TrimSuffix(n.BoolExpr.GetBoolop().String(), "_EXPR"), b.Operands(s, n.BoolExpr.GetArgs()...))
	case *pg.Node_NullTest:
		tested := b.Expr(n.NullTest.GetArg(), s)
		return asTest("IS NULL", (&Expr{Value: Value{Constant: tested.Constant}}).evaluates(tested))
	case *pg.Node_BooleanTest:
		return asTest("IS TRUE", b.Operands(s, n.BooleanTest.GetArg()))
	case *pg.Node_CaseExpr:
		return b.caseExpr(n.CaseExpr, s)
	case *pg.Node_CoalesceExpr:
		return b.oneOf("COALESCE", n.CoalesceExpr.GetArgs(), s)
	case *pg.Node_MinMaxExpr:
		e := b.oneOf("GREATEST or LEAST", n.MinMaxExpr.GetArgs(), s)
		e.Risk |= unless(!e.collated) | b.typer.rules.sortKey(&e.Value)
		return e
	case *pg.Node_AArrayExpr:
		return b.array(n.AArrayExpr, s)
	case *pg.Node_RowExpr:
		return b.rowExpr(n.RowExpr, s)
	case *pg.Node_CollateClause:
		return b.collate(n.CollateClause, s)
	case *pg.Node_NamedArgExpr:
		return b.Expr(n.NamedArgExpr.GetArg(), s)
	case *pg.Node_ResTarget: // XMLATTRIBUTES and the like
		return b.Expr(n.ResTarget.GetVal(), s)
	case *pg.Node_List:
		return b.Operands(s, n.List.GetItems()...)
	case *pg.Node_GroupingFunc:
		return (&Expr{Label: "GROUPING", Value: Value{Type: schema.Int4}, Has: HasAggregate}).evaluates(b.Operands(s, n.GroupingFunc.GetArgs()...))
	case *pg.Node_SqlvalueFunction:
		return &Expr{Label: keywordName(node), Value: Value{Type: keywordTypes[n.SqlvalueFunction.GetOp()], scalar: true}}
	case *pg.Node_CurrentOfExpr:
		return b.currentOf(n.CurrentOfExpr)
	}
	return b.specialForm(node, s)
}

var keywordTypes = map[pg.SQLValueFunctionOp]schema.OID{
	pg.SQLValueFunctionOp_SVFOP_CURRENT_DATE: schema.Date, pg.SQLValueFunctionOp_SVFOP_CURRENT_TIMESTAMP: schema.Timestamptz,
	pg.SQLValueFunctionOp_SVFOP_CURRENT_USER: schema.Identifier, pg.SQLValueFunctionOp_SVFOP_SESSION_USER: schema.Identifier,
	pg.SQLValueFunctionOp_SVFOP_CURRENT_ROLE: schema.Identifier, pg.SQLValueFunctionOp_SVFOP_USER: schema.Identifier,
	pg.SQLValueFunctionOp_SVFOP_CURRENT_CATALOG: schema.Identifier, pg.SQLValueFunctionOp_SVFOP_CURRENT_SCHEMA: schema.Identifier,
}

func (b *Binder) each(s *Scope, nodes []*pg.Node) []*Expr {
	bound := make([]*Expr, len(nodes))
	for i, node := range nodes {
		bound[i] = b.Expr(node, s)
	}
	return bound
}

// Operands binds expressions that the server converts to whatever type it needs. Nil nodes are skipped.
func (b *Binder) Operands(s *Scope, nodes ...*pg.Node) *Expr {
	e := &Expr{Label: "operands", Value: Value{Constant: true}}
	for _, node := range nodes {
		if node.GetNode() != nil {
			operand := b.Expr(node, s)
			b.typer.convertTo(e, operand.Type)
			e.passesOn(operand).Constant = e.Constant && operand.Constant
		}
	}
	return e
}

// asTest turns operands into the outcome of testing them.
func asTest(label string, operands *Expr) *Expr {
	operands.Label, operands.Type, operands.Carries = label, schema.Bool, nil
	return operands
}

// currentOf has the proxy decide on the cursor too, since which row is changed tells where the cursor stands.
func (b *Binder) currentOf(n *pg.CurrentOfExpr) *Expr {
	e := &Expr{Kind: CurrentOf, Label: "CURRENT OF", Value: Value{Type: schema.Bool}}
	if b.text.Top && b.record.command.Verb == traits.None {
		b.record.command = traits.Command{Verb: traits.Fetch, Name: n.GetCursorName()}
	} else {
		e.Traits = traits.ReadsCursors
	}
	return e
}

func (b *Binder) oneOf(label string, nodes []*pg.Node, s *Scope) *Expr {
	operands := b.each(s, nodes)
	e := b.typer.unify(label, operands...).evaluates(operands...)
	e.Value = e.asText()
	return e
}

func (b *Binder) caseExpr(n *pg.CaseExpr, s *Scope) *Expr {
	subject := b.Expr(n.GetArg(), s)
	results := []*Expr{b.Expr(n.GetDefresult(), s)}
	parts := []*Expr{subject, results[0]}
	var conditions []*Expr
	for _, node := range n.GetArgs() {
		when := node.GetCaseWhen()
		condition := b.Expr(when.GetExpr(), s)
		if parts = append(parts, condition); n.GetArg() != nil {
			parts = append(parts, b.typer.operator([]string{"="}, when.GetLocation(), withValue(subject, subject.asText()), condition))
		} else {
			conditions = append(conditions, condition)
		}
		result := b.Expr(when.GetResult(), s)
		parts, results = append(parts, result), append(results, result)
	}
	e := b.typer.unify("CASE", results...).evaluates(parts...)
	for _, condition := range conditions {
		b.typer.use(e, condition.Type)
	}
	e.Value = e.asText()
	e.Constant = false
	return e
}

func (b *Binder) array(n *pg.A_ArrayExpr, s *Scope) *Expr {
	elements, known := b.each(s, n.GetElements()), b.typer.types
	e := b.typer.unify("ARRAY", elements...).evaluates(elements...)
	element := e.Value
	b.typer.convertTo(e, element.Type)
	e.Value = Value{Type: element.Type, Constant: element.Constant, scalar: true}
	switch {
	case len(elements) == 0:
		e.Type = 0
	case known.Element(element.Type) == 0:
		e.Type = known.ArrayOf(element.asText().Type)
	}
	if !element.Constant && (element.Type == 0 || known.Element(element.Type) != 0) {
		e.Risk |= MayError // arrays of arrays fail when their lengths differ
	}
	return e
}

// row binds the items of ROW(...) or of one row of VALUES, where t.* stands for several fields. Its Args are the items.
func (b *Binder) row(nodes []*pg.Node, s *Scope) *Expr {
	row := &Expr{Label: "ROW", Value: Value{Fields: make([]*Column, 0, len(nodes))}}
	for _, node := range nodes {
		if !syntax.IsStar(node) {
			item := b.Expr(node, s)
			row.passesOn(item).Fields = append(row.Fields, columnOf("", item))
			continue
		}
		source, columns := b.expandStar(node, s)
		item := ReadAll(columns)
		if source != nil {
			item.Args, item.Has = slices.Insert(item.Args, 0, source), item.Has|source.Has
		}
		row.passesOn(item).Fields = append(row.Fields, item.Fields...)
	}
	return row
}

func (b *Binder) rowExpr(n *pg.RowExpr, s *Scope) *Expr {
	row := b.row(n.GetArgs(), s)
	row.Type = schema.Record
	for i, field := range row.Fields {
		b.typer.convertTo(row, field.Type)
		row.Has |= HasColumnRef // the planner need not fold a row, or anything that is made from one
		field.Name, field.Origin, field.Untyped, field.aliased = numbered("f", i+1), Owner{}, 0, false
	}
	if HasWildcard(row.Fields) {
		row.Fields = nil
	}
	return row
}

func (b *Binder) collate(n *pg.CollateClause, s *Scope) *Expr {
	operand, name, collations := b.Expr(n.GetArg(), s), syntax.NameOf(n.GetCollname()), &b.Names.found.Collations
	switch system := name.Schema == SystemSchema || name.Schema == "" && b.Names.systemComesFirst(); {
	case system && name.Name == "C":
		collations.note(cCollation)
	case system && name.Name == "POSIX":
		collations.note(posixCollation)
	default:
		collations.Mixed = true // it may be nondeterministic
	}
	return (&Expr{Label: "COLLATE", Value: Value{Type: operand.Type, collated: true}}).passesOn(operand)
}

func (b *Binder) typeCast(n *pg.TypeCast, s *Scope) *Expr {
	named, known := b.TypeName(n.GetTypeName()), b.typer.types
	target := named.Type
	if target == schema.Void && b.text.Top && sqltext.HasParameters(b.text.Client.SQL, b.text.Client.BackslashEscapes) {
		b.Names.MarkOpaque("a parameter that is cast to void changes which function a call means")
	}
	var e *Expr
	if array := n.GetArg().GetAArrayExpr(); array != nil && known.Element(target) != 0 && known.Base(target) == target {
		e = b.castElements(array, target, s)
	} else {
		firstUse := b.parameters.isFirstUse(n.GetArg().GetParamRef())
		operand := b.Expr(n.GetArg(), s)
		if firstUse && operand.Type == 0 {
			operand.Type = schema.Unknown
		}
		e = b.typer.cast(operand, target, true).evaluates(operand)
		jsonPaths{b}.cast(e, operand)
	}
	e.Types = append(named.Types, e.Types...)
	if len(n.GetTypeName().GetTypmods()) > 0 {
		e.Origin = Owner{}
		e.Risk |= unless(e.Constant || known.In(target, types.String, types.DateTime))
	}
	return e
}

// castElements binds ARRAY[...]::t[], which casts each element.
func (b *Binder) castElements(array *pg.A_ArrayExpr, target schema.OID, s *Scope) *Expr {
	e, known := &Expr{Label: "ARRAY", Value: Value{Type: target, Constant: true}}, b.typer.types
	for _, element := range b.each(s, array.GetElements()) {
		if known.Element(element.Type) != 0 || element.Type == 0 {
			element = b.typer.cast(element, target, true).evaluates(element)
			e.Risk |= unless(element.Constant) // arrays of arrays fail when their lengths differ
		}
		element = b.typer.cast(element, known.Element(target), true).evaluates(element)
		e.passesOn(element).Constant = e.Constant && element.Constant
	}
	return e
}
