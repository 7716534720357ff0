package proxy

import (
	"errors"
	"strconv"
	"strings"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/wire"
)

// Query handles the simple protocol.
func (s *session) Query(text wire.Text) error {
	return s.simple(func() (bool, error) {
		src, err := s.borrow(text)
		if err != nil {
			return false, err
		}
		// The server drops its unnamed statement and portal.
		s.statements.remove("")
		s.portals.remove("")
		if end := strings.IndexByte(src.SQL, ';'); end >= 0 && strings.TrimSpace(src.SQL[end+1:]) != "" && src.unreadable == nil {
			if spans := sqltext.Split(src.SQL, src.BackslashEscapes); len(spans) > 1 {
				return s.script(src, spans)
			}
		}
		return s.single(src)
	})
}

// simple runs the handler of a message that is answered with ReadyForQuery. The handler reports whether
// the server's own will reach the client.
func (s *session) simple(handle func() (answered bool, err error)) error {
	s.leaveBound()
	if s.conn.Unsynced() {
		if err := s.await(); err != nil { // after a failure the server ignores this message too
			return untilSync(err)
		}
	}
	answered, err := handle()
	switch {
	case err != nil && !errors.Is(err, errFailed):
		return err
	case err != nil || !answered:
		return s.ready()
	}
	s.endBatch()
	return nil
}

func (s *session) single(src *source) (answered bool, err error) {
	if src.room != nil {
		s.spare = &src.room.execution
	}
	e, err := s.judge(request{source: src})
	if s.spare = nil; err != nil {
		return false, err
	}
	reply, err := s.run(e, placeOf(src), true)
	if reply != nil && err == nil {
		s.giveBack(e)
	}
	return reply != nil && !reply.HideReady, err
}

// run sends one statement as a simple query, or refuses it. It returns the reply of one that was sent.
// whole says that it is the message at hand.
func (s *session) run(e *execution, at place, whole bool) (*wire.Reply, error) {
	var raw string
	var err error
	switch {
	case !s.permit(e, running):
	case e.executes == nil && e.decision.SQL != "":
		if raw, err = s.text(e, e.source); err == nil && e.allowed() {
			err = s.vetQuery(e, at)
		}
		whole = false
	case !whole: // an earlier statement of the script may have changed how text is read
		raw, err = s.spelt(e, e.source.SQL, e.source)
	}
	if err == nil && e.allowed() && e.executes != nil {
		err = s.exchange(e, e.executes)
	}
	if err != nil {
		return nil, err
	}
	if !e.allowed() && whole {
		return nil, s.refuseQuery(e, at)
	} else if !e.allowed() {
		return nil, s.refuse(e, at)
	}
	if err := s.release(); err != nil {
		return nil, err
	}
	edited := e.decision.Internal
	if e.executes != nil {
		edited = nil
	}
	reply := s.reply(e, at, edited)
	reply.HideReady = len(at.text) != len(e.source.SQL) || e.isScript || s.unpublished || e.changesSchema()
	if e.converts { // the server is in a transaction already, which the client does not know of
		reply.Notice = dropNotice
	}
	if whole {
		err = s.conn.Forward(reply)
	} else {
		s.ownQuery.String = raw
		err = s.conn.Send(&s.ownQuery, reply)
		s.ownQuery.String = ""
	}
	if err != nil {
		return nil, err
	}
	s.ran(e)
	return reply, s.follows(e, reply)
}

// FunctionCall judges the fast-path call of a function as the SQL call that it stands for.
func (s *session) FunctionCall(oid uint32) error {
	return s.simple(func() (bool, error) {
		if err := s.refresh(); err != nil {
			return false, err
		}
		if s.snapshot().Schema().Function(oid) == nil {
			if err := s.refreshCatalog(); err != nil {
				return false, err
			}
		}
		src := &source{}
		src.SQL = s.callOf(oid)
		e, err := s.judge(request{source: src})
		if err != nil {
			return false, err
		}
		if src.SQL == "" || e.statement.Undefined != nil {
			e.statement = opaque("function " + strconv.FormatUint(uint64(oid), 10) + " is not in the catalog")
			if err := s.decide(e, running); err != nil {
				return false, err
			}
		}
		reply, err := s.run(e, placeOf(src), true)
		return reply != nil && !reply.HideReady, err
	})
}

func (s *session) callOf(oid uint32) string {
	live := s.snapshot().Schema()
	function := live.Function(oid)
	if function == nil {
		return ""
	}
	arguments := make([]string, len(function.Inputs))
	for i, input := range function.Inputs {
		arguments[i] = "NULL"
		if t := live.Type(input.Type); t != nil {
			arguments[i] += "::" + sqltext.Quote(t.Namespace) + "." + sqltext.Quote(t.Name)
		}
		if function.Variadic && i == len(arguments)-1 {
			arguments[i] = "VARIADIC " + arguments[i]
		}
	}
	return "SELECT " + sqltext.Quote(function.Namespace) + "." + sqltext.Quote(function.Name) + "(" + strings.Join(arguments, ", ") + ")"
}

// Oversized denies a statement that was too large to keep, in observe mode too.
func (s *session) Oversized(messageType byte) error {
	refuse := func() error {
		e := s.newExecution(&source{}, opaque(""))
		e.decision = enforce.Decision{Purpose: s.config.Policy.PurposeOf(e.claim), Denial: &enforce.Denial{
			Reason:  enforce.LimitExceeded,
			Message: "the statement is larger than " + strconv.FormatInt(s.config.Limits.StatementBytes, 10) + " bytes, or found no room beside other large ones",
			Hint:    "Split the statement, send the data with COPY or as parameters, or raise limits.statement_size in the configuration.",
		}}
		return s.refuse(e, place{})
	}
	if messageType == 'Q' {
		return s.simple(func() (bool, error) { return false, refuse() })
	}
	s.leaveBound()
	delete(s.statements.entries, "")
	return refuse()
}
