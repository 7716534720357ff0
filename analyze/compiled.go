package analyze

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/schema"
	"github.com/consentproxy/consentproxy/internal/sqltext"
)

// A session resolves some things once, and keeps them whatever their names come to mean: the types of a function's
// variables and of a statement's parameters, and the SQL functions that it has inlined into a check or an index.
// Any role can bring that about with temporary objects.

type compiledState struct {
	hidingKnown, hiding bool
	inlinedTemporary    int             // calls of temporary functions that the server may inline
	renamedFrom         []string        // by a body, where a permanent type has that name
	passingNames        map[string]bool // that a body gives to temporary objects
}

func (a *analysis) isPermanentType(name string) bool {
	for namespace := range a.schema.Namespaces() {
		if namespace != a.session.TempSchema && a.schema.TypeNamed(namespace, name) != nil {
			return true
		}
	}
	return false
}

// hides reports whether both a temporary type or table and a permanent one have a name.
func (a *analysis) hides(name string) bool {
	return a.session.TempSchema != "" && a.schema.TypeNamed(a.session.TempSchema, name) != nil && a.isPermanentType(name)
}

func (a *analysis) hidesAnyType() bool {
	if !a.hidingKnown && a.session.TempSchema != "" {
		for t := range a.schema.Types() {
			a.hiding = a.hiding || t.Namespace == a.session.TempSchema && a.isPermanentType(t.Name)
		}
	}
	a.hidingKnown = true
	return a.hiding
}

// keepsType reports whether a variable that is declared with a type now is sure to have it.
func (a *analysis) keepsType(oid schema.OID) bool {
	t := a.schema.Type(oid)
	return !a.unit.frame.kept || !a.hidesAnyType() && (t == nil || t.Namespace != a.session.TempSchema)
}

// earlierTypes counts the code of the types that the function at hand may have been compiled with.
func (a *analysis) earlierTypes() {
	f := a.unit.frame
	if !f.kept || a.session.TempSchema == "" || f.countedTypes {
		return
	}
	f.countedTypes = true
	for t := range a.schema.Types() {
		if t.Namespace == a.session.TempSchema || f.temporary && t.Kind == schema.Domain && !builtin(t.OID) {
			a.coerce(t.OID)
		}
	}
}

// namesParameterType refuses a type name that may have meant another when the statement was prepared.
func (a *analysis) namesParameterType(name qualified) {
	if client := a.unit.client; client != nil && name.schema == "" && a.hides(name.name) && sqltext.HasParameters(client.SQL, client.BackslashEscapes) {
		a.opaque("it has parameters, and names the type " + sqltext.QuoteIfNeeded(name.name) + ", which is both temporary and permanent; name its schema")
	}
}

// renamesType refuses a rename after which nothing would show that a name has been hidden.
func (a *analysis) renamesType(from, to string, temporary bool) {
	if a.hides(from) && temporary {
		a.opaque("it renames " + sqltext.QuoteIfNeeded(from) + ", which hides a permanent name that functions may have been compiled with")
	}
	if a.unit.frame == nil {
		return
	}
	if a.isPermanentType(from) {
		a.renamedFrom = append(a.renamedFrom, from)
	}
	if temporary || a.passingNames[from] {
		put(&a.passingNames, to, true)
	}
}

func (a *analysis) hidesInPassing() bool {
	return slices.ContainsFunc(a.renamedFrom, func(name string) bool { return a.passingNames[name] })
}

// keptExpression analyses a check, index or partition key, which the session keeps with its functions inlined.
func (a *analysis) keptExpression(sql, what string, s *scope) {
	before := a.inlinedTemporary
	if a.storedExpr(sql, what, s); a.inlinedTemporary > before {
		a.opaque(what + " calls a temporary function in SQL or with defaults, which the session keeps even once it is replaced")
	}
}

// definesInBody refuses the DDL by which a body could have a function inlined, and then replace it unseen.
func (a *analysis) definesInBody(function *schema.Function) {
	inSQL := func(f *schema.Function) bool { return f.Language == "sql" }
	if a.unit.frame != nil && function.Namespace == tempAlias &&
		(inSQL(function) || slices.ContainsFunc(a.schema.FunctionsNamed(a.session.TempSchema, function.Name), inSQL)) {
		a.opaque("its code defines or replaces a temporary function in SQL")
	}
}
