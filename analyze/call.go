package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

func (a *analysis) funcCall(n *pg.FuncCall, s *scope) value {
	name := qualify(texts(n.GetFuncname()))
	const systemUserVersion = 16_0000 // before, the keyword was a name like any other
	if name.name == "system_user" && n.GetFuncformat() == pg.CoercionForm_COERCE_SQL_SYNTAX && a.schema.Version() < systemUserVersion {
		return a.expr(pg.MakeColumnRefNode([]*pg.Node{pg.MakeStrNode(name.name)}, n.GetLocation()), s)
	}
	projects := len(n.GetArgs()) == 1 && name.schema == ""
	if projects && !a.callable(name.name) {
		if v, ok := a.rowField(n.GetArgs()[0].GetColumnRef(), name.name, s); ok {
			return v
		}
	}
	late, loose := a.late, s.looseReads()
	a.late = late && !n.GetAggDistinct() // the planner may sort by its arguments before the last join
	var arguments []argument
	for _, node := range n.GetArgs() {
		given := argument{a.expr(node, s), node.GetNamedArgExpr().GetName()}
		// The server drops a parameter of type void, which is how JDBC marks a place for a result.
		if given.typ != schema.Void || n.GetAggWithinGroup() || node.GetParamRef() == nil {
			arguments = append(arguments, given)
		}
	}
	a.late = false // and by these
	for _, key := range a.sortBy(n.GetAggOrder(), s) {
		if n.GetAggWithinGroup() {
			a.hazard() // it is converted to the type of the direct argument
			arguments = append(arguments, argument{value: key})
		}
	}
	a.late = late
	a.operands(s, n.GetAggFilter())
	if n.GetOver() != nil {
		a.windows++
		a.window(n.GetOver(), s)
	}
	results, candidates := a.callByName(name, arguments, !n.GetFuncVariadic())
	for _, c := range candidates {
		if !slices.Contains(a.resolved[n], c.Function) { // a tree from the catalog may be analysed again
			put(&a.resolved, n, append(a.resolved[n], c.Function))
		}
		if builtin(c.OID) {
			a.builtinEffects(c.Function, n, arguments)
		}
		if c.Kind == schema.Aggregate && n.GetOver() == nil && s != nil {
			s.level.loose = s.level.loose[:loose]
		}
	}
	if projects && !a.isScalar(arguments[0].value) && (candidates == nil || arguments[0].fields != nil) { // name(row) may be row.name
		var m matches
		m.among(a.fieldsOf(arguments[0].value), name.name)
		results = append(results, a.readMatches(&m)...)
	}
	if len(results) == 0 {
		a.missing("42883", n.GetLocation(), "function %s does not exist", name.String())
		return value{}
	}
	return anyOf(results)
}

// callByName analyses name(arguments) as a call and, where it might be one, as a cast.
func (a *analysis) callByName(name qualified, arguments []argument, spread bool) ([]value, []candidate) {
	var fitting []candidate
	named := a.functionsNamed(name)
	// With named arguments, or a procedure among them, the server may reject one that fits here. It then hides no other.
	intricate := slices.ContainsFunc(arguments, func(given argument) bool { return given.name != "" }) ||
		slices.ContainsFunc(named, func(c candidate) bool { return c.Kind == schema.Procedure })
	for _, c := range named {
		if c.certain = c.certain && !intricate; a.bind(&c, arguments, spread) {
			fitting = append(fitting, c)
		}
	}
	candidates := a.choose(fitting, arguments)
	var results []value
	if len(candidates) > 0 {
		for _, given := range arguments {
			a.coerce(given.typ)
		}
		result := a.invokeAny(name, candidates, arguments)
		if !result.constant && slices.ContainsFunc(candidates, func(c candidate) bool { return !a.total(c.Function, arguments) }) {
			a.hazard()
			if slices.ContainsFunc(candidates, func(c candidate) bool { return compiled(c.Function) && !quietFunctions[c.Name] }) {
				a.out.traits |= traits.Quotes
			}
		}
		results = append(results, result)
	}
	exact := func(c candidate) bool { return c.types[0] == arguments[0].typ }
	if len(arguments) == 1 && !slices.ContainsFunc(candidates, exact) {
		if t := a.findType(name); t != nil && t.Kind != schema.Composite {
			results = append(results, a.cast(arguments[0].value, t.OID, true))
		}
	}
	return results, candidates
}

// callable reports whether t.name could be anything but a column.
func (a *analysis) callable(name string) bool {
	return a.functionsNamed(qualified{name: name}) != nil || a.findType(qualified{name: name}) != nil
}

// attributeCall analyses row.name as name(row).
func (a *analysis) attributeCall(name string, row value) []value {
	results, candidates := a.callByName(qualified{name: name}, []argument{{value: row}}, true)
	for _, c := range candidates {
		if builtin(c.OID) {
			a.builtinEffects(c.Function, nil, []argument{{value: row}})
		}
	}
	return results
}

