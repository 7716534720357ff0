package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/plpgsql"
	"github.com/consentproxy/consentproxy/internal/schema"
	"github.com/consentproxy/consentproxy/internal/traits"
)

// triggerRow is OLD or NEW. It is a row that the statement itself changes, so what a trigger does with
// it counts as the statement's own doing, within a filter's reach.
type triggerRow struct {
	change
	isNew  bool
	either bool // it may also be OLD
	stored bool // what is assigned to it is written
	firing *effects
}

func (a *analysis) newTriggerRow(c change, isNew bool) *triggerRow {
	return &triggerRow{change: c, isNew: isNew, firing: a.out}
}

// takesEitherVersion reports whether being given OLD or NEW changes nothing about what a use of the row counts.
func (r *triggerRow) takesEitherVersion() bool {
	return r != nil && (r.either || r.isNew && r.event == schema.OnUpdate)
}

func (r *triggerRow) names(name string) []string {
	if name != "" {
		return []string{name}
	}
	names := make([]string, len(r.relation.Columns))
	for i, c := range r.relation.Columns {
		names[i] = c.Name
	}
	return names
}

// read counts a use of a field, or of all for "", and returns what it may carry.
func (r *triggerRow) read(a *analysis, name string) *flow {
	if r.isNew && !r.either && r.event == schema.OnDelete || !r.isNew && r.event == schema.OnInsert {
		return nil
	}
	var carried *flow
	names := r.names(name)
	for _, name := range names {
		if r.isNew && len(r.relation.Triggers) > 1 { // an earlier trigger may have filled it
			carried = merge(carried, a.stage(catalog.ColumnName{Table: nameOf(r.relation), Column: name}))
		}
	}
	if r.event == schema.OnInsert { // the others hold nothing but their defaults
		names = slices.DeleteFunc(names, func(name string) bool { return !r.assigns(name) })
	}
	saved := a.marks
	a.into(r.firing, func() { carried = merge(carried, a.readNamed(r.relation, names)) })
	a.marks = saved
	for _, set := range r.sets {
		if r.isNew && slices.Contains(names, set.column) {
			carried = merge(carried, set.flow)
		}
	}
	return carried
}

// write counts an assignment to a field, or to all for "".
func (r *triggerRow) write(a *analysis, name string, carried *flow) {
	if !r.stored {
		return
	}
	if name == "" && carried != nil { // a whole row that is made from this one keeps each value in its place
		carried = &flow{from: []*flow{carried}, except: a.ownLabels(r.relation)}
	}
	a.into(r.firing, func() {
		for _, name := range r.names(name) {
			if name == a.catalog.Route(r.relation.OID).Column {
				a.unfilterable("a trigger on " + nameOf(r.relation).String() + " sets its subject key, so the proxy cannot tell whose row is stored")
			}
			if r.relation.Column(name) != nil {
				put(&a.refilled, tableColumn{a.topOf(r.relation), name}, true)
				if carried != nil && carried.except == nil {
					a.stage(catalog.ColumnName{Table: nameOf(r.relation), Column: name}).add(carried)
				}
				a.moveTo(nameOf(r.relation), name, a.classify(r.relation, name, &flow{}), carried)
			}
		}
	})
}

func (a *analysis) ownLabels(relation *schema.Relation) map[catalog.ColumnName]bool {
	own := map[catalog.ColumnName]bool{}
	for _, c := range relation.Columns {
		for _, label := range a.catalog.Labels(relation.OID, c.Name) {
			own[label.Column] = true
		}
	}
	return own
}

// columns returns the row as the columns of an item.
func (r *triggerRow) columns(a *analysis) []*column {
	columns := make([]*column, len(r.relation.Columns))
	for i, definition := range r.relation.Columns {
		c := newColumn(definition.Name, value{typ: definition.Type})
		c.load = func() { c.flow = r.read(a, definition.Name) }
		columns[i] = c
	}
	return columns
}

func (a *analysis) trigger(c change, trigger schema.Trigger) {
	step := cascade{c.relation.OID, c.event, "trigger " + trigger.Name}
	for _, set := range c.sets { // a trigger that updates its own table may then fire with other columns
		step.name += "\x00" + set.column
	}
	if a.cascading[step] {
		return
	}
	defer a.cascade(step)()
	what := "trigger " + trigger.Name + " on " + nameOf(c.relation).String()
	a.stored(trigger.Definition, what, func(statement *pg.Node) {
		n := statement.GetCreateTrigStmt()
		watched, changed := texts(n.GetColumns()), func(name string) bool { return c.affects(name, c.assigns) }
		if c.event != schema.OnUpdate || len(watched) == 0 || slices.ContainsFunc(watched, changed) || trigger.Events != schema.OnUpdate && c.relation.Parents != nil {
			a.fire(c, n, a.schema.Function(trigger.Function), what)
		}
	})
	if trigger.Deferrable {
		a.out.traits |= traits.Defers
	}
}

