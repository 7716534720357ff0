package plan

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
)

// RequiredRowScopes is RowScopes in the form of [effects.RequiredScopes].
func RequiredRowScopes(snapshot *catalog.Snapshot, relation *schema.Relation) [][]catalog.Scope {
	return effects.RequiredScopes([]catalog.Label{{Scopes: RowScopes(snapshot, relation)}})
}

// RowScopes returns the scopes besides AllData that show a person's rows where none of a relation's protected columns
// is touched: each that covers one of them. A table without such columns goes by the one that its `via` key leads to.
func RowScopes(snapshot *catalog.Snapshot, relation *schema.Relation) (scopes []catalog.Scope) {
	for _, hop := range route.Hops(snapshot, relation) {
		protects := false
		for _, member := range snapshot.Schema().InheritanceTree(hop) {
			for i := range member.Columns {
				for _, label := range snapshot.Labels(member.OID, member.Columns[i].Name) {
					if label.Class.Protected() {
						protects, scopes = true, append(scopes, label.Scopes...)
					}
				}
			}
		}
		if protects {
			break
		}
	}
	slices.Sort(scopes)
	return slices.Compact(scopes)
}
