package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
)

// rangeFunction analyses functions in FROM, which are always lateral.
func (a *analysis) rangeFunction(n *pg.RangeFunction, s *scope) *item {
	before, links := a.marks, len(a.links)
	var columns []*column
	var results []value
	var name string
	byUser := func(function *schema.Function) bool { return !builtin(function.OID) }
	for _, node := range n.GetFunctions() {
		parts := node.GetList().GetItems()
		definitions := n.GetColdeflist()
		if len(parts) > 1 && parts[1].GetList() != nil {
			definitions = parts[1].GetList().GetItems()
		}
		calls := splitUnnest(parts[0])
		for _, call := range calls {
			result := a.expr(call, s)
			scalarName := a.outputName(call)
			if name == "" {
				name = scalarName
			}
			if n.GetAlias() != nil && len(n.GetFunctions()) == 1 && len(calls) == 1 {
				scalarName = n.GetAlias().GetAliasname()
			}
			results = append(results, result)
			own, called := a.resultColumns(result, scalarName, a.resultName(call), definitions), a.resolved[call.GetFuncCall()]
			if len(definitions) == 0 && len(called) != 1 && (called == nil || slices.ContainsFunc(called, byUser)) {
				own = doubted(own)
			}
			columns = append(columns, own...)
		}
	}
	if n.GetOrdinality() {
		columns = append(columns, newColumn("ordinality", value{typ: schema.Int8}))
	}
	it := a.newItem(name, n.GetAlias(), columns, s)
	if it.unsure = !it.aliased; len(results) == 1 && !n.GetOrdinality() {
		it.rowType = results[0].typ
		it.single = a.isScalar(results[0])
	}
	// The planner may replace a SQL function by its body, which then acts like a lateral subquery.
	inlinable := a.bodies > before.bodies && len(results) == 1 && !n.GetOrdinality()
	if inlinable && a.unit.text != nil {
		a.draw(it, layout.Function, anchor(n.GetFunctions()[0]), a.linksToHeld(links))
		it.source.Fence = true
	}
	a.sets = before.sets
	return it
}

// splitUnnest turns unnest(a, b) into one call for each argument, as the server does.
func splitUnnest(node *pg.Node) []*pg.Node {
	call := node.GetFuncCall()
	if names := texts(call.GetFuncname()); len(names) != 1 || names[0] != "unnest" || len(call.GetArgs()) < 2 || call.GetFuncVariadic() {
		return []*pg.Node{node}
	}
	calls := make([]*pg.Node, len(call.GetArgs()))
	for i, argument := range call.GetArgs() {
		calls[i] = pg.MakeFuncCallNode([]*pg.Node{pg.MakeStrNode(systemSchema), pg.MakeStrNode("unnest")}, []*pg.Node{argument}, call.GetLocation())
	}
	return calls
}

// resultName returns the name of the one output parameter that the called functions share, "" if they
// have none, and nil if they disagree.
func (a *analysis) resultName(node *pg.Node) *string {
	names := map[string]bool{}
	name := ""
	// The server drops a cast that changes nothing, and then goes by the call inside.
	if call := node.GetFuncCall(); node.GetTypeCast() != nil || len(call.GetArgs()) == 1 && a.findType(qualify(texts(call.GetFuncname()))) != nil {
		return nil
	}
	for _, function := range a.resolved[node.GetFuncCall()] {
		if name = ""; len(function.Outputs) == 1 {
			name = function.Outputs[0].Name
		}
		names[name] = true
	}
	if len(names) > 1 {
		return nil
	}
	return &name
}

func (a *analysis) resultColumns(result value, scalarName string, parameterName *string, definitions []*pg.Node) []*column {
	result.origin, result.constant = origin{}, false
	switch {
	case len(definitions) > 0:
		a.hazard() // the rows may turn out to have other columns
		columns := make([]*column, len(definitions))
		for i, node := range definitions {
			definition := node.GetColumnDef()
			columns[i] = newColumn(definition.GetColname(), value{typ: a.typeName(definition.GetTypeName()), flow: result.flow})
			if field := a.at(result.fields, i); field != nil && len(result.fields) == len(definitions) {
				columns[i].flow = field.flow
			}
		}
		return columns
	case !a.isScalar(result):
		return a.fieldsOf(result)
	case parameterName == nil:
		return []*column{wildcardOf(result)}
	case *parameterName != "":
		scalarName = *parameterName
	}
	return []*column{newColumn(scalarName, settled(result))}
}

func (a *analysis) isScalar(v value) bool {
	t := a.schema.Type(a.baseOf(v.typ))
	return v.scalar || t != nil && t.Kind != schema.Composite && t.OID != schema.Record
}

func (a *analysis) xmlTable(n *pg.RangeTableFunc, s *scope) *item {
	a.hazard()
	source := a.operands(s, append([]*pg.Node{n.GetDocexpr(), n.GetRowexpr()}, n.GetNamespaces()...)...).flow
	var columns []*column
	for _, node := range n.GetColumns() {
		c := node.GetRangeTableFuncCol()
		own := a.operands(s, c.GetColexpr(), c.GetColdefexpr()).flow
		columns = append(columns, a.tableColumn(c.GetColname(), c.GetTypeName(), merge(source, own)))
	}
	return a.newItem("xmltable", n.GetAlias(), columns, s)
}

func (a *analysis) jsonTable(n *pg.JsonTable, s *scope) *item {
	a.hazard()
	source := merge(a.parts(n.GetContextItem(), s), a.operands(s, n.GetPassing()...).flow)
	return a.newItem("json_table", n.GetAlias(), a.jsonColumns(n.GetColumns(), source, s), s)
}

// jsonColumns lists a level's own columns before its nested ones, as the server does.
func (a *analysis) jsonColumns(nodes []*pg.Node, source *flow, s *scope) []*column {
	var own, nested []*column
	for _, node := range nodes {
		c := node.GetJsonTableColumn()
		if c.GetColtype() == pg.JsonTableColumnType_JTC_NESTED {
			nested = append(nested, a.jsonColumns(c.GetColumns(), source, s)...)
			continue
		}
		defaults := a.operands(s, c.GetOnEmpty().GetExpr(), c.GetOnError().GetExpr()).flow
		own = append(own, a.tableColumn(c.GetName(), c.GetTypeName(), merge(source, defaults)))
	}
	return append(own, nested...)
}

// tableColumn is a column of XMLTABLE or JSON_TABLE. One without a type numbers the rows.
func (a *analysis) tableColumn(name string, typeName *pg.TypeName, source *flow) *column {
	if typeName == nil {
		return newColumn(name, value{typ: schema.Int4})
	}
	return newColumn(name, a.cast(value{flow: source}, a.typeName(typeName), true))
}
