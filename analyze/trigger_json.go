package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// partOfVersion analyses to_jsonb(NEW) - 'x' - ARRAY['y'] and to_jsonb(NEW) ->> 'x', which is how one
// audit trigger for many tables leaves columns out or picks one.
func (a *analysis) partOfVersion(n *pg.A_Expr, s *scope) (value, bool) {
	if !a.unit.frame.has("new") || a.unit.frame.mayPrint {
		return value{}, false
	}
	result := value{typ: schema.JSONB}
	converted, removed := a.versionAsJSON(&pg.Node{Node: &pg.Node_AExpr{AExpr: n}})
	shows := func(name string) bool { return !slices.Contains(removed, name) }
	if key, known := a.stringOf(n.GetRexpr()); known && (a.isJSONOperator(n, "->") || a.isJSONOperator(n, "->>")) {
		converted, shows = a.converted(n.GetLexpr(), true), func(name string) bool { return name == key }
		if result.typ = schema.Text; lastName(n.GetName()) == "->" && a.converted(n.GetLexpr(), false) != nil {
			result.typ = schema.JSONB
		} else if lastName(n.GetName()) == "->" {
			result.typ = schema.JSON
		}
	}
	versions := choices(converted)
	if converted == nil || slices.ContainsFunc(versions, func(version *pg.Node) bool { return !meansVariable(version, s) }) {
		return value{}, false
	}
	for _, version := range versions {
		row, _ := a.versionRef(version)
		for _, c := range row.relation.Columns {
			if a.meet(c.Type); shows(c.Name) || a.showsInConversion(c) {
				result.flow = merge(result.flow, flowOf(a.variableRef([]string{texts(version.GetColumnRef().GetFields())[0], c.Name})))
			}
		}
	}
	return result, true
}

// showsInConversion reports whether a column's value could be seen before it is left out: by its type's own code,
// or in the error of reading json as jsonb.
func (a *analysis) showsInConversion(c schema.Column) bool {
	return a.runsCode(c.Type) || a.contains(c.Type, schema.JSON)
}

// isJSONOperator reports whether an expression has an operator for which JSON can only mean the server's own.
func (a *analysis) isJSONOperator(n *pg.A_Expr, name string) bool {
	foreign := func(left schema.OID) bool {
		return slices.ContainsFunc(a.operatorsFor(qualified{name: name}, []argument{{value: value{typ: left}}, {}}),
			func(c candidate) bool { return !builtin(c.operator.OID) })
	}
	return n.GetKind() == pg.A_Expr_Kind_AEXPR_OP && slices.Equal(texts(n.GetName()), []string{name}) && !foreign(schema.JSONB) && !foreign(schema.JSON)
}

// versionAsJSON returns the NEW or OLD in to_jsonb(NEW) - 'x' - 'y', or nil, and the keys that are taken out.
func (a *analysis) versionAsJSON(node *pg.Node) (version *pg.Node, removed []string) {
	for ; a.isJSONOperator(node.GetAExpr(), "-"); node = node.GetAExpr().GetLexpr() {
		keys, known := a.literalTexts(node.GetAExpr().GetRexpr())
		if !known {
			keys, known = a.literalArray(node.GetAExpr().GetRexpr())
		}
		if !known {
			return nil, nil
		}
		removed = append(removed, keys...)
	}
	return a.converted(node, false), removed
}

// converted returns the NEW, OLD or COALESCE of them that an expression turns into jsonb, or also into json; else nil.
func (a *analysis) converted(node *pg.Node, orJSON bool) *pg.Node {
	if a.isCastTo(node, schema.JSONB, false) {
		node, orJSON = node.GetTypeCast().GetArg(), true
	}
	call := node.GetFuncCall()
	name := qualify(texts(call.GetFuncname()))
	converts := name.name == "to_jsonb" || orJSON && (name.name == "to_json" || name.name == "row_to_json")
	if !converts || len(call.GetArgs()) != 1 || name.schema != "" && name.schema != systemSchema || !a.systemComesFirst() ||
		slices.ContainsFunc(a.functionsNamed(name), func(c candidate) bool { return !builtin(c.OID) }) || a.findType(name) != nil {
		return nil
	}
	for _, version := range choices(call.GetArgs()[0]) {
		// The text of a whole row is parsed again. That can fail at a json column, and quote the columns before it.
		row, field := a.versionRef(version)
		if row == nil || field != "" || name.name != "to_jsonb" && a.contains(row.relation.RowType, schema.JSON) {
			return nil
		}
	}
	a.dependsOnPath(name)
	return call.GetArgs()[0]
}
