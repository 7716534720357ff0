package bind

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// JSONEdit describes a JSON value that is made of other documents, as by jsonb_set or COALESCE.
type JSONEdit struct {
	// Keeps are the documents whose values stay under their keys, if they stay at all.
	Keeps []*Expr
	// Adds are the other operands, whose values may land under any key.
	Adds []*Expr
}

func isJSON(oid schema.OID) bool { return oid == schema.JSON || oid == schema.JSONB }

// keep notes that e, if it is JSON, leaves the values of its first operands in place.
func (t typer) keep(e *Expr, first int, operands ...*Expr) {
	if isJSON(t.types.Base(e.Type)) {
		e.Edit = &JSONEdit{Keeps: operands[:first], Adds: operands[first:]}
	}
}

// noteEditingOperator recognises the built-in operators that merge documents or remove keys.
func (t typer) noteEditingOperator(e *Expr, name string, operands []*Expr) {
	switch {
	case e.Calls != nil || len(operands) != 2:
	case name == "||":
		t.keep(e, 2, operands...)
	case name == "-", name == "#-":
		t.keep(e, 1, operands...)
	}
}

var editingFunctions = []string{"jsonb_set", "jsonb_set_lax", "jsonb_insert", "jsonb_strip_nulls", "json_strip_nulls"}

func (t typer) noteEditingCall(e *Expr, arguments []argument) {
	if !slices.ContainsFunc(editingFunctions, func(name string) bool { return callsBuiltin(e, name) }) || arguments[0].name != "" {
		return
	}
	operands := make([]*Expr, len(arguments))
	for i, given := range arguments {
		operands[i] = given.Expr
	}
	t.keep(e, 1, operands...)
}
