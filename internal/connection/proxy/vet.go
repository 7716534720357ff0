package proxy

import (
	"cmp"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// vet has the server parse the client's own text before it is sent a filtered one. A mistake then gets the error that it
// would get without the filter, whose casts and subqueries can turn it into another or hide it. Once is enough for a shape.
func (s *session) vet(e *execution, at place) error {
	filter, facts := e.decision.Internal, &e.statement.Internal
	if !filter.Filters || filter.Vetted.Load() && !filter.MovesLiterals || facts.Traits.Has(traits.RunsAtParse|traits.ReadsAudit) {
		return nil
	}
	err := s.parseOwn(e, at)
	if err == nil {
		filter.Vetted.Store(true)
	}
	return err
}

// parseOwn has the server parse the client's query, and no more. The client gets any error.
func (s *session) parseOwn(e *execution, at place) error {
	src, facts := e.source, &e.statement.Internal
	query, types := sqltext.QueryIn(src.SQL, src.BackslashEscapes), src.ParameterTypes
	if facts.Command.Verb == traits.Prepare {
		types = facts.PreparedTypes
	}
	reply := s.reply(e, place{at.text, at.start + query.Start}, nil)
	reply.Hide, reply.MayCopyIn, reply.Notice = true, false, dropNotice
	return cmp.Or(
		s.parseHidden(s.encodeOwn(src.SQL[query.Start:query.End]), types, reply),
		s.conn.Send(&pgproto3.Close{ObjectType: 'S', Name: ownName}, unseen),
		s.await(),
	)
}

// vetQuery is vet for the simple protocol, in which a parameter is a mistake that a Parse would not find.
func (s *session) vetQuery(e *execution, at place) error {
	if !e.decision.Internal.Vetted.Load() && e.command().Verb != traits.Prepare && sqltext.HasParameters(e.source.SQL, e.source.BackslashEscapes) {
		return nil
	}
	return s.vet(e, at)
}

func dropNotice(*pgproto3.NoticeResponse) *pgproto3.NoticeResponse { return nil }