// invokeAny analyses a call that goes to one of the candidates.
func (a *analysis) invokeAny(name qualified, candidates []candidate, arguments []argument) value {
	results := make([]value, len(candidates))
	foldable := true
	for _, given := range arguments {
		foldable = foldable && given.constant && slices.Contains(foldableCategories, a.category(given.typ))
	}
	for i, c := range candidates {
		returns := c.Returns
		if c.operator != nil {
			returns = c.operator.Result
			for _, oid := range c.operator.Related {
				a.invokeRelated(oid, arguments)
			}
		}
		if !builtin(c.OID) || c.operator != nil && !builtin(c.operator.OID) {
			a.dependsOnPath(name)
		}
		for j, parameter := range c.types {
			// A literal for a polymorphic parameter becomes an array of what the other arguments are.
			if arguments[j].typ == schema.Unknown && a.category(parameter) == pseudoCategory {
				for _, other := range arguments {
					a.coerce(a.arrayOf(other.typ))
				}
			}
			if parameter == schema.Void {
				a.opaque(describe(c.Function) + " takes a parameter of type void")
			}
			if !builtin(parameter) || c.operator == nil {
				a.coerce(parameter)
			}
		}
		results[i] = a.invokeCandidate(c, arguments)
		results[i].typ = a.resolve(returns, c, arguments)
		a.shapeResult(&results[i], c, arguments)
		foldable = foldable && builtin(c.OID) && c.Volatility == schema.Immutable && c.Kind == schema.PlainFunction && !c.ReturnsSet
	}
	result := results[0]
	if len(results) > 1 {
		result = anyOf(results)
		result.scalar = !slices.ContainsFunc(results, func(v value) bool { return !a.isScalar(v) })
	}
	result.constant = foldable
	result.collated = slices.ContainsFunc(arguments, func(given argument) bool { return given.collated })
	return result
}

// foldableCategories are those whose implicit casts are all immutable, so the planner applies them.
var foldableCategories = []byte{numberCategory, booleanCategory, intervalCategory, unknownCategory}

// invokeRelated analyses what the planner may run on an operator's behalf.
func (a *analysis) invokeRelated(oid schema.OID, arguments []argument) {
	function := a.schema.Function(oid)
	if function != nil && builtin(oid) && len(function.Inputs) > 2 { // a selectivity estimator
		return
	}
	a.invokeOID(oid, flowOfArguments(arguments))
}

func (a *analysis) invokeCandidate(c candidate, arguments []argument) value {
	passed := make([]value, 0, len(arguments))
	for i, given := range arguments {
		position := c.names[i]
		if c.operator != nil && i < len(c.Inputs) {
			position = c.Inputs[i].Position
		}
		for len(passed) <= position {
			passed = append(passed, value{})
		}
		if passed[position].flow == nil && passed[position].typ == 0 {
			passed[position] = given.value
		} else { // one more for a variadic parameter
			passed[position] = value{flow: merge(passed[position].flow, given.flow)}
		}
	}
	if c.operator != nil && builtin(c.operator.OID) {
		return value{flow: flowOf(passed)}
	}
	if c.Optional > 0 && c.Defaults != "" && len(arguments) < len(parameters(c.Function)) {
		passed = a.withDefaults(c.Function, passed)
	}
	return a.invoke(c.Function, passed)
}

// withDefaults analyses the defaults of the parameters that a call leaves out.
func (a *analysis) withDefaults(function *schema.Function, passed []value) []value {
	what := "a default of " + describe(function)
	a.out.include(a.aside(what, func() {
		a.stored("SELECT "+function.Defaults, what, func(statement *pg.Node) {
			defaults := statement.GetSelectStmt().GetTargetList()
			for i, parameter := range function.Inputs[max(0, len(function.Inputs)-len(defaults)):] {
				for len(passed) <= parameter.Position {
					passed = append(passed, value{})
				}
				if given := &passed[parameter.Position]; given.typ == 0 {
					given.flow = merge(given.flow, a.expr(defaults[i].GetResTarget().GetVal(), nil).flow)
				}
			}
		})
	}))
	return passed
}

// shapeResult gives the result of a function with several outputs its fields.
func (a *analysis) shapeResult(result *value, c candidate, arguments []argument) {
	a.meet(result.typ)
	if len(c.Outputs) < 2 && c.Kind != schema.Procedure {
		return
	}
	fields := make([]*column, len(c.Outputs))
	for i, output := range c.Outputs {
		fields[i] = newColumn(output.Name, value{typ: a.resolve(output.Type, c, arguments), flow: result.flow})
		if output.Name == "" {
			fields[i].name = numbered("column", i+1)
		}
		if len(result.fields) == len(fields) {
			fields[i].flow = result.fields[i].flow
		}
	}
	result.fields = fields
}

func flowOfArguments(arguments []argument) *flow {
	var carried *flow
	for _, given := range arguments {
		carried = merge(carried, given.flow)
	}
	return carried
}

func flowOf(values []value) *flow {
	var carried *flow
	for _, v := range values {
		carried = merge(carried, v.flow)
	}
	return carried
}

func (a *analysis) callStmt(n *pg.CallStmt, s *scope) {
	result := a.funcCall(n.GetFunccall(), s)
	a.out.traits |= traits.EndsTransaction
	for _, function := range a.resolved[n.GetFunccall()] {
		for i, node := range n.GetFunccall().GetArgs() {
			named := node.GetNamedArgExpr()
			if named != nil {
				node = named.GetArg()
			}
			isOutput := func(p schema.Parameter) bool {
				return named == nil && p.Position == i || named != nil && p.Name == named.GetName()
			}
			if output := slices.IndexFunc(function.Outputs, isOutput); output >= 0 && a.unit.frame != nil {
				target := texts(node.GetColumnRef().GetFields())
				if parameter := node.GetParamRef(); parameter != nil {
					target = []string{numbered("$", int(parameter.GetNumber()))}
				}
				if field := a.at(a.fieldsOf(result), output); field != nil && len(target) > 0 {
					a.assign(target, field.value)
				}
			}
		}
	}
}
