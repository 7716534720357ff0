package effects

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/plpgsql"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// program evaluates the steps of a PL/pgSQL body.
type program struct {
	c        Context
	frame    *frame
	versions versions
	// cursors holds the rows of the queries that each variable is opened for.
	cursors map[*bind.Variable][][]field
	result  Result
}

func (f *frame) runPLpgSQL(c Context, b *bind.Binder) (r Result) {
	function := f.variables.Function
	parsed, err := plpgsql.Parse(function.Body)
	if err != nil {
		r.MarkOpaque(c.what + " " + err.Error())
		return r
	}
	if parsed.Dynamic {
		r.MarkOpaque(c.what + " runs dynamic SQL")
	}
	if parsed.ReadsDetail {
		c.Notes.Flags |= ReadsDetail
	}
	r.AddTraits(programTraits(parsed))
	bound := b.Program(parsed)
	f.linkDeclarations(bound)
	r.Add(f.evaluate(c, b, func(w Walker) Result { return w.Expr(f.variables.Declared) }))
	if bound.HasTypedVariables || bound.DoubtsTypes {
		r.Add(c.compiledTypes(function, bound.DoubtsTypes))
	}
	p := &program{c: c, frame: f, versions: newVersions(f), cursors: map[*bind.Variable][][]field{}}
	r.Add(p.run(bound))
	return r
}

func programTraits(parsed *plpgsql.Program) (set traits.Set) {
	if parsed.Notifies {
		set |= traits.Unsteady
	}
	if parsed.Speaks {
		set |= traits.Speaks
	}
	if parsed.Commits {
		set |= traits.EndsTransaction | traits.Commits
	}
	return set
}

func (p *program) run(bound *bind.Program) Result {
	var fetches []*bind.Step
	for step := range bound.BoundSteps() {
		if !p.c.a.Env.Budget.Spend(1 + len(p.versions.locals)/4) {
			break
		}
		switch step.Action {
		case plpgsql.Block, plpgsql.Loop:
			p.versions.enter(step.Action == plpgsql.Loop)
		case plpgsql.Branch:
			p.versions.branch()
		case plpgsql.End:
			p.versions.leave()
		case plpgsql.Fetch:
			fetches = append(fetches, step)
		default:
			reached := p.frame.trigger.skipIf(step.Unreached)
			p.result.Add(p.frame.evaluate(p.c, step.Binder, func(w Walker) Result { return p.step(w, step) }))
			reached()
		}
	}
	for _, step := range fetches { // once every cursor's rows are known
		p.fetch(step)
	}
	return p.result
}

func (p *program) step(w Walker, step *bind.Step) (r Result) {
	c, f := p.c, p.frame
	switch {
	case step.Statement == nil:
		return r
	case step.PassesRow:
		if step.Action != plpgsql.Return {
			f.content(step.Into[0][0].Variable).anyField.add(f.eitherRow())
		}
		return w.Statement(step.Statement)
	}
	var row returnedRow
	run := func(c Context) (ran Result) {
		row, ran = w.In(c).runStatement(step.Statement)
		return ran
	}
	switch {
	case step.Action == plpgsql.Open:
		r.Add(c.openCursor(run))
	case step.Loops: // the loop's body can find its cursor by name
		rows := run(c)
		r.Add(rows)
		c.noteOpenCursor(rows, true)
	default:
		r.Add(run(c))
	}
	if step.Action == plpgsql.Assign || step.Action == plpgsql.Run {
		p.versions.overwrite(step)
	}
	r.Add(p.deliver(step, row))
	return r
}

// deliver puts a step's row where its action says.
func (p *program) deliver(step *bind.Step, row returnedRow) (r Result) {
	c, f := p.c, p.frame
	switch result := f.variable(f.variables.Result); step.Action {
	case plpgsql.Assign, plpgsql.Amend:
		for _, targets := range step.Into {
			r.Add(f.assign(c, targets, row.single))
		}
	case plpgsql.Return:
		if row.single.typ != schema.Unknown || result.Row == nil { // a trigger's RETURN NULL stores nothing
			r.Add(result.store(c, row.single))
		}
	case plpgsql.Raise:
		c.Notes.store(holder{kind: errorText}, row.flow)
		r.AddTraits(traits.Quotes)
	case plpgsql.Emit:
		r.Add(result.storeRow(c, row.fields))
	case plpgsql.Open:
		r.AddTraits(traits.OpensCursors)
		for _, target := range step.Into[0] {
			p.cursors[target.Variable] = append(p.cursors[target.Variable], row.fields)
			c.Notes.store(holder{kind: cursorRows}, row.flow)
			f.content(target.Variable).whole.add(row.flow) // whoever gets the cursor's name gets its rows
		}
	default:
		r.Add(f.assignRow(c, step.Into, row.fields))
	}
	return r
}

// fetch evaluates FETCH. A cursor is found by name at run time, so it may be any of the session's.
func (p *program) fetch(step *bind.Step) {
	p.result.Add(p.c.fetch())
	for _, cursor := range step.Cursors {
		rows := append(slices.Clip(p.cursors[cursor.Variable]), []field{{wildcard: true, flow: p.frame.content(cursor.Variable).anyField}})
		if p.cursors[cursor.Variable] == nil {
			rows = append(rows, []field{{wildcard: true, flow: holder{kind: cursorRows}.flow()}})
		}
		for _, row := range rows {
			p.result.Add(p.frame.assignRow(p.c, step.Into, row))
		}
	}
}
