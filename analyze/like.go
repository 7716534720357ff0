package analyze

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/like"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// likeCache is what IsLike has worked out about a statement. None of it depends on the pattern or on a constant that is
// not pinned, so it holds for all texts that share the analysis.
type likeCache struct {
	digested     sync.Once
	whole, query like.Digest

	checked    sync.Once
	isIntended bool
}

// IsLike reports whether the statement, or the query that it prepares, declares, copies out or executes, has a pattern's
// tokens, and means by them what the pattern does.
func (f *internalFacts) IsLike(pattern *like.Pattern) bool {
	if f.origin == nil || f.Limit != nil || f.Syntax {
		return false
	}
	cache := &f.origin.like
	cache.digested.Do(func() {
		text := &f.origin.source
		if text.Executes != nil && sqltext.FirstWord(text.SQL) == "execute" {
			text = text.Executes
		}
		cache.whole = like.DigestOf(text.SQL, text.BackslashEscapes)
		if query := like.Query(text.SQL, text.BackslashEscapes); query != "" {
			cache.query = like.DigestOf(query, text.BackslashEscapes)
		}
	})
	if pattern.Digest == (like.Digest{}) || pattern.Digest != cache.whole && pattern.Digest != cache.query {
		return false
	}
	cache.checked.Do(func() { cache.isIntended = !f.origin.usesShadowedName() && !f.bringsOwnCode() })
	return cache.isIntended
}

// usesShadowedName reports whether the session gives another meaning to a name in the statement, or in a function or
// trigger that it runs.
func (o *origin) usesShadowedName() bool {
	session := o.session
	hasDefaultPath := slices.Equal(bind.DefaultPath, slices.DeleteFunc(slices.Clone(session.Path), func(name string) bool { return name == session.TempSchema }))
	isDefaultSetting := session.PathSetting == `"$user", public` || session.PathSetting == "public"
	if hasDefaultPath && isDefaultSetting && session.TempSchema == "" && session.Committed == nil {
		return false
	}
	done := o.analyzer.runAssuming(context.Background(), session, clientOf(&o.source), bind.Assumptions{TracksNames: true})
	// The names in code that was not analysed could be any.
	hasUnknownNames := done.outcome.Opaque != "" || done.outcome.Traits.Has(traits.MayChangeSettings)
	if hasUnknownNames && (!hasDefaultPath || o.hasTemporaryObjects()) {
		return true
	}
	committed := cmp.Or(session.Committed, session.Catalog).Schema()
	for name := range done.outcome.Notes.Names {
		if done.env.IsShadowed(name, committed) {
			return true
		}
	}
	// pg_temp.f() is the session's own, whoever names it.
	for oid := range done.outcome.Notes.Called {
		if function := done.env.Schema.Function(oid); function == nil || function.Namespace == session.TempSchema {
			return true
		}
	}
	return false
}

func (o *origin) hasTemporaryObjects() bool {
	live := o.session.Catalog.Schema()
	return live.TemporaryRelations() != nil || live.TemporaryTypes() != nil
}

// bringsOwnCode reports whether the client adds something that no pattern shows, and that would run under its purpose:
// the arguments of an EXECUTE, the checks and casts of the parameters' types, or the checks of temporary tables.
func (f *internalFacts) bringsOwnCode() bool {
	o := f.origin
	rest := Source{SQL: "SELECT", ParameterTypes: slices.Concat(o.source.ParameterTypes, f.PreparedTypes)}
	if executed := f.Executed; executed != nil {
		rest.SQL, rest.BackslashEscapes, rest.Executes = o.source.SQL, o.source.BackslashEscapes, &Source{SQL: "SELECT"}
		rest.ParameterTypes = slices.Concat(rest.ParameterTypes, o.source.Executes.ParameterTypes, executed.Internal.PreparedTypes)
	} else if o.session.TempSchema == "" && !slices.ContainsFunc(rest.ParameterTypes, func(oid uint32) bool { return !schema.IsBuiltin(oid) }) {
		return false
	}
	outcome := o.analyzer.run(context.Background(), o.session, rest).outcome
	return !outcome.IsHarmless() || outcome.Traits.Has(traits.RunsBody|traits.MayChangeSettings)
}
