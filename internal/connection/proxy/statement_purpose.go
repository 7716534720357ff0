package proxy

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// An entry under a rule's `statements` gives one execution its purpose. The entry is part of that execution's claim,
// and the session's own purpose stays as it is.

// matchEntry finds the entry for an execution that has been analysed. executes is the statement that an EXECUTE runs.
func (e *execution) matchEntry(executes *prepared) {
	if e.claim.Rule.Statements == nil {
		return
	}
	src := e.source
	if executes != nil {
		src = executes.source
	} else if verb := e.statement.Internal.Command.Verb; verb == traits.Execute || verb == traits.Fetch {
		return // its own text does not say what it runs
	}
	tagged := analyze.Source{SQL: cmp.Or(src.withTrailer, src.SQL), BackslashEscapes: src.BackslashEscapes}
	e.claim.Statement = e.config.Policy.Match(e.claim, e.statement, tagged)
}

// adoptEntry gives an execution that fetches the purpose of its cursor, for its audit event and its errors.
func (e *execution) adoptEntry() {
	if e.claim.Rule.Statements == nil || len(e.others) == 0 {
		return
	}
	cursor := e.others[max(0, slices.IndexFunc(e.others, (*execution).mayTouchProtected))]
	e.decision.Purpose, e.claim.Statement = cursor.decision.Purpose, cursor.claim.Statement
	// An error could come from any cursor that the name may lead to.
	if slices.ContainsFunc(e.others, func(other *execution) bool { return other.claim.Statement != cursor.claim.Statement }) {
		e.dropUnrestrictedEntry()
	}
}

// dropUnrestrictedEntry is for an execution that may do more than the statement which the entry has matched. The entry
// of a restricted purpose stays, so that the execution is denied rather than run under the session's purpose.
func (e *execution) dropUnrestrictedEntry() {
	if e.claim.Statement != nil && e.config.Policy.PurposeOf(e.claim).Unrestricted() {
		e.claim.Statement = nil
	}
}

// markOpaque replaces an analysis that does not hold.
func (e *execution) markOpaque(reason string) {
	e.statement = opaque(reason)
	e.dropUnrestrictedEntry()
}

// mayRunUnanalysed reports whether an execution whose analysis does not hold may run all the same.
func (s *serverState) mayRunUnanalysed(e *execution) bool {
	return s.isUnrestricted() && (e.claim.Statement == nil || e.config.Policy.PurposeOf(e.claim).Unrestricted())
}

// isAlwaysUnrestricted is isUnrestricted for whatever statement comes next.
func (s *serverState) isAlwaysUnrestricted() bool {
	return s.isUnrestricted() && !slices.ContainsFunc(s.client.rule.Statements, func(entry enforce.StatementRule) bool {
		return !s.client.config.Policy.Purpose(entry.Purpose).Unrestricted()
	})
}

// entryScrubber returns the scrubber for a claim of this epoch that has an entry.
func (s *serverState) entryScrubber(claim enforce.Claim) errorHook {
	if s.entryScrubs[claim.Statement] == nil {
		if s.entryScrubs == nil {
			s.entryScrubs = map[*enforce.StatementRule]errorHook{}
		}
		s.entryScrubs[claim.Statement] = s.scrubber(claim)
	}
	return s.entryScrubs[claim.Statement]
}
