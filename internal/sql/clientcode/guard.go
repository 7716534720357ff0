// Package clientcode holds the defences against code that a client writes itself: DO blocks, temporary functions, types
// and triggers, and DDL inside a body. Such code can change what the rest of a statement means while it runs. The
// analysis does not follow that; it makes the statement opaque wherever that could matter.
package clientcode

import (
	"cmp"

	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// Guard collects what the DDL in one statement's bodies does.
type Guard struct {
	definitions []*Definition

	passingNames     effects.Set[string] // that a body gives to new temporary objects
	formerNames      []string            // of what a body renames
	renamesTemporary bool                // one of those is temporary already
	renamesPermanent bool                // a permanent type has one of the former or new names
}

// Check makes a statement opaque if it combines things that are harmless one by one.
func (g *Guard) Check(a *effects.Analysis, outcome *effects.Outcome) {
	notes := outcome.Notes
	var reasons []string
	for _, name := range notes.HiddenParameterTypes { // it may have meant another when the statement was prepared
		reasons = append(reasons, "it has parameters, and names the type "+sqltext.QuoteIfNeeded(name)+", which is both temporary and permanent; name its schema")
	}
	if a.Env.BodyRunsDDL && !hasHarmlessTemporaryCode(a) {
		reasons = append(reasons, "its code changes the schema, while a temporary table or type has a default, check, trigger, rule or policy that is not harmless")
	}
	reasons = append(reasons, g.checkRedefinitions(a, outcome))
	if g.hidesInPassing() {
		reasons = append(reasons, "its code hides a permanent name with a temporary object, and renames it")
	}
	if fetchesAcrossPaths(notes.Cursors) {
		reasons = append(reasons, "one function may fetch from another's cursor, whose code would then resolve its names under another search_path")
	}
	if notes.Flags.Has(effects.ReadsDetail) && notes.Flags.Has(effects.ChecksAnyRow) {
		reasons = append(reasons, "it reads a caught error's DETAIL, which SET CONSTRAINTS or REINDEX could fill with any table's row")
	}
	reasons = append(reasons, outcome.Opaque)
	if outcome.Traits.Has(traits.ChangesNames) && outcome.Traits.Has(traits.LateBound) {
		reasons = append(reasons, "it changes the search_path or role while it runs code whose names depend on them")
	}
	outcome.Opaque = cmp.Or(reasons...)
}

// fetchesAcrossPaths reports whether one function may fetch from a cursor that another has opened under another path.
func fetchesAcrossPaths(uses effects.Set[effects.CursorUse]) bool {
	for opened := range uses {
		for fetched := range uses {
			if !opened.Fetches && fetched.Fetches && opened.Path != fetched.Path && (opened.OwnPath || fetched.OwnPath) {
				return true
			}
		}
	}
	return false
}