func (a *analysis) fire(c change, n *pg.CreateTrigStmt, function *schema.Function, what string) {
	const before = 1 << 1 // TRIGGER_TYPE_BEFORE
	if function == nil {
		a.traits |= traits.Stale
		a.opaque("its function is not in the catalog")
		return
	}
	old, updated := a.newTriggerRow(c, false), a.newTriggerRow(c, true)
	updated.stored = n.GetRow() && n.GetTiming()&before != 0 && c.event != schema.OnDelete
	old.stored = updated.stored // the function may return either
	f := a.newFrame(function)
	f.commands = c.fires
	f.result.row, f.result.shape = updated, a.fieldsOf(value{typ: c.relation.RowType})
	f.outer = &scope{level: &level{}, ctes: map[string]*cte{}}
	for name, row := range map[string]*triggerRow{"old": old, "new": updated} {
		v := newVariable(c.relation.RowType)
		if v.shape = f.result.shape; n.GetRow() {
			v.row = row
		}
		f.declare(name, v)
		for _, node := range n.GetTransitionRels() {
			if transition := node.GetTriggerTransition(); transition.GetIsNew() == row.isNew {
				f.outer.ctes[transition.GetName()] = &cte{columns: row.columns(a)}
			}
		}
	}
	a.out.include(a.aside(what, func() {
		outer := a.unit.frame
		a.unit.frame = f
		a.operands(nil, n.GetWhenClause())
		a.unit.frame = outer
		_, declared := a.catalog.Declared(function.OID)
		if function.Language == "plpgsql" && !declared {
			put(&a.reached, function.Name, true)
			a.body(function, f, a.bodyPath(function))
			return
		}
		a.invoke(function, nil)
		if arguments := texts(n.GetArgs()); builtin(function.OID) && len(arguments) > 2 { // tsvector_update_trigger
			for _, source := range arguments[2:] {
				updated.write(a, arguments[0], updated.read(a, source))
			}
		} else if !declared { // contrib's triggers fill the columns that their arguments name
			for _, name := range slices.DeleteFunc(arguments, func(name string) bool { return name == "" }) {
				updated.write(a, name, nil)
			}
		}
	}))
}

// versionRef returns the row and field that NEW, OLD.x or NEW.* names in a trigger.
func (a *analysis) versionRef(node *pg.Node) (*triggerRow, string) {
	if row := node.GetRowExpr().GetArgs(); len(row) == 1 && isStar(row[0]) {
		node = row[0]
	}
	names := texts(node.GetColumnRef().GetFields())
	if len(names) == 0 || len(names) > 2 || !a.unit.frame.has(names[0]) {
		return nil, ""
	}
	return a.unit.frame.variables[names[0]].row, append(names, "")[1]
}

// comparesVersions recognises NEW.x IS DISTINCT FROM OLD.x, which tells nothing about a column that the
// statement leaves alone. Where a FROM item could be meant instead, the names count as usual.
func (a *analysis) comparesVersions(n *pg.A_Expr, s *scope) bool {
	if a.unit.frame == nil || !s.empty() {
		return false
	}
	lefts, rights := []*pg.Node{n.GetLexpr()}, []*pg.Node{n.GetRexpr()}
	if l, r := n.GetLexpr().GetRowExpr().GetArgs(), n.GetRexpr().GetRowExpr().GetArgs(); len(l) > 1 && len(l) == len(r) {
		lefts, rights = l, r
	}
	for i := range lefts {
		if !a.sameField(n, lefts[i], rights[i]) {
			return false
		}
	}
	return true
}

func (a *analysis) sameField(n *pg.A_Expr, leftNode, rightNode *pg.Node) bool {
	left, leftField := a.versionRef(leftNode)
	right, rightField := a.versionRef(rightNode)
	if left == nil || right == nil || leftField != rightField || left.event != schema.OnUpdate || left.either || right.either {
		return false
	}
	// = and <> would tell whether a field is null, except between whole rows.
	name := qualify(texts(n.GetName()))
	wholeRows := n.GetKind() == pg.A_Expr_Kind_AEXPR_OP && leftField == "" && leftNode.GetRowExpr() == nil && (name.name == "=" || name.name == "<>")
	if n.GetKind() != pg.A_Expr_Kind_AEXPR_DISTINCT && n.GetKind() != pg.A_Expr_Kind_AEXPR_NOT_DISTINCT && !wholeRows {
		return false
	}
	compared := value{typ: left.relation.RowType}
	if definition := left.relation.Column(leftField); definition != nil {
		compared.typ = definition.Type
	}
	operators := a.operatorsFor(name, []argument{{value: compared}, {value: compared}})
	return !slices.ContainsFunc(operators, func(c candidate) bool { return !compiled(c.Function) })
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
	choices := []*pg.Node{soleExpression(statement)}
	if either := choices[0].GetCoalesceExpr(); either != nil {
		choices = either.GetArgs()
	} else if choice := choices[0].GetCaseExpr(); choice != nil {
		choices = []*pg.Node{choice.GetDefresult()}
		for _, node := range choice.GetArgs() {
			condition := node.GetCaseWhen().GetExpr()
			if choice.GetArg() != nil {
				condition = pg.MakeAExprNode(pg.A_Expr_Kind_AEXPR_OP, []*pg.Node{pg.MakeStrNode("=")}, choice.GetArg(), condition, 0)
			}
			conditions, choices = append(conditions, condition), append(choices, node.GetCaseWhen().GetResult())
		}
	}
	for _, node := range choices {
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
