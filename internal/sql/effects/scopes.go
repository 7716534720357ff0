package effects

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
)

// RequiredScopes returns lists of scopes, of each of which a person must have consented to one. A list
// that another implies is left out.
func RequiredScopes(labels []catalog.Label) (lists [][]catalog.Scope) {
	for _, label := range labels {
		list := append([]catalog.Scope{catalog.AllData}, label.Scopes...)
		if !Implies(lists, [][]catalog.Scope{list}) {
			lists = append(slices.DeleteFunc(lists, func(known []catalog.Scope) bool { return isWithin(list, known) }), list)
		}
	}
	return lists
}

func isWithin(inner, outer []catalog.Scope) bool {
	return !slices.ContainsFunc(inner, func(scope catalog.Scope) bool { return !slices.Contains(outer, scope) })
}

// Implies reports whether whoever meets some lists of scopes also meets the others.
func Implies(met, others [][]catalog.Scope) bool {
	return !slices.ContainsFunc(others, func(other []catalog.Scope) bool {
		return !slices.ContainsFunc(met, func(list []catalog.Scope) bool { return isWithin(list, other) })
	})
}
