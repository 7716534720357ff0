package analyze

import (
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// expr analyses an expression.
func (a *analysis) expr(node *pg.Node, s *scope) value {
	if a.unit.tried[node] {
		return a.triedExpr(node, s)
	}
	before, reads := a.now(), a.reads
	a.computing++
	v := a.exprByKind(node, s)
	a.computing--
	if own := a.unplaced() - before.unplaced(); own > 0 {
		if a.placed += own; a.protectedReads > before.protectedReads {
			a.exposures++
		}
	}
	if a.unit.text != nil && a.hazards > before.hazards && a.mayBeExtreme(node) {
		a.fenceFromExtreme(before.links)
	}
	if computed := node.GetColumnRef() == nil && node.GetRowExpr() == nil; computed && a.reads > reads && !a.isOrdinary(v.kind()) {
		a.precaution()
	}
	v.constant = v.constant && a.reads == reads
	return v
}

// exprByKind makes a node that it does not list opaque.
func (a *analysis) exprByKind(node *pg.Node, s *scope) value {
	switch n := node.GetNode().(type) {
	case nil, *pg.Node_SetToDefault:
		return value{typ: schema.Unknown, constant: true}
	case *pg.Node_ColumnRef:
		return a.columnRef(n.ColumnRef, s)
	case *pg.Node_AConst:
		return literal(n.AConst)
	case *pg.Node_ParamRef:
		v := a.parameter(n.ParamRef)
		if i := int(n.ParamRef.GetNumber()) - 1; i >= 0 && i < len(a.unit.arguments) {
			v.flow = a.unit.arguments[i].flow
		}
		return v
	case *pg.Node_AExpr:
		return a.operation(n.AExpr, s)
	case *pg.Node_FuncCall:
		return a.funcCall(n.FuncCall, s)
	case *pg.Node_TypeCast:
		return a.typeCast(n.TypeCast, s)
	case *pg.Node_SubLink:
		return a.subLink(n.SubLink, s)
	case *pg.Node_AIndirection:
		return a.indirection(n.AIndirection, n.AIndirection.GetIndirection(), s)
	case *pg.Node_BoolExpr:
		return test(a.operands(s, n.BoolExpr.GetArgs()...))
	case *pg.Node_NullTest:
		return test(a.expr(n.NullTest.GetArg(), s))
	case *pg.Node_BooleanTest:
		return test(a.operands(s, n.BooleanTest.GetArg()))
	case *pg.Node_CaseExpr:
		return a.caseExpr(n.CaseExpr, s)
	case *pg.Node_CoalesceExpr:
		return settled(a.unify(a.each(s, n.CoalesceExpr.GetArgs())...))
	case *pg.Node_MinMaxExpr:
		return a.extremum(n.MinMaxExpr, s)
	case *pg.Node_AArrayExpr:
		return a.array(n.AArrayExpr, s)
	case *pg.Node_RowExpr:
		return a.rowExpr(n.RowExpr, s)
	case *pg.Node_CollateClause:
		v := a.expr(n.CollateClause.GetArg(), s)
		a.noteCollate(qualify(texts(n.CollateClause.GetCollname())))
		return value{typ: v.typ, flow: v.flow, collated: true}
	case *pg.Node_NamedArgExpr:
		return a.expr(n.NamedArgExpr.GetArg(), s)
	case *pg.Node_ResTarget: // XMLATTRIBUTES and its kin
		return a.expr(n.ResTarget.GetVal(), s)
	case *pg.Node_List:
		return a.operands(s, n.List.GetItems()...)
	case *pg.Node_GroupingFunc:
		a.aggregates++
		a.operands(s, n.GroupingFunc.GetArgs()...)
		return value{typ: schema.Int4}
	case *pg.Node_SqlvalueFunction:
		return value{typ: keywordTypes[n.SqlvalueFunction.GetOp()], scalar: true}
	case *pg.Node_CurrentOfExpr:
		a.unfilterable("WHERE CURRENT OF takes no further condition, so name the row by its key")
		// Which row it changes tells where the cursor stands.
		if a.unit.top && a.command.Verb == traits.None {
			a.command = traits.Command{Verb: traits.Fetch, Name: n.CurrentOfExpr.GetCursorName()}
		} else {
			a.fetches()
		}
		return value{typ: schema.Bool}
	}
	return a.specialForm(node, s)
}

var keywordTypes = map[pg.SQLValueFunctionOp]schema.OID{
	pg.SQLValueFunctionOp_SVFOP_CURRENT_DATE: schema.Date, pg.SQLValueFunctionOp_SVFOP_CURRENT_TIMESTAMP: schema.Timestamptz,
	pg.SQLValueFunctionOp_SVFOP_CURRENT_USER: schema.Identifier, pg.SQLValueFunctionOp_SVFOP_SESSION_USER: schema.Identifier,
	pg.SQLValueFunctionOp_SVFOP_CURRENT_ROLE: schema.Identifier, pg.SQLValueFunctionOp_SVFOP_USER: schema.Identifier,
	pg.SQLValueFunctionOp_SVFOP_CURRENT_CATALOG: schema.Identifier, pg.SQLValueFunctionOp_SVFOP_CURRENT_SCHEMA: schema.Identifier,
}

func (a *analysis) unknown(node *pg.Node) {
	kind := "an empty node"
	if message := node.ProtoReflect(); node.GetNode() != nil {
		kind = string(message.WhichOneof(message.Descriptor().Oneofs().Get(0)).Message().Name())
	}
	a.opaque("the analyser does not know " + kind)
}

func (a *analysis) each(s *scope, nodes []*pg.Node) []value {
	values := make([]value, len(nodes))
	for i, node := range nodes {
		values[i] = a.expr(node, s)
	}
	return values
}

// operands analyses expressions that the server converts to whatever type it needs.
func (a *analysis) operands(s *scope, nodes ...*pg.Node) value {
	result := value{constant: true}
	for _, node := range nodes {
		v := a.expr(node, s)
		a.coerce(v.typ)
		result.flow, result.constant = merge(result.flow, v.flow), result.constant && v.constant
	}
	return result
}

// test is the outcome of testing a value, which carries none of it.
func test(v value) value { return value{typ: schema.Bool, constant: v.constant} }

func literal(n *pg.A_Const) value {
	v := value{typ: schema.Unknown, constant: true}
	switch {
	case n.GetIval() != nil:
		v.typ = schema.Int4
	case n.GetBoolval() != nil:
		v.typ = schema.Bool
	case n.GetBsval() != nil:
		v.typ = schema.Bit
	case n.GetFval() != nil:
		v.typ = numberType(n.GetFval().GetFval())
	default:
		v.untyped = n.GetLocation()
	}
	return v
}

func numberType(text string) schema.OID {
	number, err := strconv.ParseInt(text, 10, 64)
	switch {
	case strings.ContainsAny(text, "_xXoObB"):
		return 0
	case err != nil:
		return schema.Numeric
	case number == int64(int32(number)):
		return schema.Int4
	}
	return schema.Int8
}

func (a *analysis) caseExpr(n *pg.CaseExpr, s *scope) value {
	subject := settled(a.expr(n.GetArg(), s))
	results := []value{a.expr(n.GetDefresult(), s)}
	for _, node := range n.GetArgs() {
		when := node.GetCaseWhen()
		if condition := a.expr(when.GetExpr(), s); n.GetArg() != nil {
			a.operator([]string{"="}, when.GetLocation(), subject, condition)
		} else {
			a.meet(condition.typ)
		}
		results = append(results, a.expr(when.GetResult(), s))
	}
	result := settled(a.unify(results...))
	result.constant = false
	return result
}

func (a *analysis) extremum(n *pg.MinMaxExpr, s *scope) value {
	result := settled(a.unify(a.each(s, n.GetArgs())...))
	if result.collated || a.mayConflict(result) || !a.comparesSafely(result) {
		a.hazard()
	}
	return result
}

func (a *analysis) array(n *pg.A_ArrayExpr, s *scope) value {
	elements := a.each(s, n.GetElements())
	element := a.unify(elements...)
	a.coerce(element.typ)
	result := value{typ: element.typ, flow: element.flow, constant: element.constant, scalar: true}
	switch {
	case len(elements) == 0:
		result.typ = 0
	case a.elementOf(element.typ) == 0:
		result.typ = a.arrayOf(settled(element).typ)
	}
	// Arrays of arrays fail when their lengths differ.
	if !element.constant && (element.typ == 0 || a.elementOf(element.typ) != 0) {
		a.hazard()
	}
	return result
}

func (a *analysis) rowExpr(n *pg.RowExpr, s *scope) value {
	row := a.readAll(a.row(n.GetArgs(), s))
	row.typ = schema.Record
	for i, field := range row.fields {
		a.coerce(field.typ)
		field.name = numbered("f", i+1)
	}
	if hasWildcard(row.fields) {
		row.fields = nil
	}
	return row
}

func (a *analysis) subLink(n *pg.SubLink, s *scope) value {
	before := a.marks
	kind := n.GetSubLinkType()
	if kind == pg.SubLinkType_EXPR_SUBLINK || kind == pg.SubLinkType_ARRAY_SUBLINK { // these never become joins
		defer a.markingRows()()
	}
	columns := a.query(n.GetSubselect(), s, role{exists: kind == pg.SubLinkType_EXISTS_SUBLINK})
	a.subqueries++
	setValued := a.sets > before.sets
	a.sets = before.sets
	if kind == pg.SubLinkType_EXISTS_SUBLINK {
		return value{typ: schema.Bool}
	}
	inner := a.failures()
	row := a.readAll(settledColumns(columns))
	if a.unit.text != nil {
		put(&a.listed, n, a.now())
	}
	first := value{flow: row.flow}
	if len(columns) == 1 && !columns[0].wildcard {
		first = row.fields[0].value
		put(&a.subNames, n, columns[0].name)
	}
	switch kind {
	case pg.SubLinkType_ANY_SUBLINK, pg.SubLinkType_ALL_SUBLINK:
		name := texts(n.GetOperName())
		if len(name) == 0 {
			name = []string{"="}
		}
		if tested := n.GetTestexpr().GetRowExpr(); tested != nil {
			return a.compareRows(name, n.GetLocation(), a.row(tested.GetArgs(), s), row.fields)
		}
		a.operator(name, n.GetLocation(), a.expr(n.GetTestexpr(), s), first)
		return value{typ: schema.Bool}
	case pg.SubLinkType_ARRAY_SUBLINK:
		a.coerce(first.typ)
		if first.typ == 0 || a.elementOf(first.typ) != 0 {
			a.hazard()
			return value{typ: first.typ, flow: row.flow, scalar: true}
		}
		return value{typ: a.arrayOf(first.typ), flow: row.flow, scalar: true}
	default:
		a.hazard() // it may return more than one row
		if a.inPolicy && !setValued && a.hasOneRow(n.GetSubselect().GetSelectStmt()) {
			a.placed++
			a.nominal += a.failures() - inner // its output has been counted already
		}
		if len(columns) > 1 {
			return row
		}
		return first
	}
}

// parts analyses every expression and type directly under one of SQL/XML's and SQL/JSON's nodes.
func (a *analysis) parts(root proto.Message, s *scope) *flow {
	var carried *flow
	sqltext.Walk(root, func(message proto.Message) bool {
		switch n := message.(type) {
		case *pg.TypeName:
			a.cast(value{}, a.typeName(n), true)
			return false
		case *pg.WindowDef:
			a.windows++
			a.window(n, s)
			return false
		case *pg.Node:
			switch n.GetNode().(type) {
			case *pg.Node_String_:
			case *pg.Node_SortBy:
				a.sortBy([]*pg.Node{n}, s)
			case *pg.Node_SelectStmt:
				a.subqueries++
				carried = merge(carried, a.readAll(a.query(n, s, role{})).flow)
			default:
				carried = merge(carried, a.operands(s, n).flow)
			}
			return false
		}
		return true
	})
	return carried
}
