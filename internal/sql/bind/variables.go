package bind

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// Variables holds the parameters and variables of one body. Blocks are not told apart: a name means all that are
// declared under it.
type Variables struct {
	Function *schema.Function
	// Parameters are by their position among all of them.
	Parameters []*Variable
	Result     *Variable
	// Merged pairs a variable with a later one that was declared under its name.
	Merged [][2]*Variable
	// Declared converts values to the variables' types.
	Declared *Expr
	// Trigger is nil unless the function is bound for one trigger. Scope then has its transition tables.
	Trigger *Trigger
	Scope   *Scope

	typer    typer
	byName   map[string]*Variable
	ordered  []*Variable
	labels   []string
	shadowed map[string]bool // the names that are declared more than once
}

// Variable is a parameter, a variable, or a function's result.
type Variable struct {
	Name     string
	Type     schema.OID
	Fields   []Field // of a row of known type, which is assigned by position
	IsRecord bool    // its fields take their names from what is assigned
	Row      *Row    // set for NEW and OLD
	// Local is set where it is reached by its plain name alone, and only in the order of the text.
	Local bool
}

// Field is a field of a row variable.
type Field struct {
	Name string
	Type schema.OID
}

// VariableTarget is a variable, or one of its fields.
type VariableTarget struct {
	*Variable
	Field string
}

// NewVariable returns a variable of a declared type.
func NewVariable(known types.Catalog, name string, typ schema.OID) *Variable {
	v := &Variable{Name: name, Type: typ}
	if t := known.Schema.Type(typ); t != nil && t.Kind == schema.Pseudo {
		v.Type, v.IsRecord = 0, typ == schema.Record
	} else if relation := known.RowOf(typ); relation != nil {
		v.Fields = make([]Field, len(relation.Columns))
		for i, c := range relation.Columns {
			v.Fields[i] = Field{c.Name, c.Type}
		}
	}
	return v
}

// NewVariables declares a function's parameters and result.
func (b *Binder) NewVariables(function *schema.Function) *Variables {
	vs := &Variables{
		Function: function, Declared: &Expr{Label: "variables"},
		typer: b.typer, byName: map[string]*Variable{}, labels: []string{function.Name}, shadowed: map[string]bool{},
	}
	vs.Result = vs.typed("", function.Returns)
	vs.Parameters = make([]*Variable, len(function.Inputs)+len(function.Outputs))
	for i, p := range function.Inputs {
		vs.declareParameter(p, i+1)
	}
	for i, p := range function.Outputs {
		if vs.declareParameter(p, 0); vs.HasRowOfOutputs() {
			vs.Result.IsRecord, vs.Result.Fields = false, append(vs.Result.Fields, Field{Name: numbered("\x00", i)})
		}
	}
	return vs
}

// HasRowOfOutputs reports whether the result has one field for each output parameter, rather than being the only one.
func (vs *Variables) HasRowOfOutputs() bool {
	return len(vs.Function.Outputs) > 1 || vs.Function.Kind == schema.Procedure
}

func (vs *Variables) typed(name string, typ schema.OID) *Variable {
	vs.typer.convertTo(vs.Declared, typ)
	return NewVariable(vs.typer.types, name, typ)
}

// declareParameter takes the number by which a SQL function knows it, or 0 for none.
func (vs *Variables) declareParameter(p schema.Parameter, number int) {
	if vs.Parameters[p.Position] == nil {
		vs.Parameters[p.Position] = vs.typed(p.Name, p.Type)
	}
	if vs.Function.Language == "plpgsql" {
		number = p.Position + 1
	}
	if number > 0 {
		vs.declare(p.Name, vs.Parameters[p.Position])
		vs.declare(numbered("$", number), vs.Parameters[p.Position])
	}
}

func (vs *Variables) declare(name string, v *Variable) {
	switch known := vs.byName[name]; {
	case name == "", known == v:
	case known == nil:
		vs.byName[name], vs.ordered = v, append(vs.ordered, v)
	default:
		vs.shadowed[name], vs.Merged = true, append(vs.Merged, [2]*Variable{known, v})
		if known.Type != v.Type || known.IsRecord != v.IsRecord {
			known.Type, known.Fields, known.IsRecord = 0, nil, false
		}
		known.Row = cmp.Or(known.Row, v.Row)
	}
}

// DeclareUnknownRows declares NEW and OLD for a body that is bound apart from any trigger.
func (vs *Variables) DeclareUnknownRows() {
	vs.declare("new", &Variable{Name: "new"})
	vs.declare("old", &Variable{Name: "old"})
}

// Named returns the variable of that name, or nil. Like All and Targets, it accepts a nil receiver.
func (vs *Variables) Named(name string) *Variable {
	if vs == nil {
		return nil
	}
	return vs.byName[name]
}

// All returns every variable that has a name.
func (vs *Variables) All() []*Variable {
	if vs == nil {
		return nil
	}
	return vs.ordered
}

// Targets returns what a dotted name may mean: variable[.field], with or without a block's label.
func (vs *Variables) Targets(names []string) (found []VariableTarget) {
	for skip := range min(2, len(names)) {
		if v := vs.Named(names[skip]); v != nil && (skip == 0 || slices.Contains(vs.labels, names[0])) {
			found = append(found, VariableTarget{v, append(slices.Clip(names), "")[skip+1]})
		}
	}
	return found
}

// FieldNamed returns a field of a row of known type.
func (v *Variable) FieldNamed(name string) (Field, bool) {
	if i := slices.IndexFunc(v.Fields, func(f Field) bool { return f.Name == name }); i >= 0 {
		return v.Fields[i], true
	}
	return Field{}, false
}

func variableRef(v *Variable) *Expr {
	return &Expr{Kind: VariableRef, Value: Value{Type: v.Type}, Variable: v}
}

// variableRefs reads the variables that a name may mean.
func (t typer) variableRefs(vs *Variables, names []string) (meanings []*Expr) {
	for _, target := range vs.Targets(names) {
		if target.Field == "" {
			meanings = append(meanings, variableRef(target.Variable))
			continue
		}
		if t.types.IsScalar(target.Type) {
			continue
		}
		field, known := target.FieldNamed(target.Field)
		e := &Expr{Kind: VariableRef, Value: Value{Type: field.Type}, Variable: target.Variable, Name: target.Field}
		if !known && target.Row == nil && !target.IsRecord { // a SQL function's parameter.f may be f(parameter)
			row := variableRef(target.Variable)
			e.passesOn(evaluating(row, t.callOnRow(target.Field, row))...)
		}
		meanings = append(meanings, e)
	}
	return meanings
}
