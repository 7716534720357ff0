package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/schema"
	"github.com/consentproxy/consentproxy/internal/traits"
)

// triggerRow is OLD or NEW. It is a row that the statement itself changes, so what a trigger does with
// it counts as the statement's own doing, within a filter's reach.
type triggerRow struct {
	change
	isNew  bool
	stored bool // what is assigned to it is written
	firing *effects
}

func (a *analysis) newTriggerRow(c change, isNew bool) *triggerRow {
	return &triggerRow{change: c, isNew: isNew, firing: a.out}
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
	if r.isNew && r.event == schema.OnDelete || !r.isNew && r.event == schema.OnInsert {
		return nil
	}
	names := r.names(name)
	if r.event == schema.OnInsert { // the others hold nothing but their defaults
		names = slices.DeleteFunc(names, func(name string) bool { return !r.assigns(name) })
	}
	var carried *flow
	saved := a.marks
	a.into(r.firing, func() { carried = a.readNamed(r.relation, names) })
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
	a.into(r.firing, func() {
		for _, name := range r.names(name) {
			if name == a.catalog.Route(r.relation.OID).Column {
				a.unfilterable("a trigger on " + nameOf(r.relation).String() + " sets its subject key, so the proxy cannot tell whose row is stored")
			}
			if r.relation.Column(name) != nil {
				a.moveTo(nameOf(r.relation), name, a.classify(r.relation, name, &flow{}), carried)
			}
		}
	})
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
		watched := texts(n.GetColumns())
		if c.event != schema.OnUpdate || len(watched) == 0 || slices.ContainsFunc(watched, c.assigns) || trigger.Events != schema.OnUpdate && c.relation.Parents != nil {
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
	f := a.newFrame(function)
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
		if _, declared := a.catalog.Declared(function.OID); function.Language == "plpgsql" && !declared {
			put(&a.reached, function.Name, true)
			a.body(function, f, a.bodyPath(function))
			return
		}
		a.invoke(function, nil)
		if arguments := texts(n.GetArgs()); builtin(function.OID) && len(arguments) > 2 { // tsvector_update_trigger
			for _, source := range arguments[2:] {
				updated.write(a, arguments[0], updated.read(a, source))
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
	if n.GetKind() != pg.A_Expr_Kind_AEXPR_DISTINCT && n.GetKind() != pg.A_Expr_Kind_AEXPR_NOT_DISTINCT || !s.empty() {
		return false
	}
	left, leftField := a.versionRef(n.GetLexpr())
	right, rightField := a.versionRef(n.GetRexpr())
	if left == nil || right == nil || leftField != rightField || left.event != schema.OnUpdate {
		return false
	}
	compared := value{typ: left.relation.RowType}
	if definition := left.relation.Column(leftField); definition != nil {
		compared.typ = definition.Type
	}
	operators := a.operatorsFor(qualified{name: "="}, []argument{{value: compared}, {value: compared}})
	return !slices.ContainsFunc(operators, func(c candidate) bool { return !compiled(c.Function) })
}

// returnsOwnRow recognises RETURN NEW and its kin, which hand the row back without reading it.
func (a *analysis) returnsOwnRow(n *pg.SelectStmt) bool {
	if len(n.GetTargetList()) != 1 || !proto.Equal(n, &pg.SelectStmt{TargetList: n.GetTargetList(), Op: n.GetOp(), LimitOption: n.GetLimitOption()}) {
		return false
	}
	returned := []*pg.Node{n.GetTargetList()[0].GetResTarget().GetVal()}
	if either := returned[0].GetCoalesceExpr(); either != nil {
		returned = either.GetArgs()
	}
	return !slices.ContainsFunc(returned, func(node *pg.Node) bool {
		row, field := a.versionRef(node)
		return (row == nil || field != "") && !node.GetAConst().GetIsnull()
	})
}
