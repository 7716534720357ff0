package analyze

import (
	"regexp"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/schema"
)

// partOfVersion analyses to_jsonb(NEW) - 'x' - ARRAY['y'] and to_jsonb(NEW) ->> 'x', which is how one
// audit trigger for many tables leaves columns out or picks one.
func (a *analysis) partOfVersion(n *pg.A_Expr, s *scope) (value, bool) {
	if !a.unit.frame.has("new") || a.unit.frame.mayPrint {
		return value{}, false
	}
	result := value{typ: schema.JSONB}
	version, removed := a.versionAsJSON(&pg.Node{Node: &pg.Node_AExpr{AExpr: n}})
	shows := func(name string) bool { return !slices.Contains(removed, name) }
	if key, known := a.stringOf(n.GetRexpr()); known && (isOperator(n, "->") || isOperator(n, "->>")) {
		version, shows = a.converted(n.GetLexpr(), isOperator(n, "->>")), func(name string) bool { return name == key }
		if isOperator(n, "->>") {
			result.typ = schema.Text
		}
	}
	if version == nil || !meansVariable(version, s) {
		return value{}, false
	}
	row, _ := a.versionRef(version)
	variable := texts(version.GetColumnRef().GetFields())[0]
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

// versionAsJSON returns the NEW or OLD in to_jsonb(NEW) - 'x' - 'y', or nil, and the keys that are taken out.
func (a *analysis) versionAsJSON(node *pg.Node) (version *pg.Node, removed []string) {
	for ; isOperator(node.GetAExpr(), "-"); node = node.GetAExpr().GetLexpr() {
		keys, known := a.literalKeys(node.GetAExpr().GetRexpr())
		if !known {
			return nil, nil
		}
		removed = append(removed, keys...)
	}
	return a.converted(node, false), removed
}

// converted returns the NEW or OLD that an expression turns into jsonb, or also into json; else nil.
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
	if row, field := a.versionRef(call.GetArgs()[0]); row == nil || field != "" {
		return nil
	}
	a.dependsOnPath(name)
	return call.GetArgs()[0]
}

var plainArray = regexp.MustCompile(`^\{ *\w+( *, *\w+)* *\}$`)

// literalKeys reads 'x', ARRAY['x', 'y'] and '{x,y}'::text[].
func (a *analysis) literalKeys(node *pg.Node) (keys []string, known bool) {
	if a.isCastTo(node, schema.Text, true) {
		node = node.GetTypeCast().GetArg()
		if list, known := a.stringOf(node); known {
			keys = strings.FieldsFunc(list, func(r rune) bool { return strings.ContainsRune("{}, ", r) })
			return keys, plainArray.MatchString(list) && !slices.ContainsFunc(keys, func(key string) bool { return strings.EqualFold(key, "null") })
		}
	}
	items := []*pg.Node{node}
	if array := node.GetAArrayExpr(); array != nil {
		items = array.GetElements()
	}
	for _, item := range items {
		if a.isCastTo(item, schema.Text, false) {
			item = item.GetTypeCast().GetArg()
		}
		key, known := a.stringOf(item)
		if !known {
			return nil, false
		}
		keys = append(keys, key)
	}
	return keys, true
}
