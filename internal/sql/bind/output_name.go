package bind

import (
	"cmp"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

const unnamedOutput = "?column?"

// outputName returns the name that the server gives an output column with no alias. It mirrors FigureColname.
func (b *Binder) outputName(node *pg.Node, bound *Expr) string {
	name, _ := suggestedName(node, bound, b.env.Schema.Version())
	return cmp.Or(name, unnamedOutput)
}

// namesItself reports whether an output is called by a name that is written in it.
func (b *Binder) namesItself(node *pg.Node) bool {
	if cast := node.GetTypeCast(); cast != nil {
		return b.namesItself(cast.GetArg())
	}
	if b.text.isInMask(max(node.GetCaseExpr().GetLocation(), node.GetSubLink().GetLocation())) { // it keeps its column's name
		return true
	}
	return node.GetColumnRef() != nil || node.GetFuncCall().GetFuncformat() == pg.CoercionForm_COERCE_EXPLICIT_CALL
}

// suggestedName also reports whether the name is a firm one, which a cast or CASE around it keeps.
func suggestedName(node *pg.Node, bound *Expr, version int) (name string, firm bool) {
	switch n := node.GetNode().(type) {
	case *pg.Node_ColumnRef:
		name = syntax.LastName(n.ColumnRef.GetFields())
	case *pg.Node_AIndirection:
		if name = syntax.LastName(n.AIndirection.GetIndirection()); name == "" {
			return suggestedName(n.AIndirection.GetArg(), bound, version)
		}
	case *pg.Node_FuncCall:
		name = syntax.LastName(n.FuncCall.GetFuncname())
	case *pg.Node_CollateClause:
		return suggestedName(n.CollateClause.GetArg(), bound, version)
	case *pg.Node_TypeCast:
		if name, firm = suggestedName(n.TypeCast.GetArg(), bound, version); !firm {
			return syntax.LastName(n.TypeCast.GetTypeName().GetNames()), false
		}
	case *pg.Node_CaseExpr:
		if name, firm = suggestedName(n.CaseExpr.GetDefresult(), bound, version); !firm {
			return "case", false
		}
	case *pg.Node_AConst:
		const booleanConstants = 15_0000 // before, TRUE was a cast to bool
		if n.AConst.GetBoolval() != nil && version < booleanConstants {
			return "bool", false
		}
	case *pg.Node_SubLink:
		switch n.SubLink.GetSubLinkType() {
		case pg.SubLinkType_EXISTS_SUBLINK:
			name = "exists"
		case pg.SubLinkType_ARRAY_SUBLINK:
			name = "array"
		case pg.SubLinkType_EXPR_SUBLINK:
			name = bound.PartFor(node).Name
		default:
		}
	default:
		name = keywordName(node)
	}
	return name, name != ""
}

// PartFor returns the part of an expression that was bound from a node outside its subqueries, or nil.
func (e *Expr) PartFor(node *pg.Node) *Expr {
	if e.Node == node {
		return e
	}
	for _, arg := range e.Args {
		if found := arg.PartFor(node); found != nil {
			return found
		}
	}
	return nil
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
