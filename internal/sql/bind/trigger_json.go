package bind

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// partOfJSON binds to_jsonb(NEW) - 'x' - ARRAY['y'] and to_jsonb(NEW) ->> 'x', which is how one audit trigger for many
// tables leaves columns out or picks one; else it returns nil.
func (t *triggerForms) partOfJSON(n *pg.A_Expr, s *Scope) *Expr {
	e := &Expr{Label: "part of OLD or NEW", Value: Value{Type: schema.JSONB}}
	converted, removed := t.rowAsJSON(&pg.Node{Node: &pg.Node_AExpr{AExpr: n}})
	shows := func(name string) bool { return !slices.Contains(removed, name) }
	if key, known := t.constants.text(n.GetRexpr()); known && (t.isJSONOperator(n, "->") || t.isJSONOperator(n, "->>")) {
		converted, shows = t.converted(n.GetLexpr(), true), func(name string) bool { return name == key }
		if syntax.LastName(n.GetName()) == "->>" {
			e.Type = schema.Text
		} else if t.converted(n.GetLexpr(), false) == nil {
			e.Type = schema.JSON
		}
	}
	rows := alternatives(converted)
	if converted == nil || slices.ContainsFunc(rows, func(ref *pg.Node) bool { return s.mayKnow(firstName(ref)) }) {
		return nil
	}
	for _, ref := range rows {
		for _, c := range t.variables.Trigger.Relation.Columns {
			if t.typer.use(e, c.Type); shows(c.Name) || t.showsInConversion(c) {
				e.passesOn(t.typer.variableRefs(t.variables, []string{firstName(ref), c.Name})...)
			}
		}
	}
	return e
}

// showsInConversion reports whether a column's value could be seen before it is left out: by its type's own code, or in
// the error of reading json as jsonb.
func (t *triggerForms) showsInConversion(c schema.Column) bool {
	return t.variables.Trigger.TypeRunsCode(c.Type) || t.typer.types.Contains(c.Type, schema.JSON)
}

// isJSONOperator reports whether an expression has an operator for which JSON can only mean the server's own.
func (t *triggerForms) isJSONOperator(n *pg.A_Expr, name string) bool {
	byUser := func(left schema.OID) bool {
		return slices.ContainsFunc(t.typer.overloads.operatorsOn(syntax.Name{Name: name}, left, 0),
			func(c candidate) bool { return !schema.IsBuiltin(c.operator.OID) })
	}
	return n.GetKind() == pg.A_Expr_Kind_AEXPR_OP && slices.Equal(syntax.Strings(n.GetName()), []string{name}) && !byUser(schema.JSONB) && !byUser(schema.JSON)
}

// rowAsJSON returns the NEW or OLD in to_jsonb(NEW) - 'x' - 'y', or nil, and the keys that are taken out.
func (t *triggerForms) rowAsJSON(node *pg.Node) (row *pg.Node, removed []string) {
	for ; t.isJSONOperator(node.GetAExpr(), "-"); node = node.GetAExpr().GetLexpr() {
		keys, known := t.constants.texts(node.GetAExpr().GetRexpr())
		if !known {
			keys, known = t.constants.array(node.GetAExpr().GetRexpr())
		}
		if !known {
			return nil, nil
		}
		removed = append(removed, keys...)
	}
	return t.converted(node, false), removed
}

// converted returns the NEW, OLD or COALESCE of them that an expression turns into jsonb, or also into json; else nil.
func (t *triggerForms) converted(node *pg.Node, orJSON bool) *pg.Node {
	if t.names.isCastTo(node, schema.JSONB, false) {
		node, orJSON = node.GetTypeCast().GetArg(), true
	}
	call := node.GetFuncCall()
	name := syntax.NameOf(call.GetFuncname())
	converts := name.Name == "to_jsonb" || orJSON && (name.Name == "to_json" || name.Name == "row_to_json")
	byUser := func(function *schema.Function) bool { return !schema.IsBuiltin(function.OID) }
	if !converts || len(call.GetArgs()) != 1 || name.Schema != "" && name.Schema != SystemSchema || !t.names.systemComesFirst() ||
		slices.ContainsFunc(t.names.Functions(name), byUser) || t.names.FindType(name) != nil {
		return nil
	}
	// The text of a whole row is parsed again. That can fail at a json column, and quote the columns before it.
	reparsed := name.Name != "to_jsonb" && t.typer.types.Contains(t.variables.Trigger.Relation.RowType, schema.JSON)
	for _, ref := range alternatives(call.GetArgs()[0]) {
		if row, field := t.rowRef(ref); row == nil || field != "" || reparsed {
			return nil
		}
	}
	t.names.dependOnPath(name)
	return call.GetArgs()[0]
}
