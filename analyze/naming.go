package analyze

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// outputName returns the name that the server gives an output column with no alias. The expression
// has been analysed.
func (a *analysis) outputName(node *pg.Node) string {
	if name, _ := a.suggestedName(node); name != "" {
		return name
	}
	return "?column?"
}

// namesItself reports whether an output is called by a name that is written in it.
func namesItself(node *pg.Node) bool {
	if cast := node.GetTypeCast(); cast != nil {
		return namesItself(cast.GetArg())
	}
	return node.GetColumnRef() != nil || node.GetFuncCall().GetFuncformat() == pg.CoercionForm_COERCE_EXPLICIT_CALL
}

// suggestedName also reports whether the name is a firm one, which a cast or CASE around it keeps.
func (a *analysis) suggestedName(node *pg.Node) (name string, firm bool) {
	switch n := node.GetNode().(type) {
	case *pg.Node_ColumnRef:
		name = lastName(n.ColumnRef.GetFields())
	case *pg.Node_AIndirection:
		if name = lastName(n.AIndirection.GetIndirection()); name == "" {
			return a.suggestedName(n.AIndirection.GetArg())
		}
	case *pg.Node_FuncCall:
		name = lastName(n.FuncCall.GetFuncname())
	case *pg.Node_CollateClause:
		return a.suggestedName(n.CollateClause.GetArg())
	case *pg.Node_TypeCast:
		if name, firm = a.suggestedName(n.TypeCast.GetArg()); !firm {
			return lastName(n.TypeCast.GetTypeName().GetNames()), false
		}
	case *pg.Node_CaseExpr:
		if name, firm = a.suggestedName(n.CaseExpr.GetDefresult()); !firm {
			return "case", false
		}
	case *pg.Node_AConst:
		const booleanConstants = 15_0000 // before, TRUE was a cast to bool
		if n.AConst.GetBoolval() != nil && a.schema.Version() < booleanConstants {
			return "bool", false
		}
	case *pg.Node_SubLink:
		name = map[pg.SubLinkType]string{
			pg.SubLinkType_EXISTS_SUBLINK: "exists", pg.SubLinkType_ARRAY_SUBLINK: "array", pg.SubLinkType_EXPR_SUBLINK: a.subNames[n.SubLink],
		}[n.SubLink.GetSubLinkType()]
	default:
		name = keywordName(node)
	}
	return name, name != ""
}

func lastName(nodes []*pg.Node) string {
	for _, node := range slices.Backward(nodes) {
		if name := node.GetString_(); name != nil {
			return name.GetSval()
		}
	}
	return ""
}

// keywordName returns the name of a construct that is spelt like a function.
func keywordName(node *pg.Node) string {
	spelt := func(constant, prefix, suffix string) string {
		return strings.ToLower(strings.TrimSuffix(strings.TrimPrefix(constant, prefix), suffix))
	}
	switch n := node.GetNode().(type) {
	case *pg.Node_AExpr:
		if n.AExpr.GetKind() == pg.A_Expr_Kind_AEXPR_NULLIF {
			return "nullif"
		}
	case *pg.Node_MinMaxExpr:
		return spelt(n.MinMaxExpr.GetOp().String(), "IS_", "")
	case *pg.Node_SqlvalueFunction:
		return spelt(n.SqlvalueFunction.GetOp().String(), "SVFOP_", "_N")
	case *pg.Node_XmlExpr:
		if n.XmlExpr.GetOp() != pg.XmlExprOp_IS_DOCUMENT {
			return spelt(n.XmlExpr.GetOp().String(), "IS_", "")
		}
	case *pg.Node_JsonFuncExpr:
		return spelt(n.JsonFuncExpr.GetOp().String(), "", "_OP")
	case *pg.Node_GroupingFunc:
		return "grouping"
	case *pg.Node_MergeSupportFunc:
		return "merge_action"
	case *pg.Node_AArrayExpr:
		return "array"
	case *pg.Node_RowExpr:
		return "row"
	case *pg.Node_CoalesceExpr:
		return "coalesce"
	case *pg.Node_XmlSerialize:
		return "xmlserialize"
	case *pg.Node_JsonParseExpr:
		return "json"
	case *pg.Node_JsonScalarExpr:
		return "json_scalar"
	case *pg.Node_JsonSerializeExpr:
		return "json_serialize"
	case *pg.Node_JsonObjectConstructor:
		return "json_object"
	case *pg.Node_JsonArrayConstructor, *pg.Node_JsonArrayQueryConstructor:
		return "json_array"
	case *pg.Node_JsonObjectAgg:
		return "json_objectagg"
	case *pg.Node_JsonArrayAgg:
		return "json_arrayagg"
	}
	return ""
}
