package analyze

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// A session resolves some things once, and keeps them whatever their names come to mean: the types of a function's
// variables and of a statement's parameters, and the SQL functions that it has inlined into a check or an index.
// Any role can bring that about with temporary objects.

type compiledState struct {
	hidingKnown, hiding bool
	inlinedTemporary    int             // calls of temporary functions that the server may inline
	passingNames        map[string]bool // that a body gives to new temporary objects
	formerNames         []string        // of what a body renames
	renamesTemporary    bool            // one of those is temporary already
	renamesPermanent    bool            // a permanent type has one of the former or new names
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

// keepsType reports whether a variable is sure to have the type that its declaration means now.
func (a *analysis) keepsType(spelt string, oid schema.OID) bool {
	if !a.unit.frame.kept || a.session.TempSchema == "" {
		return true
	}
	tokens := sqltext.Tokenize(spelt, false)
	for i := range tokens.Len() {
		name := tokens.Name(i)
		if name != "" && (i == 0 || tokens.Between(i-1, i) != ".") && (a.hides(name) || a.hides(elementName(name))) {
			return false
		}
	}
	t := a.schema.Type(oid)
	return t == nil || t.Namespace != a.session.TempSchema
}

// elementName undoes the prefix by which the server names array types.
func elementName(name string) string { return strings.TrimLeft(name, "_") }

// earlierTypes counts the code of the types that the function at hand may have been compiled with. Without a reason
// for doubt, those are only the temporary ones that are no rows.
func (a *analysis) earlierTypes(doubted bool) {
	f := a.unit.frame
	if !f.kept || a.session.TempSchema == "" || f.countedTypes[doubted] {
		return
	}
	put(&f.countedTypes, doubted, true)
	for t := range a.schema.Types() {
		if t.Namespace == a.session.TempSchema {
			if doubted || t.Kind == schema.Domain || a.compositeOf(t.OID) == nil && a.compositeOf(t.Element) == nil {
				a.coerce(t.OID)
			}
		} else if doubted && f.temporary && t.Kind == schema.Domain && !builtin(t.OID) {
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

// renamesType refuses a rename after which, or after whose rollback, nothing would show that a name has been hidden.
func (a *analysis) renamesType(from, to string, temporary bool) {
	for _, name := range []string{from, to} {
		if temporary && a.isPermanentType(name) && a.isNamedInCode(name) {
			a.opaque("it renames a temporary object from or to " + sqltext.QuoteIfNeeded(name) + ", a permanent name that functions use")
		}
	}
	if a.unit.frame != nil {
		a.formerNames = append(a.formerNames, from)
		a.renamesTemporary = a.renamesTemporary || temporary
		a.renamesPermanent = a.renamesPermanent || a.isPermanentType(from) || a.isPermanentType(to)
	}
}

func (a *analysis) isNamedInCode(name string) bool {
	same := func(other string) bool { return elementName(other) == elementName(name) }
	for function := range a.schema.Functions() {
		if !function.Parsed && slices.ContainsFunc(namesIn(function.Body), same) {
			return true
		}
	}
	return false
}

// hidesInPassing does not go by the order of a body's statements, since a loop can change it.
func (a *analysis) hidesInPassing() bool {
	return a.renamesPermanent && (a.renamesTemporary || slices.ContainsFunc(a.formerNames, func(name string) bool { return a.passingNames[name] }))
}

// keptExpression analyses a domain's check, an index or a partition key, which the session keeps with its functions inlined.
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
