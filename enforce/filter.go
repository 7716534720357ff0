package enforce

import (
	"slices"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/rewrite"
)

// variant is all that a statement's rewritten text depends on. Neither the subject nor any consent is
// part of the text, so keeping it decides nothing in advance.
type variant struct {
	filter, subject bool
	purpose         string
}

func rewritten(statement *analyze.Statement, filter bool, purpose *Purpose, hasSubject bool) *rewrite.Result {
	facts := &statement.Internal
	if facts.Layout == nil {
		return &rewrite.Result{}
	}
	key := variant{filter: filter, subject: filter && hasSubject}
	if filter && !hasSubject {
		key.purpose = purpose.Name
	}
	if known, found := facts.Rewrites.Load(key); found {
		return known.(*rewrite.Result)
	}
	audience := rewrite.Audience{Subject: key.subject, Purpose: key.purpose, Scopes: requiredScopes(statement.Touches), WithoutViews: facts.RestrictsViews}
	result := rewrite.Rewrite(facts.Layout(filter), facts.Snapshot, audience, facts.BackslashEscapes)
	facts.Rewrites.Store(key, result)
	return result
}

// requiredScopes returns lists of scopes, of each of which a person must have consented to one. A list
// that another implies is left out.
func requiredScopes(touches []analyze.Touch) [][]catalog.Scope {
	within := func(inner, outer []catalog.Scope) bool {
		return !slices.ContainsFunc(inner, func(scope catalog.Scope) bool { return !slices.Contains(outer, scope) })
	}
	var lists [][]catalog.Scope
	for _, touch := range touches {
		list := append([]catalog.Scope{catalog.AllData}, touch.Scopes...)
		if !slices.ContainsFunc(lists, func(known []catalog.Scope) bool { return within(known, list) }) {
			lists = append(slices.DeleteFunc(lists, func(known []catalog.Scope) bool { return within(list, known) }), list)
		}
	}
	return lists
}
