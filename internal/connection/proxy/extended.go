package proxy

import (
	"cmp"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// untilSync ends the handling of an extended message. After a failure the client has its error, and the
// server skips everything up to the client's Sync.
func untilSync(err error) error {
	if errors.Is(err, errFailed) {
		return nil
	}
	return err
}

// leaveBound notes a Bind that its Execute does not follow at once. Planning alone can run functions.
func (s *session) leaveBound() {
	if e := s.bound; e != nil {
		s.bound = nil
		s.noteChanges(e, e.statement.Internal.Traits&^traits.EndsTransaction)
	}
}

// Parse judges a statement only to choose its text. The decision is made anew at each Bind.
func (s *session) Parse(m *wire.Parse) error {
	s.leaveBound()
	return untilSync(s.parse(m))
}

func (s *session) parse(m *wire.Parse) error {
	name, err := s.key(m.Name)
	if err != nil {
		return err
	}
	var p *prepared
	if name == "" {
		s.hasUnnamed = true
		p, err = s.unnamed(m)
	} else {
		p = &prepared{name: name}
		p.source, err = s.read(m.Text.String(), slices.Clone(m.ParameterTypes))
	}
	if err != nil {
		return err
	}
	src, raw := p.source, ""
	e, err := s.judge(request{source: src, stage: parsing})
	if err != nil {
		return err
	}
	e = s.settle(e, parsing)
	// The text of an EXECUTE stays as it is; its prepared statement's is exchanged.
	edited := e.decision.Internal
	if s.permit(e, parsing); e.executes != nil || e.decision.SQL == "" {
		edited = nil
	} else if raw, err = s.text(e, src); err != nil {
		return err
	}
	if !e.allowed() {
		if name == "" {
			delete(s.statements.entries, name)
		}
		return s.refuse(e, placeOf(src))
	}
	if edited != nil {
		if err := s.vet(e, placeOf(src)); err != nil {
			if name == "" { // a failed Parse drops the server's
				delete(s.statements.entries, name)
			}
			return err
		}
	}
	if err := s.release(); err != nil {
		return err
	}
	p = s.holding(p, edited)
	reply := s.statements.expect(name, p, s.batch, s.portalReply(e))
	if edited == nil {
		err = s.conn.Forward(reply)
	} else {
		s.ownParse = pgproto3.Parse{Name: m.Name, Query: raw, ParameterOIDs: src.ParameterTypes}
		err = s.conn.Send(&s.ownParse, reply)
		s.ownParse = pgproto3.Parse{}
	}
	s.parsed(e)
	return err
}

// parsed notes what the checks of a domain may have changed while a text was parsed.
func (s *session) parsed(e *execution) {
	if e.statement.Internal.Traits.Has(traits.RunsAtParse) {
		s.noteChanges(e, e.statement.Internal.Traits)
		s.midBatch = true // the client's Sync may undo it
	}
}

// Bind is where a prepared statement is judged, since the server plans it here.
func (s *session) Bind(b *wire.Bind) error {
	s.leaveBound()
	return untilSync(s.bind(b))
}

func (s *session) bind(b *wire.Bind) error {
	receipts := s.conn.Receipts()
	name, err := s.key(b.Statement)
	if err != nil {
		return err
	}
	portal, err := s.key(b.Portal)
	if err != nil {
		return err
	}
	p, err := s.statementNamed(name)
	if err != nil {
		return err
	}
	var e *execution
	if p != nil {
		e, err = s.judge(request{source: p.source, isBody: p.bySQL, bind: b, gated: s.mayGate(p, portal)})
	} else {
		e, err = s.unknown('S', name)
	}
	if err != nil {
		return err
	}
	if p != nil && portal == "" {
		e = s.settle(e, running)
	}
	if s.permit(e, running) {
		if err := s.release(); err != nil {
			return err
		}
		if target := cmp.Or(e.executes, p); target != nil {
			if err := s.exchange(e, target); err != nil {
				return err
			}
		}
	}
	if !e.allowed() {
		return s.refuse(e, placeOf(e.source))
	}
	reply := s.portals.expect(portal, e, s.batch, s.portalReply(e))
	s.bound, s.boundName, s.boundAt, s.midBatch = e, portal, receipts, true
	return s.conn.Forward(reply)
}

// portalReply returns the reply to an execution's extended messages. Only a routine one is made just once,
// since nobody reads its outcome.
func (s *session) portalReply(e *execution) *wire.Reply {
	if e.executes != nil {
		return s.reply(e, placeOf(e.source), nil)
	}
	if e.answer == nil || !e.routine() {
		e.answer = s.reply(e, placeOf(e.source), e.edited())
	}
	return e.answer
}

// unknown judges a message that names a statement or portal which the proxy does not know.
func (s *session) unknown(kind byte, name string) (*execution, error) {
	if err := s.refresh(); err != nil {
		return nil, err
	}
	e := s.newExecution(&source{}, &analyze.Statement{})
	return e, s.unknownName(e, kind, name)
}

// Execute runs a portal whose Bind it came with. It judges any other anew: a consent may have been
// withdrawn meanwhile.
func (s *session) Execute(name string) error { return untilSync(s.execute(name)) }

func (s *session) execute(raw string) error {
	name, err := s.key(raw)
	if err != nil {
		return err
	}
	e := s.bound
	if e != nil && name == s.boundName && (s.conn.Receipts() == s.boundAt || e.decision.Consents == nil && e.gate == nil && s.config == s.proxy.config.Load()) {
		s.bound = nil
	} else {
		s.leaveBound()
		if e, err = s.continuation(name); err != nil {
			return err
		}
		if !e.allowed() {
			return s.refuse(e, placeOf(e.source))
		}
	}
	e.started, s.midBatch = true, true
	reply := s.portalReply(e)
	if err := s.conn.Forward(reply); err != nil {
		return err
	}
	s.ran(e)
	return s.follows(e, reply)
}

// continuation judges a portal that was bound earlier, or that is suspended.
func (s *session) continuation(name string) (*execution, error) {
	if err := s.noticeClosed(); err != nil {
		return nil, err
	}
	portals, err := s.behind(name)
	if err != nil {
		return nil, err
	}
	if portals == nil {
		return s.unknown('P', name)
	}
	portal := portals[0]
	if len(portals) == 1 && portal.statement.Internal.Traits.Has(traits.Inert) && portal.decision.Denial == nil && s.hiddenDanger(portal) == "" {
		return portal, nil
	}
	if err := cmp.Or(s.noticeIdle(), s.refresh()); err != nil {
		return nil, err
	}
	e := s.newExecution(portal.source, portal.statement)
	e.gate, e.analysedIn = portal.gate, portal.analysedIn
	e.decision, e.isBody = portal.decision, portal.isBody || portal.started
	// These find their prepared statement or cursor, and all but queries their tables, only when they start.
	if !portal.started && (!portal.statement.Internal.Traits.Has(traits.Plannable) || portal.command().Verb != traits.None) {
		now, err := s.judge(request{source: portal.source, isBody: portal.isBody})
		if err != nil {
			return nil, err
		}
		if now.allowed() && now.executes != nil && !s.rule.Observe {
			if err := s.exchange(now, now.executes); err != nil {
				return nil, err
			}
		}
		if !now.allowed() && !s.permit(now, running) {
			return now, nil
		}
		if now.executes != nil {
			portal.statement, portal.decision, portal.claim, portal.executes, portal.env = now.statement, now.decision, now.claim, now.executes, now.env
			e.statement, e.decision, e.executes = now.statement, now.decision, now.executes
		}
		portal.others = now.others
	}
	portal.started = true
	if !e.defines() {
		if err := s.resume(e, portals); err != nil {
			return nil, err
		}
	}
	s.permit(e, running)
	return e, s.release()
}

// Describe shows no data. For a statement, though, the server may parse the text again.
func (s *session) Describe(kind byte, name string) error {
	if kind != 'S' {
		return s.conn.Forward(nil)
	}
	s.leaveBound()
	return untilSync(s.describe(name))
}

func (s *session) describe(raw string) error {
	name, err := s.key(raw)
	if err != nil {
		return err
	}
	p, err := s.statementNamed(name)
	if err != nil || p == nil {
		return cmp.Or(err, s.conn.Forward(nil))
	}
	p.alone = 0
	e, err := s.judge(request{source: p.source, stage: parsing, isBody: p.bySQL})
	if err != nil {
		return err
	}
	if e = s.settle(e, parsing); s.permit(e, parsing) {
		if err := s.release(); err != nil {
			return err
		}
		if err := s.exchange(e, cmp.Or(e.executes, p)); err != nil {
			return err
		}
	}
	if !e.allowed() {
		return s.refuse(e, placeOf(p.source))
	}
	defer s.parsed(e)
	return s.conn.Forward(nil)
}

// Close mirrors the removal of a statement or portal.
func (s *session) Close(kind byte, raw string) error {
	s.leaveBound()
	name, err := s.key(raw)
	if err != nil {
		return untilSync(err)
	}
	pending := sent{&wire.Reply{}, s.batch}
	if kind == 'S' {
		s.statements.put(name, nil, pending)
	} else {
		s.portals.put(name, nil, pending)
	}
	return s.conn.Forward(pending.reply)
}

// Sync ends a batch.
func (s *session) Sync() error {
	s.leaveBound()
	if s.unpublished {
		return cmp.Or(s.conn.Forward(unseen), s.ready())
	}
	s.endBatch()
	return s.conn.Forward(nil)
}
