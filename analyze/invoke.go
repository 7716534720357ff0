package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

func describe(function *schema.Function) string {
	if function.Name == "" {
		return "the DO block"
	}
	return "function " + catalog.Name{Schema: function.Namespace, Name: function.Name}.String()
}

// invokeOID analyses a function that the server calls unasked, and returns what its result may carry.
func (a *analysis) invokeOID(oid schema.OID, carried *flow) *flow {
	if oid == 0 {
		return carried
	}
	function := a.schema.Function(oid)
	if function == nil {
		a.traits |= traits.Stale
		a.opaque("it runs a function that is not in the catalog")
		return carried
	}
	return a.invokeWith(function, carried).flow
}

// invokeWith analyses a call in which any parameter may get the given values.
func (a *analysis) invokeWith(function *schema.Function, carried *flow) value {
	passed := slices.Repeat([]value{{flow: carried}}, len(function.Inputs)+len(function.Outputs))
	if builtin(function.OID) {
		a.builtinEffects(function, nil, []argument{{value: value{flow: carried}}})
	}
	return a.invoke(function, passed)
}

// invoke analyses one call of one function. The arguments are by their parameter's position.
func (a *analysis) invoke(function *schema.Function, passed []value) (result value) {
	if builtin(function.OID) || function.Volatility == schema.Volatile {
		return a.runFunction(function, passed)
	}
	code := a.collect(func() { result = a.runFunction(function, passed) })
	a.out.parts = append(a.out.parts, part{effects: code, promised: function.Volatility})
	return result
}

func (a *analysis) runFunction(function *schema.Function, passed []value) value {
	if function.Volatility == schema.Volatile || builtin(function.OID) && function.Name == "statement_timestamp" && a.unit.text != nil { // it moves on between two fetches
		a.volatile++
		a.out.traits |= traits.Volatile
		a.effectful++
	}
	if a.lookups != nil && compiled(function) && (function.Volatility == schema.Volatile || function.Name == "statement_timestamp") {
		a.lookups.unsteady = true
	}
	if function.Namespace == a.session.TempSchema && (function.Language == "sql" || function.Optional > 0) {
		a.inlinedTemporary++
	}
	if function.ReturnsSet {
		a.sets++
	}
	if function.Kind == schema.Aggregate {
		a.aggregates++
	}
	result := value{flow: flowOf(passed)}
	if touched, declared := a.catalog.Declared(function.OID); declared {
		result.flow = merge(result.flow, a.declared(function, touched))
		return result
	}
	if builtin(function.OID) {
		if !allowedBuiltin(function) {
			a.opaque(describe(function) + " is not on the list of built-in functions that are known to be harmless")
		}
		if function.Name == "count" || function.Returns == schema.Bool && function.Kind == schema.PlainFunction {
			result.flow = nil
		}
		return result
	}
	a.noteName(function.Name, function.Namespace)
	if put(&a.reached, function.Name, true); !compiled(function) {
		put(&a.called, function.OID, true)
	}
	switch {
	case function.Namespace == storeSchema:
		a.out.traits |= traits.AltersStore
	case function.Kind == schema.Aggregate:
		state := &flow{}
		state.add(result.flow)
		for _, oid := range function.Support {
			state.add(a.invokeOID(oid, state))
		}
		result.flow = state
	case function.Language == "sql" || function.Language == "plpgsql":
		a.bodies++
		a.out.traits |= traits.RunsBody
		return a.callBody(function, passed)
	case !allowedCompiled(function):
		a.opaque(describe(function) + " is written in " + function.Language + ", and `functions:` does not declare what it touches")
	}
	return result
}

// declared counts the columns that the DBA says a function touches.
func (a *analysis) declared(function *schema.Function, touched []catalog.ColumnRef) *flow {
	var carried *flow
	a.out.include(a.aside(describe(function), func() {
		for _, ref := range touched {
			var m matches
			m.among(a.columnsOf(a.schema.Relation(ref.Relation)), ref.Column)
			carried = merge(carried, a.readAll(m.columns).flow)
		}
	}))
	a.out.traits |= traits.OpensCursors | traits.Writes | traits.MayChangeSettings | traits.Quotes
	return carried
}
