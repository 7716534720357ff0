package analyze

import (
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/plpgsql"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

func (a *analysis) plpgsql(body string) {
	program, err := plpgsql.Parse(body)
	if err != nil {
		a.out.noteOpaque(a.unit.what + " " + err.Error())
		return
	}
	if program.Dynamic {
		a.out.noteOpaque(a.unit.what + " runs dynamic SQL")
	}
	f := a.unit.frame
	f.labels = append(f.labels, program.Labels...)
	for _, name := range implicitVariables {
		f.declare(name, newVariable(0))
	}
	f.variables["sqlerrm"].loose.add(&a.errorText)
	parameters := map[*variable]bool{}
	for _, v := range f.variables {
		parameters[v] = true
	}
	for _, declaration := range program.Variables {
		f.declare(declaration.Name, a.declaredVariable(declaration))
	}
	a.readsDetail = a.readsDetail || program.ReadsDetail
	if program.Notifies {
		a.out.traits |= traits.Unsteady
	}
	if program.Speaks {
		a.out.traits |= traits.Speaks
	}
	if program.Commits {
		a.out.traits |= traits.EndsTransaction | traits.Commits
	}
	for _, step := range program.Steps {
		a.shareRow(step)
	}
	vs, paths := newVersions(f, program, parameters), newBranches(f, program)
	for _, step := range program.Steps {
		switch step.Action {
		case plpgsql.Block, plpgsql.Loop:
			if a.exhausted(len(vs.locals)) {
				return
			}
			vs.enter(step.Action == plpgsql.Loop)
			paths.enter(step.Action == plpgsql.Loop)
		case plpgsql.Branch:
			vs.branch()
			paths.next()
		case plpgsql.End:
			vs.leave()
			paths.leave()
		case plpgsql.Fetch:
		default:
			a.stepAmong(paths, step, vs)
		}
	}
	for _, step := range program.Steps { // once every cursor's rows are known
		if step.Action == plpgsql.Fetch {
			a.fetchStep(step)
		}
	}
}

var implicitVariables = strings.Fields(`found sqlstate sqlerrm $0 tg_name tg_when tg_level tg_op tg_relid tg_relname
	tg_table_name tg_table_schema tg_nargs tg_argv tg_event tg_tag`)

func (a *analysis) declaredVariable(declaration plpgsql.Variable) *variable {
	f := a.unit.frame
	switch {
	case f.has(declaration.AliasFor):
		return f.variables[declaration.AliasFor]
	case declaration.AliasFor != "":
		a.opaque("an alias names something that is not a known variable")
	case declaration.Like != nil:
		a.typeOfColumn(declaration.Like)
		a.earlierTypes(true)
	case declaration.Type != "":
		typ := a.typeSpelt(declaration.Type)
		certain := a.keepsType(declaration.Type, typ)
		if a.earlierTypes(!certain); certain {
			return a.typedVariable(typ)
		}
	}
	return newVariable(0)
}

func (a *analysis) step(step plpgsql.Step, vs *versions) {
	f := a.unit.frame
	if a.unit.tree = a.definition(step.SQL); a.unit.tree == nil {
		return
	}
	if len(a.unit.tree.Statements) != 1 {
		a.opaque("a statement is not understood")
		return
	}
	statement := a.unit.tree.Statements[0].GetStmt()
	shares := step.Action == plpgsql.Assign && len(step.Targets) == 1 && len(step.Targets[0]) == 1 && f.has(step.Targets[0][0]) &&
		f.variables[step.Targets[0][0]].takesEitherVersion()
	if step.Action == plpgsql.Return || shares {
		if conditions, ok := a.ownRow(statement); ok {
			if a.operands(nil, conditions...); shares {
				f.variables[step.Targets[0][0]].loose.add(merge(f.variables["new"].whole, f.variables["old"].whole))
			}
			return
		}
	}
	f.mayPrint = step.Action == plpgsql.Run && step.Targets != nil
	var row value
	analyse := func() { row = a.readAll(a.statement(statement, f.outer)) }
	switch {
	case step.Action == plpgsql.Open:
		a.opens(analyse)
	case step.Loops: // the loop's body can find its cursor by name
		a.holdsOpen(a.collect(analyse), true)
	default:
		analyse()
	}
	f.mayPrint = false
	single := value{flow: row.flow}
	if len(row.fields) == 1 {
		single = row.fields[0].value
	}
	if step.Action == plpgsql.Assign || step.Action == plpgsql.Run && row.fields != nil {
		vs.overwrite(f, step.Targets)
	}
	switch step.Action {
	case plpgsql.Assign, plpgsql.Amend:
		for _, names := range step.Targets {
			a.assign(names, single)
		}
	case plpgsql.Return:
		if single.typ != schema.Unknown || f.result.row == nil { // a trigger's RETURN NULL stores nothing
			a.store(f.result, single)
		}
	case plpgsql.Raise:
		a.errorText.add(row.flow)
		a.out.traits |= traits.Quotes
	case plpgsql.Emit:
		a.storeRow(f.result, row.fields)
	case plpgsql.Open:
		a.out.traits |= traits.OpensCursors
		for _, t := range f.targets(step.Targets[0]) {
			t.cursor = append(t.cursor, row.fields)
			a.cursorRows.add(row.flow)
			t.whole.add(row.flow) // whoever gets the cursor's name gets its rows
		}
	default:
		a.assignRow(step.Targets, row.fields)
	}
}

// fetchStep analyses FETCH. A cursor is found by name at run time, so it may be any of the session's.
func (a *analysis) fetchStep(step plpgsql.Step) {
	a.fetches()
	for _, t := range a.unit.frame.targets([]string{step.Cursor}) {
		for _, row := range t.cursor {
			a.assignRow(step.Targets, row)
		}
		if a.assignRow(step.Targets, []*column{wildcardOf(value{flow: t.loose})}); t.cursor == nil {
			a.assignRow(step.Targets, []*column{wildcardOf(value{flow: &a.cursorRows})})
		}
	}
}
