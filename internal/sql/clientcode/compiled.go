package clientcode

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// A session resolves some things once, and keeps them whatever their names come to mean: the types of a function's
// variables and of a statement's parameters, and the SQL functions that it has inlined into a check or an index. Any
// role can bring that about with temporary objects.

// CompiledTypes implements that of effects.Hooks. Without a reason for doubt, the types are only the temporary ones
// that are no rows.
func CompiledTypes(env *bind.Env, function *schema.Function, doubted bool) (oids []schema.OID) {
	if function.Language == "sql" { // it may have been inlined somewhere, while a temporary type hid a permanent one
		if doubted = hidesAnyType(env); !doubted {
			return nil
		}
	}
	known := types.Catalog{Schema: env.Schema}
	for _, t := range env.Schema.TemporaryTypes() {
		if doubted || t.Kind == schema.Domain || known.RowOf(t.OID) == nil && known.RowOf(t.Element) == nil {
			oids = append(oids, t.OID)
		}
	}
	if doubted && function.Namespace == env.TempSchema {
		for _, t := range env.Schema.Domains() {
			oids = append(oids, t.OID)
		}
	}
	slices.Sort(oids)
	return slices.Compact(oids)
}

func hidesAnyType(env *bind.Env) bool {
	return slices.ContainsFunc(env.Schema.TemporaryTypes(), func(t *schema.Type) bool { return env.HasPermanentType(t.Name) })
}

// NameTemporary notes a name that is given to a new temporary object.
func (g *Guard) NameTemporary(name string) { g.passingNames.Add(name) }

// RenameType refuses a rename of a table or type after which, or after whose rollback, nothing would show that a name
// has been hidden.
func (g *Guard) RenameType(c effects.Context, from, to string, temporary bool) (r effects.Result) {
	env := c.Analysis().Env
	for _, name := range []string{from, to} {
		if temporary && env.HasPermanentType(name) && isNamedInCode(env.Schema, name) {
			r.Add(c.Opaque("it renames a temporary object from or to " + sqltext.QuoteIfNeeded(name) + ", a permanent name that functions use"))
		}
	}
	if c.InBody() {
		g.formerNames = append(g.formerNames, from)
		g.renamesTemporary = g.renamesTemporary || temporary
		g.renamesPermanent = g.renamesPermanent || env.HasPermanentType(from) || env.HasPermanentType(to)
	}
	return r
}

func isNamedInCode(live *schema.Schema, name string) bool {
	same := func(other string) bool { return bind.ElementName(other) == bind.ElementName(name) }
	for function := range live.Functions() {
		if !function.Parsed && slices.ContainsFunc(syntax.NamesIn(function.Body), same) {
			return true
		}
	}
	return false
}

// hidesInPassing does not go by the order of a body's statements, since a loop can change it.
func (g *Guard) hidesInPassing() bool {
	return g.renamesPermanent && (g.renamesTemporary || slices.ContainsFunc(g.formerNames, func(name string) bool { return g.passingNames[name] }))
}

// DefineFunction refuses the DDL by which a body could have a function inlined, and then replace it unseen.
func DefineFunction(c effects.Context, function *schema.Function) effects.Result {
	env, inSQL := c.Analysis().Env, func(f *schema.Function) bool { return f.Language == "sql" }
	if c.InBody() && function.Namespace == bind.TempAlias &&
		(inSQL(function) || slices.ContainsFunc(env.Schema.FunctionsNamed(env.TempSchema, function.Name), inSQL)) {
		return c.Opaque("its code defines or replaces a temporary function in SQL")
	}
	return effects.Result{}
}
