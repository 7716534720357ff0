package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/schema"
)

// partOfVersion analyses to_jsonb(NEW) - 'x' - ARRAY['y'] and to_jsonb(NEW) ->> 'x', which is how one
// audit trigger for many tables leaves columns out or picks one.
func (a *analysis) partOfVersion(n *pg.A_Expr, s *scope) (value, bool) {
	if !a.unit.frame.has("new") || a.unit.frame.mayPrint || !s.empty() || !a.systemComesFirst() {
		return value{}, false
	}
	result := value{typ: schema.JSONB}
	call, removed := a.removedKeys(n)
	shows := func(name string) bool { return !slices.Contains(removed, name) }
	if key, known := a.stringOf(n.GetRexpr()); known && (isOperator(n, "->") || isOperator(n, "->>")) {
		call, shows = n.GetLexpr().GetFuncCall(), func(name string) bool { return name == key }
		if isOperator(n, "->>") {
			result.typ = schema.Text
		}
	}
	name := qualify(texts(call.GetFuncname()))
	converts := name.name == "to_jsonb" || result.typ == schema.Text && (name.name == "to_json" || name.name == "row_to_json")
	if !converts || len(call.GetArgs()) != 1 || call.GetArgs()[0].GetColumnRef() == nil || name.schema != "" && name.schema != systemSchema ||
		slices.ContainsFunc(a.functionsNamed(name), func(c candidate) bool { return !builtin(c.OID) }) || a.findType(name) != nil {
		return value{}, false
	}
	row, field := a.versionRef(call.GetArgs()[0])
	if row == nil || field != "" {
		return value{}, false
	}
	a.dependsOnPath(name)
	variable := texts(call.GetArgs()[0].GetColumnRef().GetFields())[0]
	for _, c := range row.relation.Columns {
		// A type's own code would see the value before it is left out.
		if a.meet(c.Type); shows(c.Name) || a.runsCode(c.Type) {
			result.flow = merge(result.flow, flowOf(a.variableRef([]string{variable, c.Name})))
		}
	}
	return result, true
}

func isOperator(n *pg.A_Expr, name string) bool {
	return n.GetKind() == pg.A_Expr_Kind_AEXPR_OP && slices.Equal(texts(n.GetName()), []string{name})
}

// removedKeys returns the call that a chain of subtractions of literal keys starts from, or nil.
func (a *analysis) removedKeys(n *pg.A_Expr) (call *pg.FuncCall, removed []string) {
	for ; n != nil; n, call = n.GetLexpr().GetAExpr(), n.GetLexpr().GetFuncCall() {
		if !isOperator(n, "-") {
			return nil, nil
		}
		keys := []*pg.Node{n.GetRexpr()}
		if array := n.GetRexpr().GetAArrayExpr(); array != nil {
			keys = array.GetElements()
		}
		for _, key := range keys {
			name, known := a.stringOf(key)
			if !known {
				return nil, nil
			}
			removed = append(removed, name)
		}
	}
	return call, removed
}
