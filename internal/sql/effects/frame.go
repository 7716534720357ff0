package effects

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// frame holds what the variables of one body may carry.
type frame struct {
	variables *bind.Variables
	contents  map[*bind.Variable]*content
	trigger   *triggerRows // nil unless the body is evaluated for one trigger
}

// value is what is stored in a variable or passed for a parameter.
type value struct {
	typ    schema.OID
	flow   *Flow
	fields []field // of a row, where they are known apart
}

type field struct {
	name     string
	wildcard bool // it stands for any number of fields whose names are not known
	typ      schema.OID
	flow     *Flow
}

func flowOf(values []value) (carried *Flow) {
	for _, v := range values {
		carried = Merge(carried, v.flow)
	}
	return carried
}

func hasWildcard(row []field) bool {
	return slices.ContainsFunc(row, func(f field) bool { return f.wildcard })
}

func newFrame(variables *bind.Variables) *frame {
	f := &frame{variables: variables, contents: map[*bind.Variable]*content{}}
	result := f.content(variables.Result)
	for i, p := range variables.Function.Outputs {
		if output := f.content(variables.Parameters[p.Position]).whole; variables.HasRowOfOutputs() {
			result.field(variables.Result.Fields[i].Name).add(output)
		} else {
			result.anyField.add(output)
		}
	}
	return f
}

// linkDeclarations adds the flows that follow from a PL/pgSQL body's declarations.
func (f *frame) linkDeclarations(program *bind.Program) {
	f.content(f.variables.Named("sqlerrm")).anyField.add(holder{kind: errorText}.flow())
	for _, pair := range f.variables.Merged {
		known, later := f.content(pair[0]), f.content(pair[1])
		known.anyField.add(later.whole)
		later.anyField.add(known.whole)
	}
	for _, v := range program.SharedRows {
		f.content(v).anyField.add(f.eitherRow())
	}
}

func (f *frame) eitherRow() *Flow {
	return Merge(f.content(f.variables.Named("new")).whole, f.content(f.variables.Named("old")).whole)
}

// isInlinable reports whether the planner may merge the body's query into its caller's. It accepts a nil receiver.
func (f *frame) isInlinable() bool {
	if f == nil {
		return false
	}
	function := f.variables.Function
	return function.Language == "sql" && function.ReturnsSet && function.Volatility != schema.Volatile
}

func (f *frame) content(v *bind.Variable) *content {
	if f.contents[v] == nil {
		f.contents[v] = newContent()
	}
	return f.contents[v]
}

func (f *frame) variable(v *bind.Variable) variable { return variable{v, f.content(v), f.trigger} }

// read returns what a variable, or one of its fields, may carry.
func (f *frame) read(c Context, declared *bind.Variable, name string) Result {
	v := f.variable(declared)
	if name != "" {
		return Result{Flow: Merge(v.field(name), v.readRow(c, name))}
	}
	r := Result{Flow: v.whole}
	for _, part := range v.Fields {
		supplied := v.readRow(c, part.Name)
		r.Flow, r.fields = Merge(r.Flow, supplied), append(r.fields, field{name: part.Name, typ: part.Type, flow: Merge(v.field(part.Name), supplied)})
	}
	if v.Row != nil {
		if v.Fields == nil {
			r.Flow = Merge(r.Flow, v.readRow(c, ""))
		}
		r.Flow = &Flow{from: []*Flow{r.Flow}, rowOf: f.trigger.change.Relation}
	}
	return r
}

// assign stores one value in what a name may mean.
func (f *frame) assign(c Context, targets []bind.VariableTarget, given value) (r Result) {
	if targets == nil {
		return c.Opaque("it assigns to something that is not a known variable")
	}
	for _, target := range targets {
		v := f.variable(target.Variable)
		if target.Field == "" {
			r.Add(v.store(c, given))
			continue
		}
		declared, _ := v.FieldNamed(target.Field)
		r.Add(c.convert(given.typ, declared.Type, given.flow))
		v.field(target.Field).add(given.flow)
		v.writeRow(c, target.Field, given.flow)
	}
	return r
}

// assignRow stores a query's row in the targets of INTO.
func (f *frame) assignRow(c Context, into [][]bind.VariableTarget, row []field) (r Result) {
	if len(into) == 1 && len(into[0]) == 1 && into[0][0].Field == "" {
		return f.variable(into[0][0].Variable).storeRow(c, row)
	}
	var whole value
	for _, part := range row {
		whole.flow = Merge(whole.flow, part.flow)
	}
	for i, targets := range into {
		switch {
		case len(row) > 0 && len(into) == 1, hasWildcard(row[:min(i+1, len(row))]):
			r.Add(f.assign(c, targets, whole))
		case i < len(row):
			r.Add(f.assign(c, targets, value{typ: row[i].typ, flow: row[i].flow}))
		}
	}
	return r
}

// variable is a variable with its content at one point of the body.
type variable struct {
	*bind.Variable
	*content
	trigger *triggerRows
}

func (v variable) readRow(c Context, name string) *Flow {
	if v.Row == nil {
		return nil
	}
	return v.trigger.read(c, v.Row, name)
}

func (v variable) writeRow(c Context, name string, carried *Flow) {
	if v.Row != nil {
		v.trigger.write(c, v.Row, name, carried)
	}
}

func (v variable) store(c Context, given value) (r Result) {
	if given.fields != nil {
		r.Add(c.UseType(TypeUse{Type: given.typ}))
		r.Add(v.storeRow(c, given.fields))
		return r
	}
	v.anyField.add(given.flow)
	v.writeRow(c, "", given.flow)
	return c.convert(given.typ, v.Type, given.flow)
}

// storeRow stores a query's row in the variable.
func (v variable) storeRow(c Context, row []field) (r Result) {
	byPosition := len(v.Fields) == len(row) && !hasWildcard(row)
	for i, given := range row {
		var target bind.Field
		switch {
		case byPosition:
			target = v.Fields[i]
		case v.Fields == nil && !v.IsRecord:
			target.Type = v.Type
		case v.IsRecord && !given.wildcard:
			target.Name = given.name
		}
		r.Add(c.convert(given.typ, target.Type, given.flow))
		if target.Name == "" {
			v.anyField.add(given.flow)
		} else {
			v.field(target.Name).add(given.flow)
		}
		if !byPosition { // a record's names say nothing of where it lands in NEW
			target.Name = ""
		}
		v.writeRow(c, target.Name, given.flow)
	}
	return r
}

// convert returns what an assignment does that may read text as another type, and quotes it if it cannot.
func (c Context) convert(from, to schema.OID, carried *Flow) (r Result) {
	r.Add(c.UseType(TypeUse{Type: from}))
	if known := c.a.types; known.Category(from) == types.String && to != 0 && known.Category(to) != types.String {
		c.Notes.store(holder{kind: errorText}, carried)
		r.AddTraits(traits.Quotes)
	}
	return r
}
