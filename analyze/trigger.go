package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// triggerRow is OLD or NEW. It is a row that the statement itself changes, so what a trigger does with
// it counts as the statement's own doing, within a filter's reach.
type triggerRow struct {
	change
	isNew  bool
	either bool // it may also be OLD
	stored bool // what is assigned to it is written
	firing *effects
	// unreached is set while a part of the function is analysed that this change cannot lead to. What that does
	// with the row does not count. All else does, so that no mistake about a branch can hide a query.
	unreached *bool
}

func (a *analysis) newTriggerRow(c change, isNew bool) *triggerRow {
	return &triggerRow{change: c, isNew: isNew, firing: a.out, unreached: new(bool)}
}

// takesEitherVersion reports whether being given OLD or NEW changes nothing about what a use of it counts.
func (v *variable) takesEitherVersion() bool {
	return v.row != nil && (v.row.either || v.row.isNew && v.row.event == schema.OnUpdate && v.typ != 0)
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
	if *r.unreached || r.isNew && !r.either && r.event == schema.OnDelete || !r.isNew && r.event == schema.OnInsert {
		return nil
	}
	var carried *flow
	names := r.names(name)
	for _, name := range names {
		if r.isNew && (len(r.relation.Triggers) > 1 || r.relation.Kind == schema.View) { // an earlier trigger may have filled it, or this one
			carried = merge(carried, a.stage(catalog.ColumnName{Table: nameOf(r.relation), Column: name}))
		}
	}
	if r.event == schema.OnInsert { // the others hold nothing but a constant
		names = slices.DeleteFunc(names, func(name string) bool { return !r.assigns(name) && !a.filledByServer(r.change, name) })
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
	if *r.unreached {
		return
	}
	for _, name := range r.names(name) {
		put(&a.refilled, tableColumn{a.schema.PartitionRoot(r.relation), name}, true)
	}
	if !r.stored {
		if r.event == schema.OnUpdate { // the new value can be held against the other version
			r.read(a, name)
		}
		return
	}
	if name == "" && carried != nil { // a whole row that is made from this one keeps each value in its place
		carried = &flow{from: []*flow{carried}, except: r.relation}
	}
	a.into(r.firing, func() {
		for _, name := range r.names(name) {
			if r.affects(a.catalog.Route(r.relation.OID).Column, func(column string) bool { return column == name }) {
				a.unfilterable("a trigger on " + nameOf(r.relation).String() + " sets its subject key, so the proxy cannot tell whose row is stored")
			}
			if r.relation.Column(name) != nil {
				if carried != nil && carried.except == nil {
					a.stage(catalog.ColumnName{Table: nameOf(r.relation), Column: name}).add(carried)
				}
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

// comesAgain hands a change to the trigger or rule that is already being analysed, and that has made it.
func (a *analysis) comesAgain(c change) {
	for _, set := range c.sets {
		a.stage(catalog.ColumnName{Table: nameOf(c.relation), Column: set.column}).add(set.flow)
	}
}

func (a *analysis) trigger(c change, trigger schema.Trigger) {
	step := a.stepOf(c.relation, c.event, "trigger "+trigger.Name)
	for _, set := range c.sets { // a trigger that updates its own table may then fire with other columns
		step.name += "\x00" + set.column
	}
	if a.cascading[step] {
		a.comesAgain(c)
		return
	}
	defer a.cascade(step)()
	what := "trigger " + trigger.Name + " on " + nameOf(c.relation).String()
	fire := func(statement *pg.Node) {
		n := statement.GetCreateTrigStmt()
		watched, changed := texts(n.GetColumns()), func(name string) bool { return c.affects(name, c.assigns) }
		if c.event != schema.OnUpdate || len(watched) == 0 || slices.ContainsFunc(watched, changed) || trigger.Events != schema.OnUpdate && c.relation.Parents != nil {
			a.fire(c, n, a.schema.Function(trigger.Function), what)
		}
	}
	analyse := a.collect
	if trigger.Deferrable {
		analyse = a.later
	}
	code := analyse(func() { a.stored(trigger.Definition, what, fire) })
	if a.out.include(code); trigger.Deferrable && code.parts != nil {
		a.out.traits |= traits.Defers
		a.leavesSettings(code, what, anySetting|traits.ChangesSchema)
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
	f.commands, old.unreached, updated.unreached = c.fires, &f.unreached, &f.unreached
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
				f.outer.ctes[transition.GetName()] = &cte{columns: a.newTriggerRow(c, row.isNew).columns(a)}
			}
		}
	}
	a.out.include(a.aside(what, func() {
		outer := a.unit.frame
		a.unit.frame = f
		holds, _ := a.guard(n.GetWhenClause(), func() { a.operands(nil, n.GetWhenClause()) })
		a.unit.frame, f.unreached = outer, holds == 0
		_, declared := a.catalog.Declared(function.OID)
		if function.Language == "plpgsql" && !declared {
			put(&a.reached, function.Name, true)
			a.noteName(function.Name, function.Namespace)
			a.body(function, f, a.bodyPath(function))
			for i := 0; c.relation.Kind == schema.View && i < len(c.relation.Columns); i++ {
				name := c.relation.Columns[i].Name
				returned := merge(f.result.field(name), merge(f.variables["new"].field(name), f.variables["old"].field(name)))
				a.stage(catalog.ColumnName{Table: nameOf(c.relation), Column: name}).add(returned)
			}
			return
		}
		a.invoke(function, nil)
		if arguments := texts(n.GetArgs()); builtin(function.OID) && len(arguments) > 2 { // tsvector_update_trigger
			for _, source := range arguments[2:] {
				updated.write(a, arguments[0], updated.read(a, source))
			}
		} else if !declared { // contrib's triggers read or fill the columns that their arguments name
			for _, name := range slices.DeleteFunc(arguments, func(name string) bool { return name == "" }) {
				old.read(a, name)
				updated.write(a, name, nil)
			}
		}
	}))
}
