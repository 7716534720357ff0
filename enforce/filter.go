package enforce

import (
	"cmp"
	"slices"
	"sync"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/sql/rewrite"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// rewrite plans and makes the edits that the verdict's rule calls for. It returns neither where the text needs none.
func (v verdict) rewrite(statement *analyze.Statement) (*rewrite.Result, *Denial) {
	running := cmp.Or(statement.Internal.Executed, statement)
	result := running.Internal.Rewrites.Get(v.rule)
	if result == nil {
		result = newRewrite(running, v.rule)
		running.Internal.Rewrites.Put(v.rule, result)
	}
	switch {
	case result.Limit != nil:
		return nil, limitExceeded(result.Limit)
	case result.Unfilterable != "":
		return nil, unfilterable(v.purpose, statement, result.Unfilterable, result.Hint)
	case result.TrustsSession && !v.rule.Subject:
		return nil, subjectRequired(v.purpose, statement, "its table has `subject: session`")
	case result.Edited == nil:
		return nil, nil
	}
	return result, nil
}

func newRewrite(statement *analyze.Statement, variant rewrite.Variant) *rewrite.Result {
	facts := &statement.Internal
	audience := rewrite.Audience{Subject: variant.Subject, Purpose: variant.Purpose, Scopes: requiredScopes(statement.Touches), WithoutViews: facts.RestrictsViews}
	edit := func(text string, audience rewrite.Audience) *rewrite.Result {
		if planned := facts.Plan(text, variant); planned != nil {
			return rewrite.Rewrite(planned, facts.Snapshot, audience, facts.BackslashEscapes)
		}
		return &rewrite.Result{}
	}
	usable := func(r *rewrite.Result) bool { return r.Limit == nil && r.Unfilterable == "" && r.Edited != nil }
	result := edit(facts.Text, audience)
	result.Template = sync.OnceValue(func() *sqltext.Template {
		template := sqltext.NewTemplate(facts.Text, facts.BackslashEscapes, facts.Pinned, func(marked string) *sqltext.Edited {
			if edited := edit(marked, audience); usable(edited) {
				return edited.Edited
			}
			return nil
		})
		if template != nil {
			facts.Rewrites.Count(template.Size())
		}
		return template
	})
	result.WithInlineCheck = sync.OnceValue(func() *rewrite.Result {
		if !variant.Subject || facts.RestrictsViews {
			return nil
		}
		inline := audience
		if inline.InlineCheck = true; variant.HideScanned {
			inline.Scopes = requiredScopes(withRows(statement, facts.Scanned.Relations))
		}
		if checked := edit(facts.Text, inline); usable(checked) {
			facts.Rewrites.Count(checked.Size())
			return checked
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
