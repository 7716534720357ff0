package proxy

import (
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/rewrite"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// prepared is a statement that the client has prepared. The server holds whichever text the last
// execution needed.
type prepared struct {
	name   string
	source *source
	bySQL  bool            // its source is a PREPARE statement
	edited *rewrite.Result // what the server holds; nil for the client's own text
	resent sent            // the last exchange of that text
	alone  int             // its executions in a row that were transactions of their own
}

// statementNamed returns a prepared statement, or nil.
func (s *session) statementNamed(name string) (*prepared, error) {
	p, err := s.statements.get(s, name)
	if err != nil || !s.ranOpaque || s.current() || name == "" || p != nil && !s.needsState(p.source) && s.conn.TxStatus() != idle {
		return p, err
	}
	if err := s.refresh(); err != nil { // dynamic SQL may have prepared it anew
		return nil, err
	}
	return s.statements.get(s, name)
}

// text returns the bytes to send for an execution, or denies it where the server would read them otherwise.
func (s *session) text(e *execution, src *source) (string, error) {
	if edited := e.edited(); edited != nil {
		return s.spelt(e, edited.Text, src)
	}
	return s.spelt(e, src.SQL, src)
}

// spelt is text for a source's own SQL, or for what has been made of it.
func (s *session) spelt(e *execution, text string, src *source) (string, error) {
	if plain(text) {
		return text, nil
	}
	how, err := s.lexing()
	raw, whole := how.encode(text)
	readAlike := whole && (how.readable || sqltext.IsASCII(text)) && (how.backslashEscapes == src.BackslashEscapes || !strings.Contains(text, `\`))
	if err == nil && !readAlike {
		e.decision = enforce.Decision{Purpose: e.decision.Purpose, Denial: readOtherwise(text != src.SQL)}
	}
	return raw, err
}

// exchange makes the server hold the text that an execution needs, under the client's name for it.
func (s *session) exchange(e *execution, p *prepared) error {
	intact, err := s.succeeded(p.resent)
	edited := e.edited()
	if err != nil || intact && (p.edited == edited || p.edited != nil && edited != nil && p.edited.Text == edited.Text) {
		return err
	}
	raw, err := s.text(e, p.source)
	if err != nil || !e.allowed() {
		return err
	}
	reply := s.reply(e, placeOf(p.source), edited)
	reply.Hide, reply.MayCopyIn, reply.Notice = true, false, dropNotice
	p.edited, p.resent = edited, sent{reply, s.batch}
	if err := s.conn.Send(&pgproto3.Close{ObjectType: 'S', Name: s.encodeOwn(p.name)}, unseen); err != nil {
		return err
	}
	if p.bySQL {
		return s.runHidden(raw, reply.Error, reply)
	}
	s.asked = true
	return s.conn.Send(&pgproto3.Parse{Name: s.encodeOwn(p.name), Query: raw, ParameterOIDs: p.source.ParameterTypes}, reply)
}

// follows mirrors the command of a statement that has just been sent, with the reply that tells its outcome.
func (s *session) follows(e *execution, reply *wire.Reply) error {
	command, pending := e.command(), sent{reply, s.batch}
	switch command.Verb {
	case traits.Prepare:
		s.statements.put(command.Name, &prepared{name: command.Name, source: e.source, bySQL: true, edited: e.decision.Internal}, pending)
	case traits.Deallocate:
		s.statements.put(command.Name, nil, pending)
	case traits.Declare:
		cursor := *e
		cursor.started, cursor.hold = true, command.Hold
		s.portals.put(command.Name, &cursor, pending)
		if command.Hold {
			s.holdsFilter |= e.misledBy()
		}
	case traits.Close:
		s.portals.put(command.Name, nil, pending)
	case traits.DeallocateAll, traits.CloseAll, traits.DiscardAll:
		if err := s.conn.Drain(); err != nil || reply.Outcome() != wire.Succeeded {
			return err
		}
		if command.Verb != traits.CloseAll {
			s.statements.drop(func(name string, _ *prepared) bool { return name != "" })
		}
		if command.Verb != traits.DeallocateAll {
			s.portals.drop(func(name string, _ *execution) bool { return name != "" })
			s.openers = nil
		}
	default:
	}
	return nil
}

// readPrepared learns of the statements that dynamic SQL has prepared, under new names or known ones.
func (s *session) readPrepared() error {
	rows, err := s.askText("FROM pg_catalog.pg_prepared_statements WHERE from_sql", "name", "statement")
	if err != nil {
		return err
	}
	for _, row := range rows {
		name, text := row[0], row[1]
		known, err := s.statements.get(s, name)
		if err != nil {
			return err
		}
		if known != nil && known.bySQL && (known.source.SQL == text || known.edited != nil && known.edited.Text == text) {
			continue
		}
		found := &prepared{name: name, source: &source{}, bySQL: true}
		if found.source.SQL = text; s.hadEscapes && !plain(text) {
			found = nil
		}
		s.statements.put(name, found, sent{})
	}
	return nil
}

// formerTypes says why a prepared statement's analysis no longer holds, or returns "". The server keeps the
// parameters' types, whatever their names have come to mean.
func (s *session) formerTypes(e *execution) string {
	src, now := e.source, e.statement.Internal.Types
	if e.executes != nil {
		src = e.executes.source
	}
	if len(src.types) == 0 || slices.Equal(src.types, now) {
		return ""
	}
	former := slices.DeleteFunc(slices.Clone(src.types), func(oid uint32) bool {
		return slices.Contains(now, oid) || s.snapshot().Schema().Type(oid) == nil
	})
	if len(former) == 0 {
		return ""
	}
	temporary := func(oid uint32) bool { return s.snapshot().Schema().Type(oid).Namespace == s.state.tempSchema }
	if slices.ContainsFunc(former, temporary) && sqltext.HasParameters(src.SQL, src.BackslashEscapes) {
		return "it was prepared with a temporary type that it no longer names; prepare it again"
	}
	checks, _ := s.shapes.of(s.lastEnv, analyze.Source{SQL: "SELECT", ParameterTypes: former})
	if checks.Touches == nil && checks.Opaque == "" && checks.Internal.Traits&^(traits.Plannable|traits.Inert) == 0 {
		return ""
	}
	return "it was prepared with a type that it no longer names, and whose checks still run; prepare it again"
}
