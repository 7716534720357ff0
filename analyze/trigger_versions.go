package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/plpgsql"
)

// These are the uses of OLD and NEW that tell nothing of the columns which a statement leaves alone.

// versionRef returns the row and field that NEW, OLD.x or NEW.* names in a trigger.
func (a *analysis) versionRef(node *pg.Node) (*triggerRow, string) {
	names := texts(node.GetColumnRef().GetFields())
	if len(names) == 0 || len(names) > 2 || !a.unit.frame.has(names[0]) {
		return nil, ""
	}
	if a.unit.frame.shadowed[names[0]] || slices.Contains(a.unit.frame.labels, names[0]) {
		return nil, ""
	}
	return a.unit.frame.variables[names[0]].row, append(names, "")[1]
}

// unspelt returns NEW.* for ROW(NEW.*), whose fields have other names, and any other node as it is.
func unspelt(node *pg.Node) *pg.Node {
	if row := node.GetRowExpr().GetArgs(); len(row) == 1 && isStar(row[0]) {
		return row[0]
	}
	return node
}

// choices returns the operands of a COALESCE, or else the expression itself.
func choices(node *pg.Node) []*pg.Node {
	if either := node.GetCoalesceExpr(); either != nil {
		return either.GetArgs()
	}
	return []*pg.Node{node}
}

// meansVariable reports whether no FROM item could be meant by the name that a reference starts with.
func meansVariable(ref *pg.Node, s *scope) bool {
	return !s.mayKnow(texts(ref.GetColumnRef().GetFields())[0])
}

// fieldOfVersion reads (NEW).x and (COALESCE(NEW, OLD)).x, which leave the other fields alone.
func (a *analysis) fieldOfVersion(node *pg.Node, field string, s *scope) (value, bool) {
	rows := choices(node)
	other := func(node *pg.Node) bool {
		row, named := a.versionRef(node)
		return row == nil || named != "" || !meansVariable(node, s) || row.relation.Column(field) == nil
	}
	if a.unit.frame == nil || a.unit.frame.mayPrint || slices.ContainsFunc(rows, other) {
		return value{}, false
	}
	var values []value
	for _, row := range rows {
		values = append(values, a.variableRef([]string{texts(row.GetColumnRef().GetFields())[0], field})...)
	}
	return anyOf(values), true
}

// comparesVersions recognises NEW.x IS DISTINCT FROM OLD.x, which tells nothing about a column that the
// statement leaves alone. Where a FROM item could be meant instead, the names count as usual.
func (a *analysis) comparesVersions(n *pg.A_Expr, s *scope) bool {
	if a.unit.frame == nil || a.unit.frame.mayPrint || !s.empty() {
		return false
	}
	if a.foregone[n] {
		return true
	}
	return eachPair(n, a.sameField)
}

// eachPair reports whether a test holds for the two sides of a comparison, field by field if they are spelt-out rows.
func eachPair(n *pg.A_Expr, holds func(n *pg.A_Expr, left, right *pg.Node) bool) bool {
	lefts, rights := []*pg.Node{n.GetLexpr()}, []*pg.Node{n.GetRexpr()}
	if l, r := n.GetLexpr().GetRowExpr().GetArgs(), n.GetRexpr().GetRowExpr().GetArgs(); len(l) > 1 && len(l) == len(r) {
		lefts, rights = l, r
	}
	for i := range lefts {
		if !holds(n, lefts[i], rights[i]) {
			return false
		}
	}
	return true
}

func (a *analysis) sameField(n *pg.A_Expr, leftNode, rightNode *pg.Node) bool {
	row, field := a.comparedField(n, leftNode, rightNode)
	// = and <> would tell whether a field is null, except between whole rows.
	wholeRows := n.GetKind() == pg.A_Expr_Kind_AEXPR_OP && field == "" && leftNode.GetRowExpr() == nil &&
		slices.Contains([]string{"=", "<>", "*=", "*<>"}, lastName(n.GetName()))
	if row == nil || n.GetKind() != pg.A_Expr_Kind_AEXPR_DISTINCT && n.GetKind() != pg.A_Expr_Kind_AEXPR_NOT_DISTINCT && !wholeRows {
		return false
	}
	for _, set := range row.sets { // its old value is held against the new one
		if field == "" || field == set.column {
			row.read(a, set.column)
		}
	}
	for _, c := range row.relation.Columns { // it is still null in NEW, so this asks whether it was null
		if c.Generated && row.stored && (field == "" || field == c.Name) {
			row.read(a, c.Name)
		}
	}
	return true
}

