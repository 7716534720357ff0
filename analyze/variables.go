package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// frame holds the variables of one call. Blocks are not told apart: a name means all that are declared
// under it.
type frame struct {
	variables map[string]*variable
	labels    []string
	result    *variable
	outer     *scope // a trigger's transition tables
	// mayPrint is set during a query INTO variables, whose failure can print every variable in it.
	mayPrint        bool
	kept, temporary bool            // the server keeps the compiled function, unlike a DO block; it is the session's own
	countedTypes    map[bool]bool   // see earlierTypes
	unreached       bool            // see triggerRow
	inlinable       bool            // the planner may merge its query into its caller's
	shadowed        map[string]bool // the names that are declared more than once
	commands        schema.Events   // that TG_OP may name; zero where that is not known
}

// variable is a parameter, a variable, or a function's result.
type variable struct {
	typ    schema.OID
	shape  []*column // of a row of known type: its fields, which are assigned by position
	record bool      // its fields take their names from what is assigned
	*content
	row    *triggerRow // NEW or OLD
	cursor [][]*column // the rows of the queries that it is opened for
}

func newVariable(typ schema.OID) *variable {
	return &variable{typ: typ, content: newContent()}
}

func (a *analysis) typedVariable(typ schema.OID) *variable {
	a.coerce(typ)
	v := newVariable(typ)
	if t := a.schema.Type(typ); t != nil && t.Kind == schema.Pseudo {
		v.typ, v.record = 0, typ == schema.Record
	} else if a.compositeOf(typ) != nil {
		v.shape = a.fieldsOf(value{typ: typ})
	}
	return v
}

func (f *frame) has(name string) bool { return f != nil && f.variables[name] != nil }

func (f *frame) declare(name string, v *variable) {
	known := f.variables[name]
	switch {
	case name == "":
	case known == nil:
		f.variables[name] = v
	case known != v:
		put(&f.shadowed, name, true)
		known.whole.add(v.whole)
		known.loose.add(v.whole)
		v.loose.add(known.whole)
		if known.typ != v.typ || known.record != v.record {
			known.typ, known.shape, known.record = 0, nil, false
		}
		if known.row == nil {
			known.row = v.row
		}
	}
}

// target is a variable, or one of its fields.
type target struct {
	*variable
	fieldName string
}

// targets returns what a dotted name may mean: variable[.field], with or without a block's label.
func (f *frame) targets(names []string) []target {
	var found []target
	for skip := 0; f != nil && skip < min(2, len(names)); skip++ {
		if v := f.variables[names[skip]]; v != nil && (skip == 0 || slices.Contains(f.labels, names[0])) {
			found = append(found, target{v, append(names[:len(names):len(names)], "")[skip+1]})
		}
	}
	return found
}

// variableRef reads the variables that a name may mean.
func (a *analysis) variableRef(names []string) []value {
	var values []value
	for _, t := range a.unit.frame.targets(names) {
		if t.fieldName == "" {
			values = append(values, a.readVariable(t.variable))
			continue
		}
		if a.isScalar(value{typ: t.typ}) {
			continue
		}
		v := value{flow: t.field(t.fieldName)}
		if i := slices.IndexFunc(t.shape, func(c *column) bool { return c.name == t.fieldName }); i >= 0 {
			v.typ = t.shape[i].typ
		} else if t.row == nil && !t.record { // a SQL function's parameter.f may be f(parameter)
			v.flow = merge(v.flow, flowOf(a.attributeCall(t.fieldName, a.readVariable(t.variable))))
		}
		if t.row != nil {
			v.flow = merge(v.flow, t.row.read(a, t.fieldName))
		}
		values = append(values, v)
	}
	return values
}

func (a *analysis) readVariable(v *variable) value {
	result := value{typ: v.typ, flow: v.whole}
	for _, c := range v.shape {
		field := newColumn(c.name, value{typ: c.typ, flow: v.field(c.name)})
		if v.row != nil {
			field.flow = merge(field.flow, v.row.read(a, c.name))
			result.flow = merge(result.flow, field.flow)
		}
		result.fields = append(result.fields, field)
	}
	if v.row != nil && v.shape == nil {
		result.flow = merge(result.flow, v.row.read(a, ""))
	}
	if v.row != nil {
		result.flow = &flow{from: []*flow{result.flow}, rowOf: v.row.relation}
	}
	return result
}

// assign stores one value.
func (a *analysis) assign(names []string, v value) {
	found := a.unit.frame.targets(names)
	if found == nil {
		a.opaque("it assigns to something that is not a known variable")
	}
	for _, t := range found {
		if t.fieldName == "" {
			a.store(t.variable, v)
			continue
		}
		a.meet(v.typ)
		if i := slices.IndexFunc(t.shape, func(c *column) bool { return c.name == t.fieldName }); i >= 0 {
			a.converts(v, t.shape[i].typ)
		}
		t.field(t.fieldName).add(v.flow)
		if t.row != nil {
			t.row.write(a, t.fieldName, v.flow)
		}
	}
}

func (a *analysis) store(into *variable, v value) {
	a.meet(v.typ)
	if v.fields != nil {
		a.storeRow(into, v.fields)
		return
	}
	a.converts(v, into.typ)
	into.loose.add(v.flow)
	if into.row != nil {
		into.row.write(a, "", v.flow)
	}
}

// converts notes the text that an assignment reads as another type, and quotes if it cannot.
func (a *analysis) converts(v value, target schema.OID) {
	if a.category(v.typ) == stringCategory && target != 0 && a.category(target) != stringCategory {
		a.errorText.add(v.flow)
		a.out.traits |= traits.Quotes
	}
}

// storeRow stores a query's row in one variable.
func (a *analysis) storeRow(into *variable, row []*column) {
	byPosition := len(into.shape) == len(row) && !hasWildcard(row)
	for i, c := range row {
		a.meet(c.typ)
		name := ""
		if byPosition {
			name = into.shape[i].name
			a.converts(c.value, into.shape[i].typ)
		} else if into.shape == nil && !into.record {
			a.converts(c.value, into.typ)
		} else if into.record && !c.wildcard {
			name = c.name
		}
		if name == "" {
			into.loose.add(c.flow)
		} else {
			into.field(name).add(c.flow)
		}
		if into.row != nil && byPosition {
			into.row.write(a, name, c.flow)
		} else if into.row != nil { // its names say nothing of where it lands in NEW
			into.row.write(a, "", c.flow)
		}
	}
}

// assignRow stores a query's row in the targets of INTO.
func (a *analysis) assignRow(targets [][]string, row []*column) {
	if len(targets) == 1 {
		if found := a.unit.frame.targets(targets[0]); len(found) == 1 && found[0].fieldName == "" {
			a.storeRow(found[0].variable, row)
			return
		}
	}
	for i, names := range targets {
		if c := a.at(row, i); c != nil && len(targets) > 1 {
			a.assign(names, c.value)
		} else if c != nil {
			a.assign(names, a.blur(row).value)
		}
	}
}
