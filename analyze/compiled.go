package analyze

import "github.com/consentproxy/consentproxy/internal/schema"

// A session resolves the types of a PL/pgSQL function's variables once, and keeps them whatever their names come to
// mean. Any role can bring that about with temporary objects, so a temporary function's variables have no certain type.

// compiledEarlier counts the code of the types that a variable may have kept. isBuiltin says that its type now is one
// of the server's, which only a temporary type could have hidden.
func (a *analysis) compiledEarlier(isBuiltin bool) {
	f := a.unit.frame
	anyDomain := f.temporary && !isBuiltin
	if !f.kept || a.session.TempSchema == "" || f.countedTypes[anyDomain] {
		return
	}
	put(&f.countedTypes, anyDomain, true)
	for t := range a.schema.Types() {
		isRow := a.compositeOf(t.OID) != nil || a.compositeOf(t.Element) != nil
		if t.Namespace == a.session.TempSchema && (f.temporary || !isRow || t.Kind == schema.Domain) || anyDomain && t.Kind == schema.Domain && !builtin(t.OID) {
			a.coerce(t.OID)
		}
	}
	a.exhausted(typeSearchWork)
}

const typeSearchWork = 1000
