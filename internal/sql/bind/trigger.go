package bind

import (
	"iter"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// Trigger is one way in which a trigger is fired.
type Trigger struct {
	Relation *schema.Relation
	Event    schema.Events
	Fires    schema.Events // the commands that TG_OP may name; zero for any
	// Changes reports whether a column may get a new value.
	Changes func(column string) bool
	// TypeRunsCode reports whether using a value of a type runs a user's code.
	TypeRunsCode func(schema.OID) bool

	// Old and New are set by DeclareTrigger.
	Old, New *Row
}

// DeclareTrigger declares NEW, OLD and the transition tables.
func (vs *Variables) DeclareTrigger(t *Trigger, n *pg.CreateTrigStmt) {
	const before = 1 << 1 // TRIGGER_TYPE_BEFORE
	stored := n.GetRow() && n.GetTiming()&before != 0 && t.Event != schema.OnDelete
	t.Old, t.New = &Row{Stored: stored}, &Row{IsNew: true, Stored: stored} // the function may return either
	vs.Trigger, vs.Scope = t, &Scope{level: &Query{}, ctes: map[string]*CTE{}}
	declare := func(name string, row *Row) {
		v := NewVariable(vs.typer.types, name, t.Relation.RowType)
		if n.GetRow() {
			v.Row = row
		}
		vs.Result.Fields = v.Fields
		vs.declare(name, v)
	}
	declare("old", t.Old)
	declare("new", t.New)
	vs.Result.Row = t.New
	for _, node := range n.GetTransitionRels() {
		transition := node.GetTriggerTransition()
		rows := &Row{IsNew: transition.GetIsNew(), Whole: true}
		vs.Scope.ctes[transition.GetName()] = &CTE{Name: transition.GetName(), columns: rows.columns(t.Relation)}
	}
}

// TriggerCondition binds a trigger's WHEN, which may be nil, and reports whether it can hold.
func (b *Binder) TriggerCondition(when *pg.Node) (condition *Expr, mayHold bool) {
	holds, _ := b.trigger.commandsWhere(when, false)
	return b.Operands(nil, when), holds != 0
}

// takesEitherRow reports whether being given OLD or NEW changes nothing about what a use of a variable counts.
func (vs *Variables) takesEitherRow(v *Variable) bool {
	return v.Row != nil && (v.Row.Either || v.Row.IsNew && vs.Trigger.Event == schema.OnUpdate && v.Type != 0)
}

// triggerForms recognises the uses of OLD and NEW that tell nothing of the columns which a statement leaves alone.
// The methods that the binder calls accept a nil receiver, and then recognise nothing.
type triggerForms struct {
	names     Resolver
	typer     typer
	constants constants
	variables *Variables
	// mayPrint is set in a query INTO variables, whose failure can print every variable in it.
	mayPrint bool
	decided  []*pg.A_Expr // the tests in a branch's condition whose outcome is known
}

// rowRef returns the row and field that NEW, OLD.x or NEW.* names, or nil.
func (t *triggerForms) rowRef(node *pg.Node) (*Row, string) {
	names, vs := syntax.Strings(node.GetColumnRef().GetFields()), t.variables
	if len(names) == 0 || len(names) > 2 || vs.Named(names[0]) == nil || vs.shadowed[names[0]] || slices.Contains(vs.labels, names[0]) {
		return nil, ""
	}
	return vs.Named(names[0]).Row, append(names, "")[1]
}

// alternatives returns the operands of a COALESCE, or else the expression itself.
func alternatives(node *pg.Node) []*pg.Node {
	if either := node.GetCoalesceExpr(); either != nil {
		return either.GetArgs()
	}
	return []*pg.Node{node}
}

func firstName(ref *pg.Node) string { return ref.GetColumnRef().GetFields()[0].GetString_().GetSval() }

// field binds (NEW).x and (COALESCE(NEW, OLD)).x, which leave the other fields alone; else it returns nil.
func (t *triggerForms) field(node *pg.Node, field string, s *Scope) *Expr {
	if t == nil || t.mayPrint || t.variables.Trigger.Relation.Column(field) == nil {
		return nil
	}
	var meanings []*Expr
	for _, ref := range alternatives(node) {
		if row, named := t.rowRef(ref); row == nil || named != "" || s.mayKnow(firstName(ref)) {
			return nil
		}
		meanings = append(meanings, t.typer.variableRefs(t.variables, []string{firstName(ref), field})...)
	}
	return anyOf(meanings)
}

// operation binds the operators on OLD and NEW that read only some of their fields; else it returns nil.
func (t *triggerForms) operation(n *pg.A_Expr, s *Scope) *Expr {
	if t == nil || t.mayPrint {
		return nil
	}
	if s.isEmpty() { // no range entry could be meant instead
		if e := t.comparison(n); e != nil {
			return e
		}
	}
	return t.partOfJSON(n, s)
}

// comparison binds NEW.x IS DISTINCT FROM OLD.x, which tells nothing about a column that the statement leaves alone.
func (t *triggerForms) comparison(n *pg.A_Expr) *Expr {
	e := test("OLD and NEW differ")
	if slices.Contains(t.decided, n) {
		return e
	}
	distinct := n.GetKind() == pg.A_Expr_Kind_AEXPR_DISTINCT || n.GetKind() == pg.A_Expr_Kind_AEXPR_NOT_DISTINCT
	equality := n.GetKind() == pg.A_Expr_Kind_AEXPR_OP && slices.Contains([]string{"=", "<>", "*=", "*<>"}, syntax.LastName(n.GetName()))
	if !distinct && !equality {
		return nil
	}
	for left, right := range comparedPairs(n) {
		// = and <> would tell whether a field is null, except between whole rows.
		row, field := t.comparedField(n, left, right)
		if row == nil || !distinct && (field != "" || left.GetRowExpr() != nil) {
			return nil
		}
		e.evaluates(&Expr{Kind: RowComparison, Row: row, Name: field})
	}
	return e
}

// comparedPairs yields the two sides of a comparison, field by field if they are spelt-out rows.
func comparedPairs(n *pg.A_Expr) iter.Seq2[*pg.Node, *pg.Node] {
	lefts, rights := []*pg.Node{n.GetLexpr()}, []*pg.Node{n.GetRexpr()}
	if l, r := n.GetLexpr().GetRowExpr().GetArgs(), n.GetRexpr().GetRowExpr().GetArgs(); len(l) > 1 && len(l) == len(r) {
		lefts, rights = l, r
	}
	return func(yield func(*pg.Node, *pg.Node) bool) {
		for i := 0; i < len(lefts) && yield(lefts[i], rights[i]); i++ {
		}
	}
}

// withoutRow returns NEW.* for ROW(NEW.*), whose fields have other names, and any other node as it is.
func withoutRow(node *pg.Node) *pg.Node {
	if row := node.GetRowExpr().GetArgs(); len(row) == 1 && syntax.IsStar(row[0]) {
		return row[0]
	}
	return node
}

// comparedField returns the field, or "" for all, whose two versions an ordinary operator is given. The row is nil
// for anything else.
func (t *triggerForms) comparedField(n *pg.A_Expr, leftNode, rightNode *pg.Node) (*Row, string) {
	trigger, known := t.variables.Trigger, t.typer.types
	// The server prints a condition on a varchar with casts to text.
	asText := t.names.isCastTo(leftNode, schema.Text, false) && t.names.isCastTo(rightNode, schema.Text, false)
	if asText {
		leftNode, rightNode = leftNode.GetTypeCast().GetArg(), rightNode.GetTypeCast().GetArg()
	}
	leftRow, leftOut := t.rowAsJSON(leftNode)
	rightRow, rightOut := t.rowAsJSON(rightNode)
	asJSON := leftRow != nil && rightRow != nil && slices.Equal(leftOut, rightOut)
	if asJSON {
		leftNode, rightNode = leftRow, rightRow
	}
	left, field := t.rowRef(withoutRow(leftNode))
	right, rightField := t.rowRef(withoutRow(rightNode))
	if left == nil || right == nil || field != rightField || trigger.Event != schema.OnUpdate || left.Either || right.Either {
		return nil, ""
	}
	relation := trigger.Relation
	compared := []schema.OID{relation.RowType}
	if definition := relation.Column(field); definition != nil {
		compared[0] = definition.Type
	} else if asJSON {
		compared[0] = schema.JSONB
	}
	for _, c := range relation.Columns {
		// A view can compute, from a protected value, one that is not equal to itself or has no equality.
		odd := relation.Kind == schema.View && (field == "" || field == c.Name) && (!known.IsOrdinary(c.Type) || known.Contains(c.Type, schema.JSON))
		if odd || asJSON && t.showsInConversion(c) {
			return nil, ""
		}
		if leftNode.GetRowExpr() != nil && rightNode.GetRowExpr() != nil { // each field has its own operator
			compared = append(compared, c.Type)
		}
	}
	showsValue := func(typ schema.OID) bool {
		return typ != relation.RowType && trigger.TypeRunsCode(typ) || !areStandard(t.typer.overloads.operatorsOn(syntax.NameOf(n.GetName()), typ, typ))
	}
	if asText && compared[0] != schema.Varchar || slices.ContainsFunc(compared, showsValue) {
		return nil, ""
	}
	return left, field
}

// asksIfUnchangedDiffers recognises NEW.x <> OLD.x and NEW.x IS [NOT] DISTINCT FROM OLD.x on a column that nothing changes.
func (t *triggerForms) asksIfUnchangedDiffers(n *pg.A_Expr) bool {
	trigger, env := t.variables.Trigger, t.names.env
	differs := n.GetKind() == pg.A_Expr_Kind_AEXPR_OP && syntax.LastName(n.GetName()) == "<>"
	if !differs && n.GetKind() != pg.A_Expr_Kind_AEXPR_DISTINCT && n.GetKind() != pg.A_Expr_Kind_AEXPR_NOT_DISTINCT || trigger.Fires != schema.OnUpdate {
		return false
	}
	// A view's column may follow any other, a declared function may set any, and a generated one has no new value yet.
	declared := func(other schema.Trigger) bool { _, is := env.Catalog.Declared(other.Function); return is }
	if trigger.Relation.Kind == schema.View || slices.ContainsFunc(trigger.Relation.Triggers, declared) {
		return false
	}
	for left, right := range comparedPairs(n) {
		row, field := t.comparedField(n, left, right)
		if definition := trigger.Relation.Column(field); row == nil || definition == nil || definition.Generated || trigger.Changes(field) {
			return false
		}
	}
	return true
}

// passesRow reports whether an expression is NEW, OLD or a choice between them, which hands the row on without reading
// it. It also returns the conditions of that choice.
func (t *triggerForms) passesRow(statement *pg.Node) (conditions []*pg.Node, passes bool) {
	if t == nil {
		return nil, false
	}
	expression := syntax.SoleExpression(statement)
	results := alternatives(expression)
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
		if row, field := t.rowRef(node); row != nil && field == "" {
			passes = true
		} else if node != nil && !node.GetAConst().GetIsnull() {
			return nil, false
		}
	}
	return conditions, passes
}
