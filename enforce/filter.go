package enforce

import (
	"slices"
	"sync"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/sql/rewrite"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

func rewritten(statement *analyze.Statement, filter bool, purpose *Purpose, hasSubject bool) *rewrite.Result {
	facts := &statement.Internal
	if facts.Layout == nil {
		return &rewrite.Result{}
	}
	variant := rewrite.Variant{Filter: filter}
	if filter {
		variant.Subject, variant.Purpose = hasSubject, purpose.Name
	}
	result := facts.Rewrites.Get(variant)
	if result == nil {
		result = newRewrite(statement, variant)
		facts.Rewrites.Put(variant, result)
	}
	return result
}

func newRewrite(statement *analyze.Statement, variant rewrite.Variant) *rewrite.Result {
	facts := &statement.Internal
	audience := rewrite.Audience{Subject: variant.Subject, Purpose: variant.Purpose, Scopes: requiredScopes(statement.Touches), WithoutViews: facts.RestrictsViews}
	edit := func(text string, audience rewrite.Audience) *rewrite.Result {
		if drawn := facts.Layout(text, variant.Filter); drawn != nil {
			return rewrite.Rewrite(drawn, facts.Snapshot, audience, facts.BackslashEscapes)
		}
		return &rewrite.Result{}
	}
	usable := func(r *rewrite.Result) bool { return r.Limit == nil && r.Unfilterable == "" && r.Edited != nil }
	result := edit(facts.Text, audience)
	result.Template = sync.OnceValue(func() *sqltext.Template {
		template := sqltext.NewTemplate(facts.Text, facts.BackslashEscapes, facts.Pinned, func(marked string) *sqltext.Edited {
			if twin := edit(marked, audience); usable(twin) {
				return twin.Edited
			}
			return nil
		})
		if template != nil {
			facts.Rewrites.Count(template.Size())
		}
		return template
	})
	result.Gated = sync.OnceValue(func() *rewrite.Result {
		withGate := audience
		withGate.Gate = true
		if gated := edit(facts.Text, withGate); variant.Subject && !facts.RestrictsViews && usable(gated) {
			facts.Rewrites.Count(gated.Size())
			return gated
		}
		return nil
	})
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