// comparedField returns the field, or "" for all, whose two versions an ordinary operator is given. The row is nil for anything else.
func (a *analysis) comparedField(n *pg.A_Expr, leftNode, rightNode *pg.Node) (*triggerRow, string) {
	asText := a.isCastTo(leftNode, schema.Text, false) && a.isCastTo(rightNode, schema.Text, false) // as the server prints a condition on a varchar
	if asText {
		leftNode, rightNode = leftNode.GetTypeCast().GetArg(), rightNode.GetTypeCast().GetArg()
	}
	leftRow, leftOut := a.versionAsJSON(leftNode)
	rightRow, rightOut := a.versionAsJSON(rightNode)
	asJSON := leftRow != nil && rightRow != nil && slices.Equal(leftOut, rightOut)
	if asJSON {
		leftNode, rightNode = leftRow, rightRow
	}
	left, field := a.versionRef(unspelt(leftNode))
	right, rightField := a.versionRef(unspelt(rightNode))
	if left == nil || right == nil || field != rightField || left.event != schema.OnUpdate || left.either || right.either {
		return nil, ""
	}
	compared := []schema.OID{left.relation.RowType}
	if definition := left.relation.Column(field); definition != nil {
		compared[0] = definition.Type
	} else if asJSON {
		compared[0] = schema.JSONB
	}
	for _, c := range left.relation.Columns {
		// A view can compute, from a protected value, one that is not equal to itself or has no equality.
		odd := left.relation.Kind == schema.View && (field == "" || field == c.Name) && (!a.isOrdinary(c.Type) || a.contains(c.Type, schema.JSON))
		if odd || asJSON && a.showsInConversion(c) {
			return nil, ""
		} else if leftNode.GetRowExpr() != nil && rightNode.GetRowExpr() != nil { // each field has its own operator
			compared = append(compared, c.Type)
		}
	}
	showsValue := func(typ schema.OID) bool {
		side := argument{value: value{typ: typ}}
		return typ != left.relation.RowType && a.runsCode(typ) || !meanWhatTheySay(a.operatorsFor(qualify(texts(n.GetName())), []argument{side, side}))
	}
	if asText && compared[0] != schema.Varchar || slices.ContainsFunc(compared, showsValue) {
		return nil, ""
	}
	return left, field
}

// asksIfChanged recognises NEW.x <> OLD.x and NEW.x IS [NOT] DISTINCT FROM OLD.x on a column that nothing changes.
func (a *analysis) asksIfChanged(n *pg.A_Expr) bool {
	differs := n.GetKind() == pg.A_Expr_Kind_AEXPR_OP && lastName(n.GetName()) == "<>"
	if !differs && n.GetKind() != pg.A_Expr_Kind_AEXPR_DISTINCT && n.GetKind() != pg.A_Expr_Kind_AEXPR_NOT_DISTINCT || a.unit.frame.commands != schema.OnUpdate {
		return false
	}
	return eachPair(n, a.staysTheSame)
}

func (a *analysis) staysTheSame(n *pg.A_Expr, left, right *pg.Node) bool {
	row, field := a.comparedField(n, left, right)
	if row == nil || row.relation.Column(field) == nil {
		return false
	}
	// A generated column has no new value yet, a view's may follow any other, and a declared function may set any.
	declared := func(trigger schema.Trigger) bool { _, is := a.catalog.Declared(trigger.Function); return is }
	return row.relation.Kind != schema.View && !row.relation.Column(field).Generated && !a.changes(row.change, field) &&
		!slices.ContainsFunc(row.relation.Triggers, declared)
}

// soleExpression returns x for SELECT x, and nil for any other statement.
func soleExpression(statement *pg.Node) *pg.Node {
	n := statement.GetSelectStmt()
	if len(n.GetTargetList()) != 1 || !proto.Equal(n, &pg.SelectStmt{TargetList: n.GetTargetList(), Op: n.GetOp(), LimitOption: n.GetLimitOption()}) {
		return nil
	}
	return n.GetTargetList()[0].GetResTarget().GetVal()
}

// ownRow reports whether an expression is NEW, OLD or a choice between them, which hands the row on
// without reading it. It also returns the conditions of that choice.
func (a *analysis) ownRow(statement *pg.Node) (conditions []*pg.Node, ok bool) {
	expression := soleExpression(statement)
	results := choices(expression)
	if choice := expression.GetCaseExpr(); choice != nil {
		results = []*pg.Node{choice.GetDefresult()}
		for _, node := range choice.GetArgs() {
			condition := node.GetCaseWhen().GetExpr()
			if choice.GetArg() != nil {
				condition = pg.MakeAExprNode(pg.A_Expr_Kind_AEXPR_OP, []*pg.Node{pg.MakeStrNode("=")}, choice.GetArg(), condition, 0)
			}
			conditions, results = append(conditions, condition), append(results, node.GetCaseWhen().GetResult())
		}
	}
	for _, node := range results {
		row, field := a.versionRef(node)
		if isRow := row != nil && field == ""; isRow {
			ok = true
		} else if node != nil && !node.GetAConst().GetIsnull() {
			return nil, false
		}
	}
	return conditions, ok
}

// shareRow makes a record variable that is given NEW or OLD stand for either of them.
func (a *analysis) shareRow(step plpgsql.Step) {
	f := a.unit.frame
	if step.Action != plpgsql.Assign || f.result.row == nil || len(step.Targets) != 1 || len(step.Targets[0]) != 1 {
		return
	}
	v, tree := f.variables[step.Targets[0][0]], a.definition(step.SQL)
	if v == nil || v.row != nil || !v.record && v.typ != f.result.row.relation.RowType || tree == nil || len(tree.Statements) != 1 {
		return
	}
	if _, ok := a.ownRow(tree.Statements[0].GetStmt()); ok {
		either := *f.result.row
		either.either = true
		v.row = &either
		v.loose.add(merge(f.variables["new"].whole, f.variables["old"].whole))
	}
}
