package analyze

import (
	"maps"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

func (a *analysis) createFunction(n *pg.CreateFunctionStmt) {
	name := qualify(texts(n.GetFuncname()))
	function := &schema.Function{Namespace: a.creationSchema(name), Name: name.name, Language: "sql", Owner: a.running.user}
	a.redefines(catalog.Name{Schema: function.Namespace, Name: function.Name})
	a.functionOptions(function, n.GetOptions())
	a.definesInBody(function)
	a.define(a.known(name.name, functionExists, function.Namespace), func() {
		for i, node := range n.GetParameters() {
			p := node.GetFunctionParameter()
			parameter := schema.Parameter{Name: p.GetName(), Type: a.typeName(p.GetArgType()), Position: i}
			a.operands(nil, p.GetDefexpr())
			if p.GetMode() != pg.FunctionParameterMode_FUNC_PARAM_OUT && p.GetMode() != pg.FunctionParameterMode_FUNC_PARAM_TABLE {
				function.Inputs = append(function.Inputs, parameter)
			} else {
				function.Outputs = append(function.Outputs, parameter)
			}
		}
		a.newBody(function, n.GetSqlBody())
	})
}

// newBody analyses a function that does not exist yet, or not in this form.
func (a *analysis) newBody(function *schema.Function, standard *pg.Node) {
	switch {
	case standard != nil:
		inner := *a.unit
		inner.frame, inner.top, inner.what = a.newFrame(function), false, describe(function)
		defer a.enter(&inner)()
		a.sqlBody(standardBody(standard))
	case function.Language == "sql" || function.Language == "plpgsql":
		fired := a.triggersOf(function)
		for _, fire := range fired {
			fire()
		}
		if fired == nil {
			checking := a.checking
			a.checking = function.Language == "sql"
			a.bodyAlone(function)
			a.checking = checking
		}
	default:
		a.opaque(describe(function) + " is written in " + function.Language)
	}
}

// bodyAlone analyses a body apart from any call or trigger.
func (a *analysis) bodyAlone(function *schema.Function) {
	f := a.newFrame(function)
	f.declare("new", newVariable(0))
	f.declare("old", newVariable(0))
	a.body(function, f, a.bodyPath(function))
}

// triggersOf returns an analysis for each trigger that would run a function's new body.
func (a *analysis) triggersOf(function *schema.Function) []func() {
	var fired []func()
	for _, existing := range a.functionsNamed(qualified{function.Namespace, function.Name}) {
		if existing.Returns != schema.TriggerType {
			continue
		}
		for relation := range a.schema.Relations() {
			for _, trigger := range relation.Triggers {
				if trigger.Function == existing.OID {
					fired = append(fired, func() {
						a.stored(trigger.Definition, "trigger "+trigger.Name, func(statement *pg.Node) {
							a.fire(change{relation: relation, event: schema.OnUpdate}, statement.GetCreateTrigStmt(), function, describe(function))
						})
					})
				}
			}
		}
	}
	return fired
}

func (a *analysis) functionOptions(function *schema.Function, options []*pg.Node) {
	for _, node := range options {
		option := node.GetDefElem()
		switch option.GetDefname() {
		case "language":
			function.Language = option.GetArg().GetString_().GetSval()
		case "as":
			function.Body = a.codeOf(option.GetArg().GetList().GetItems()[0])
		case "security":
			function.SecurityDefiner = option.GetArg().GetBoolean().GetBoolval()
		case "set":
			a.functionSetting(function, option.GetArg().GetVariableSetStmt())
		}
	}
}

func (a *analysis) functionSetting(function *schema.Function, n *pg.VariableSetStmt) {
	name := sqltext.Lower(n.GetName())
	var parts []string
	for _, node := range n.GetArgs() {
		part := node.GetAConst().GetSval().GetSval()
		if name == "search_path" {
			part = sqltext.Quote(part)
		}
		parts = append(parts, part)
	}
	function.Settings = maps.Clone(function.Settings)
	switch n.GetKind() {
	case pg.VariableSetKind_VAR_SET_VALUE:
		put(&function.Settings, name, strings.Join(parts, ", "))
	case pg.VariableSetKind_VAR_RESET_ALL:
		function.Settings = nil
	default:
		delete(function.Settings, name)
	}
}

func (a *analysis) alterFunction(n *pg.AlterFunctionStmt) {
	if !hasOption(n.GetActions(), "set") && !hasOption(n.GetActions(), "security") {
		return
	}
	a.leftSessionPath = a.leftSessionPath || a.unit.frame != nil // it may be one that the body has created
	for _, c := range a.namedFunctions(n.GetFunc()) {
		altered := *c.Function
		a.functionOptions(&altered, n.GetActions())
		a.redefines(catalog.Name{Schema: altered.Namespace, Name: altered.Name})
		a.define(true, func() { a.newBody(&altered, nil) })
	}
}
