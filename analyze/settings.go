package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

const (
	purposeSetting = "consent.purpose"
	subjectSetting = "consent.subject"
	anySetting     = traits.ChangesSettings | traits.ChangesNames
)

// settingTraits returns what changing a setting means for later statements.
func settingTraits(name string) traits.Set {
	switch sqltext.Lower(name) {
	case purposeSetting, subjectSetting:
		return traits.ChangesSettings
	case "client_encoding", "restrict_nonsystem_relation_kind":
		return traits.ChangesSettings | traits.ChangesReading
	case "search_path", "role", "session_authorization", "standard_conforming_strings":
		return anySetting
	}
	return 0
}

func (a *analysis) set(n *pg.VariableSetStmt) {
	if n.GetKind() == pg.VariableSetKind_VAR_RESET_ALL {
		a.out.traits |= anySetting
	}
	a.out.traits |= traits.Sets | settingTraits(n.GetName())
	if len(n.GetArgs()) != 1 || !a.unit.top || sqltext.Lower(n.GetName()) != purposeSetting {
		return
	}
	claimed := n.GetArgs()[0].GetAConst()
	a.consult(claimed)
	if claimed.GetSval() == nil || !a.unit.tree.Respelt(claimed.GetLocation()) {
		text := claimed.GetSval().GetSval()
		if claimed.GetSval() == nil {
			text = "0" // a number, whichever
		}
		a.settings = append(a.settings, traits.Setting{Name: traits.Operand{Literal: purposeSetting}, Value: traits.Operand{Literal: text}})
	}
}

// operandOf returns the string that an argument is known to be, now or once it is bound.
func (a *analysis) operandOf(node *pg.Node) (traits.Operand, bool) {
	if cast := node.GetTypeCast(); cast != nil && len(cast.GetTypeName().GetTypmods()) == 0 {
		if t := a.findType(qualify(texts(cast.GetTypeName().GetNames()))); t != nil && builtin(t.OID) && (t.Name == "text" || t.Name == "varchar") {
			node = cast.GetArg()
		}
	}
	if parameter := node.GetParamRef(); parameter != nil && a.unit.top {
		return traits.Operand{Parameter: int(parameter.GetNumber())}, true
	}
	text, known := a.stringOf(node)
	return traits.Operand{Literal: text}, known
}

// builtinEffects analyses the built-in functions that keep their arguments, or change the session.
// The call is nil where the server makes it unasked.
func (a *analysis) builtinEffects(function *schema.Function, n *pg.FuncCall, arguments []argument) {
	carried := flowOfArguments(arguments)
	switch function.Name {
	case "set_config":
		a.setConfig(n.GetArgs(), carried)
	case "pg_input_is_valid", "pg_input_error_info": // they run the checks of the type that they are given
		if name, known := a.operandOf(append(slices.Clone(n.GetArgs()), nil, nil)[1]); known && name.Parameter == 0 {
			a.typeSpelt(name.Literal)
		} else {
			a.opaque(describe(function) + " is given a type that is not a literal")
		}
	case "brin_summarize_new_values", "brin_summarize_range", "gin_clean_pending_list":
		a.out.include(a.aside(describe(function), func() { a.maintains() }))
	case "current_setting":
		a.out.traits |= traits.Unsteady
		if a.inPolicy && mayBeUnset(n.GetArgs()) {
			a.nominal++
		}
	case "to_date", "to_timestamp", "to_number":
		a.errorText.add(carried)
	case "pg_notify":
		a.keeps(carried, "a notification")
	case "lo_from_bytea", "lo_put", "lowrite":
		a.keeps(carried, "a large object")
	}
}

// keeps is sink for a built-in function. In a new constraint, it would also keep what the rest of a body writes.
func (a *analysis) keeps(carried *flow, place string) {
	a.sink(carried, place)
	a.rewires("gives a table a function to call")
}

func (a *analysis) setConfig(arguments []*pg.Node, carried *flow) {
	var name, setting traits.Operand
	var hasName, hasSetting bool
	a.out.traits |= traits.Sets
	if len(arguments) == 3 {
		name, hasName = a.operandOf(arguments[0])
	}
	if hasName && (name.Parameter > 0 || sqltext.Lower(name.Literal) == purposeSetting) {
		setting, hasSetting = a.operandOf(arguments[1])
	}
	if hasName && name.Parameter == 0 {
		name.Literal = sqltext.Lower(name.Literal)
		a.out.traits |= settingTraits(name.Literal)
	} else {
		a.out.traits |= anySetting
	}
	if name.Literal != subjectSetting {
		a.keeps(carried, "a session setting")
	}
	if hasSetting && a.unit.top {
		a.settings = append(a.settings, traits.Setting{Name: name, Value: setting})
	}
}

// onlySets reports whether an analysed query does nothing but call set_config and current_setting on
// constants, as drivers do in place of SET and SHOW.
func (a *analysis) onlySets(n *pg.SelectStmt) bool {
	if len(n.GetTargetList()) == 0 || len(a.scans) > 0 || a.bodies > 0 || a.subqueries > 0 {
		return false
	}
	for _, target := range n.GetTargetList() {
		called := a.resolved[target.GetResTarget().GetVal().GetFuncCall()]
		if len(called) != 1 || !builtin(called[0].OID) || called[0].Name != "set_config" && called[0].Name != "current_setting" {
			return false
		}
	}
	return len(a.resolved) == len(n.GetTargetList())
}
