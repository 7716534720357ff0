package ddl

import (
	"maps"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/clientcode"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

func (d code) createFunction(n *pg.CreateFunctionStmt) {
	u, name := d.u, d.newName(n.GetFuncname())
	function := &schema.Function{Namespace: name.Schema, Name: name.Name, Language: "sql", Owner: u.w.C.Path().User}
	dependents(d).redefine(name)
	d.applyOptions(function, n.GetOptions())
	u.r.Add(clientcode.DefineFunction(u.w.C, function))
	u.define(u.isInUse(name, functionExists), func(u utility) {
		for i, node := range n.GetParameters() {
			p := node.GetFunctionParameter()
			named := u.b.TypeName(p.GetArgType())
			u.evaluate(named)
			u.operands(nil, p.GetDefexpr())
			if parameter := (schema.Parameter{Name: p.GetName(), Type: named.Type, Position: i}); p.GetMode() == pg.FunctionParameterMode_FUNC_PARAM_OUT ||
				p.GetMode() == pg.FunctionParameterMode_FUNC_PARAM_TABLE {
				function.Outputs = append(function.Outputs, parameter)
			} else {
				function.Inputs = append(function.Inputs, parameter)
			}
		}
		code{u}.newBody(function, n.GetSqlBody())
	})
}

// newBody analyses a function that does not exist yet, or not in this form. standard is its RETURN or BEGIN ATOMIC, or nil.
func (d code) newBody(function *schema.Function, standard *pg.Node) {
	u, c := d.u, d.u.w.C
	switch {
	case standard != nil:
		u.r.Add(c.StandardBody(u.b, function, standard))
	case function.Language != "sql" && function.Language != "plpgsql":
		u.markOpaque(bind.Describe(function) + " is written in " + function.Language)
	case !d.fireTriggersOf(function):
		u.r.Add(c.Checking(function.Language == "sql").BodyAlone(function))
	}
}

// fireTriggersOf analyses each trigger that would run a function's new body, and reports whether there is any.
func (d code) fireTriggersOf(function *schema.Function) (fired bool) {
	u := d.u
	for _, existing := range u.b.Names.Functions(syntax.Name{Schema: function.Namespace, Name: function.Name}) {
		if existing.Returns != schema.TriggerType {
			continue
		}
		for _, relation := range u.env.Schema.WithTriggersOf(existing.OID) {
			for _, trigger := range relation.Triggers {
				if trigger.Function == existing.OID {
					u.r.Add(u.w.C.FireStored(effects.Change{Relation: relation, Event: schema.OnUpdate}, trigger, function, bind.Describe(function)))
					fired = true
				}
			}
		}
	}
	return fired
}

func (d code) applyOptions(function *schema.Function, options []*pg.Node) {
	for _, node := range options {
		switch option := node.GetDefElem(); option.GetDefname() {
		case "language":
			function.Language = option.GetArg().GetString_().GetSval()
		case "as":
			function.Body = d.u.b.Code(option.GetArg().GetList().GetItems()[0])
		case "security":
			function.SecurityDefiner = option.GetArg().GetBoolean().GetBoolval()
		case "set":
			function.Settings = withSetting(function.Settings, option.GetArg().GetVariableSetStmt())
		}
	}
}

// withSetting returns a function's settings after a SET or RESET clause.
func withSetting(old map[string]string, n *pg.VariableSetStmt) map[string]string {
	name, settings := sqltext.Lower(n.GetName()), map[string]string{}
	var parts []string
	for _, node := range n.GetArgs() {
		part := node.GetAConst().GetSval().GetSval()
		if name == "search_path" {
			part = sqltext.Quote(part)
		}
		parts = append(parts, part)
	}
	if n.GetKind() != pg.VariableSetKind_VAR_RESET_ALL {
		maps.Copy(settings, old)
	}
	if delete(settings, name); n.GetKind() == pg.VariableSetKind_VAR_SET_VALUE {
		settings[name] = strings.Join(parts, ", ")
	}
	return settings
}

func (d code) alterFunction(n *pg.AlterFunctionStmt) {
	u := d.u
	if !syntax.HasOption(n.GetActions(), "set") && !syntax.HasOption(n.GetActions(), "security") {
		return
	}
	if u.inBody() { // it may be one that the body has created
		u.w.C.Notes.Flags |= effects.LeavesSessionPath
	}
	for _, function := range u.existingFunctions(n.GetFunc()) {
		altered := *function
		d.applyOptions(&altered, n.GetActions())
		dependents(d).redefine(catalog.Name{Schema: altered.Namespace, Name: altered.Name})
		u.define(true, func(u utility) { code{u}.newBody(&altered, nil) })
	}
}

// existingFunctions returns every overload of the function that DDL acts on.
func (u utility) existingFunctions(n *pg.ObjectWithArgs) []*schema.Function {
	found := u.b.Names.Functions(syntax.NameOf(n.GetObjname()))
	if found == nil {
		u.b.Names.MarkStale()
	}
	return found
}
