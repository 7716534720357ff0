package proxy

import (
	"cmp"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/wire"
)

// sender carries out decisions. It sends the server the text that an execution needs, or a stand-in that fails
// in its place, and prepares the edits of the answer.
type sender struct {
	server     *backend
	state      *serverState
	text       *textCodec
	statements *preparedStatements
	audit      *auditor
	tracker    *tracker
	notices    maskNotices

	// These are used again, so that sending an edited text allocates nothing.
	query pgproto3.Query
	parse pgproto3.Parse
}

// sendQuery sends one statement as a simple query and returns its reply, or refuses it and returns nil.
// isWholeMessage says that the statement is all of the client's message, which can then be forwarded as it is.
func (s *sender) sendQuery(e *execution, at place, isWholeMessage bool) (*wire.Reply, error) {
	var raw string
	var err error
	forwards := isWholeMessage
	switch {
	case !s.audit.permit(e, running):
	case e.executes == nil && e.decision.SQL != "":
		if raw, err = s.text.encodeEdited(e, e.source); err == nil && e.isAllowed() {
			err = s.preparseQuery(e, at)
		}
		forwards = false
	case !isWholeMessage: // an earlier statement of the script may have changed how text is read
		raw, err = s.text.encode(e, e.source.SQL, e.source)
	}
	if err == nil && e.isAllowed() && e.executes != nil {
		err = s.reprepare(e, e.executes)
	}
	switch {
	case err != nil:
		return nil, err
	case !e.isAllowed() && forwards:
		return nil, s.refuseQuery(e, at)
	case !e.isAllowed():
		return nil, s.refuse(e, at)
	}
	if err := cmp.Or(s.server.endHiddenTransaction(), s.notices.send(s, e)); err != nil {
		return nil, err
	}
	edited := e.decision.Internal
	if e.executes != nil { // the edits are in the prepared statement
		edited = nil
	}
	reply := s.reply(e, at, edited)
	reply.HideReady = len(at.text) != len(e.source.SQL) || e.script == wholeScript || s.state.schema.hasUnpublishedDDL || e.changesSharedSchema()
	if e.script == adoptingBegin { // the server warns of a transaction that the client does not know of
		reply.Notice = dropNotice
	}
	if forwards {
		err = s.server.conn.Forward(reply)
	} else {
		s.query.String = raw
		err = s.server.conn.Send(&s.query, reply)
		s.query.String = ""
	}
	if err != nil {
		return nil, err
	}
	s.tracker.noteRun(e)
	return reply, s.tracker.noteCommand(e, reply)
}

// sendParse sends a Parse with an edited text. The name and the text are in the client's encoding.
func (s *sender) sendParse(name, text string, parameterTypes []uint32, reply *wire.Reply) error {
	s.parse = pgproto3.Parse{Name: name, Query: text, ParameterOIDs: parameterTypes}
	err := s.server.conn.Send(&s.parse, reply)
	s.parse = pgproto3.Parse{}
	return err
}

// reprepare makes the server hold the text that an execution needs, under the client's name for the statement.
// It denies the execution if that text cannot be sent.
func (s *sender) reprepare(e *execution, p *prepared) error {
	intact, err := s.server.hasSucceeded(p.reprepared)
	edited := e.edited()
	if err != nil || intact && (p.edited == edited || p.edited != nil && edited != nil && p.edited.Text == edited.Text) {
		return err
	}
	raw, err := s.text.encodeEdited(e, p.source)
	if err != nil || !e.isAllowed() {
		return err
	}
	reply, name := s.errorOnlyReply(e, placeOf(p.source), edited), s.state.encode(p.name)
	p.edited, p.reprepared = edited, sent{reply, s.server.batch}
	if err := s.server.closeHidden(statementKind, name); err != nil {
		return err
	}
	if p.bySQL {
		return s.server.runHidden(raw, reply.Error, reply)
	}
	return s.sendParse(name, raw, p.source.ParameterTypes, reply)
}
