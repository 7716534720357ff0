package proxy

import (
	"cmp"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// preparse has the server parse the client's own text before it is sent a filtered one. A mistake then gets the
// error that it would get without the filter, whose casts and subqueries can change or hide it. Once is enough for a shape.
func (s *sender) preparse(e *execution, at place) error {
	filter, facts := e.decision.Internal, &e.statement.Internal
	if !filter.Restricts() || filter.Preparsed.Load() && !filter.MovesLiterals || facts.Traits.Has(traits.RunsAtParse|traits.ReadsAudit) {
		return nil
	}
	err := s.parseOriginal(e, at)
	if err == nil {
		filter.Preparsed.Store(true)
	}
	return err
}

// preparseQuery is preparse for a simple query. A parameter is a mistake there, which a Parse would not find.
func (s *sender) preparseQuery(e *execution, at place) error {
	if !e.decision.Internal.Preparsed.Load() && e.command().Verb != traits.Prepare && sqltext.HasParameters(e.source.SQL, e.source.BackslashEscapes) {
		return nil
	}
	return s.preparse(e, at)
}

// parseOriginal has the server parse the query in the client's text, without running it. The client gets any error.
func (s *sender) parseOriginal(e *execution, at place) error {
	src, facts := e.source, &e.statement.Internal
	query, types := sqltext.QueryIn(src.SQL, src.BackslashEscapes), src.ParameterTypes
	if facts.Command.Verb == traits.Prepare {
		types = facts.PreparedTypes
	}
	reply := s.errorOnlyReply(e, place{at.text, at.start + query.Start}, nil)
	return cmp.Or(
		s.server.parseHidden(s.state.encode(src.SQL[query.Start:query.End]), types, reply),
		s.server.closeHidden(statementKind, ownName),
		s.server.await(),
	)
}
