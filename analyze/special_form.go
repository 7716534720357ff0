package analyze

import (
	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// specialForm analyses the constructs of SQL/XML and SQL/JSON, whose result may carry any of their parts.
func (a *analysis) specialForm(node *pg.Node, s *scope) value {
	var form proto.Message
	switch n := node.GetNode().(type) {
	case *pg.Node_XmlExpr:
		form = n.XmlExpr
	case *pg.Node_XmlSerialize:
		form = n.XmlSerialize
	case *pg.Node_JsonObjectConstructor:
		form = n.JsonObjectConstructor
	case *pg.Node_JsonArrayConstructor:
		form = n.JsonArrayConstructor
	case *pg.Node_JsonArrayQueryConstructor:
		form = n.JsonArrayQueryConstructor
	case *pg.Node_JsonObjectAgg:
		a.aggregates++
		form = n.JsonObjectAgg
	case *pg.Node_JsonArrayAgg:
		a.aggregates++
		form = n.JsonArrayAgg
	case *pg.Node_JsonFuncExpr:
		form = n.JsonFuncExpr
	case *pg.Node_JsonParseExpr:
		form = n.JsonParseExpr
	case *pg.Node_JsonScalarExpr:
		form = n.JsonScalarExpr
	case *pg.Node_JsonSerializeExpr:
		form = n.JsonSerializeExpr
	case *pg.Node_JsonKeyValue:
		form = n.JsonKeyValue
	case *pg.Node_JsonValueExpr:
		form = n.JsonValueExpr
	case *pg.Node_JsonArgument:
		form = n.JsonArgument
	case *pg.Node_MergeSupportFunc:
		form = n.MergeSupportFunc
	case *pg.Node_JsonIsPredicate:
		a.hazard()
		a.parts(n.JsonIsPredicate, s)
		return value{typ: schema.Bool}
	default:
		a.unknown(node)
		return value{}
	}
	a.hazard()
	result := value{flow: a.parts(form, s)}
	// A server older than the grammar takes these keywords for the names of users' functions.
	const newestGrammar = 17_0000
	if name := a.outputName(node); a.schema.Version() < newestGrammar {
		for _, function := range a.functionsNamed(qualified{name: name}) {
			if !builtin(function.OID) {
				result.flow = merge(result.flow, a.invokeWith(function.Function, result.flow).flow)
			}
		}
	}
	return result
}
