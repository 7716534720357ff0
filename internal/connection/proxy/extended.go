package proxy

import (
	"cmp"
	"errors"
	"slices"

	"github.com/consentproxy/consentproxy/internal/connection/cancelable"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// extendedProtocol handles Parse, Bind, Describe, Execute, Close and Sync.
type extendedProtocol struct {
	server     *backend
	state      *serverState
	text       *textCodec
	statements *preparedStatements
	cursors    *cursors
	decider    *decider
	sender     *sender
	tracker    *tracker
	audit      *auditor

	bound  lastBind
	recent recentParses
}

// lastBind is a Bind that was the last message. An Execute that follows it at once can use its decision.
type lastBind struct {
	execution *execution // nil if the last message was something else
	portal    string
	receipts  uint64 // the connection's reads before the decision
}

// leaveBound precedes any message that does not continue the last Bind.
func (p *extendedProtocol) leaveBound() {
	if e := p.bound.execution; e != nil {
		p.bound.execution = nil
		p.tracker.notePlanned(e)
	}
}

// finish returns the error, if any, with which the handling of a message has to end the connection.
func (p *extendedProtocol) finish(err error) error {
	if err == nil {
		return nil
	}
	return untilSync(p.sender.reportCancel(err))
}

func (p *extendedProtocol) parse(m *wire.Parse) error {
	statement, err := p.readParse(m)
	if err != nil {
		return err
	}
	name, src, raw := statement.name, statement.source, ""
	var e *execution
	if err = p.decider.foreseeFor(src); err == nil {
		e, err = p.decider.decide(request{source: src, stage: parsing})
	}
	if err != nil {
		if errors.Is(err, cancelable.ErrCanceled) {
			p.noteFailedParse(name)
		}
		return err
	}
	e = p.decider.reuseEqual(e, parsing)
	edited := e.decision.Internal
	// The text of an EXECUTE stays as it is: the edits go into its prepared statement.
	if p.audit.permit(e, parsing); e.executes != nil || e.decision.SQL == "" {
		edited = nil
	} else if raw, err = p.text.encodeEdited(e, src); err != nil {
		return err
	}
	if !e.isAllowed() {
		p.noteFailedParse(name)
		return p.sender.refuse(e, placeOf(src))
	}
	if edited != nil {
		if err := p.sender.preparse(e, placeOf(src)); err != nil {
			p.noteFailedParse(name)
			return err
		}
	}
	if err := p.server.endHiddenTransaction(); err != nil {
		return err
	}
	reply := p.statements.expect(name, p.recent.withText(statement, edited), p.server.batch, p.sender.extendedReply(e))
	if edited == nil {
		err = p.server.conn.Forward(reply)
	} else {
		err = p.sender.sendParse(m.Name, raw, src.ParameterTypes, reply)
	}
	p.tracker.noteParsed(e)
	return err
}

// readParse returns the statement that a Parse would prepare.
func (p *extendedProtocol) readParse(m *wire.Parse) (*prepared, error) {
	name, err := p.text.decodeName(m.Name)
	if err != nil {
		return nil, err
	}
	if name == "" {
		p.server.mayHoldUnnamed = true
		return p.recent.read(m, p.text)
	}
	src, err := p.text.decode(m.Text.String(), slices.Clone(m.ParameterTypes))
	return &prepared{name: name, source: src}, err
}

// noteFailedParse does as PostgreSQL's exec_parse_message, which drops the unnamed statement before it parses the next.
func (p *extendedProtocol) noteFailedParse(name string) {
	if name == "" {
		p.statements.remove(name)
	}
}

func (p *extendedProtocol) refuseOversized() error {
	p.noteFailedParse("") // its name has not been read
	return p.sender.refuse(p.decider.denyOversized(), place{})
}

func (p *extendedProtocol) bind(b *wire.Bind) error {
	if err := p.audit.awaitRoom(p.server); err != nil {
		return err
	}
	receipts := p.server.conn.Receipts()
	name, err := p.text.decodeName(b.Statement)
	if err != nil {
		return err
	}
	portal, err := p.text.decodeName(b.Portal)
	if err != nil {
		return err
	}
	statement, err := p.decider.preparedNamed(name)
	if err != nil {
		return err
	}
	var e *execution
	if statement != nil {
		if err := p.decider.foreseeFor(statement.source); err != nil {
			return err
		}
		mayCheckInline := p.decider.countForInlineCheck(statement, portal)
		e, err = p.decider.decide(request{source: statement.source, ignoresCommand: statement.bySQL, bind: b, mayCheckInline: mayCheckInline})
	} else {
		e, err = p.decider.decideUnknown(statementKind, name)
	}
	if err != nil {
		return err
	}
	if statement != nil && portal == "" {
		e = p.decider.reuseEqual(e, running)
	}
	if err := p.permitAndReprepare(e, statement, running); err != nil {
		return err
	}
	if !e.isAllowed() {
		return p.sender.refuse(e, placeOf(e.source))
	}
	reply := p.cursors.portals.expect(portal, e, p.server.batch, p.sender.extendedReply(e))
	p.bound, p.server.midBatch = lastBind{e, portal, receipts}, true
	return p.server.conn.Forward(reply)
}

// permitAndReprepare applies the mode to an execution, and if it may run, gives the server the text that it needs.
// statement is nil if the proxy does not know it.
func (p *extendedProtocol) permitAndReprepare(e *execution, statement *prepared, at stage) error {
	if !p.audit.permit(e, at) {
		return nil
	}
	if err := p.server.endHiddenTransaction(); err != nil {
		return err
	}
	if target := cmp.Or(e.executes, statement); target != nil {
		return p.sender.reprepare(e, target)
	}
	return nil
}

func (p *extendedProtocol) execute(rawName string) error {
	name, err := p.text.decodeName(rawName)
	if err != nil {
		return err
	}
	e := p.bound.execution
	if p.bindStillHolds(name) {
		p.bound.execution = nil
	} else {
		p.leaveBound()
		if e, err = p.decidePortal(name); err != nil {
			return err
		}
		if !e.isAllowed() {
			return p.sender.refuse(e, placeOf(e.source))
		}
	}
	if err := p.sender.notices.send(p.sender, e); err != nil {
		return err
	}
	e.cursor.started, p.server.midBatch = true, true
	reply := p.sender.extendedReply(e)
	if err := p.server.conn.Forward(reply); err != nil {
		return err
	}
	p.tracker.noteRun(e)
	return p.tracker.noteCommand(e, reply)
}

// bindStillHolds reports whether an Execute can use the decision of the Bind before it. If it arrived only after
// that decision, a consent may have been withdrawn or the configuration reloaded in between.
func (p *extendedProtocol) bindStillHolds(portal string) bool {
	e := p.bound.execution
	if e == nil || portal != p.bound.portal {
		return false
	}
	return p.server.conn.Receipts() == p.bound.receipts || !e.reliesOnLookup() && p.state.hasLatestConfig()
}

// decidePortal decides on an Execute of a portal that was bound earlier, or that is suspended.
func (p *extendedProtocol) decidePortal(name string) (*execution, error) {
	if err := p.audit.awaitRoom(p.server); err != nil {
		return nil, err
	}
	if err := p.cursors.forgetEnded(); err != nil {
		return nil, err
	}
	candidates, err := p.cursors.candidates(name)
	if err != nil {
		return nil, err
	}
	if candidates == nil {
		return p.decider.decideUnknown(portalKind, name)
	}
	portal := candidates[0]
	if len(candidates) == 1 && p.decider.needsNoNewDecision(portal) {
		return portal, nil
	}
	e, err := p.decider.resume(portal)
	if err != nil {
		return nil, err
	}
	// EXECUTE and FETCH find their statement or cursor, and utility statements their tables, only when they start.
	if !portal.cursor.started && (!portal.statement.Internal.Traits.Has(traits.Plannable) || portal.command().Verb != traits.None) {
		now, err := p.decideAtStart(portal)
		if err != nil || !now.isAllowed() {
			return now, err
		}
		if now.executes != nil {
			portal.statement, portal.decision, portal.claim, portal.executes, portal.env = now.statement, now.decision, now.claim, now.executes, now.env
			e.statement, e.decision, e.executes = now.statement, now.decision, now.executes
		}
		portal.others = now.others
	}
	portal.cursor.started = true
	if !e.onlyPrepares() {
		if err := p.decider.decideResumed(e, candidates); err != nil {
			return nil, err
		}
	}
	p.audit.permit(e, running)
	return e, p.server.endHiddenTransaction()
}

// decideAtStart decides on a portal's text as if it were sent now.
func (p *extendedProtocol) decideAtStart(portal *execution) (*execution, error) {
	now, err := p.decider.decide(request{source: portal.source, ignoresCommand: portal.ignoresCommand})
	if err != nil {
		return nil, err
	}
	if now.isAllowed() && now.executes != nil && !now.claim.Rule.Observe {
		if err := p.sender.reprepare(now, now.executes); err != nil {
			return nil, err
		}
	}
	if !now.isAllowed() {
		p.audit.permit(now, running) // observe mode waives the denial
	}
	return now, nil
}

func (p *extendedProtocol) describePortal() error { return p.server.conn.Forward(nil) }

func (p *extendedProtocol) describeStatement(rawName string) error {
	name, err := p.text.decodeName(rawName)
	if err != nil {
		return err
	}
	statement, err := p.decider.preparedNamed(name)
	if err != nil {
		return err
	}
	if statement == nil {
		return p.server.conn.Forward(nil)
	}
	statement.standaloneRuns = 0
	e, err := p.decider.decide(request{source: statement.source, stage: parsing, ignoresCommand: statement.bySQL})
	if err != nil {
		return err
	}
	e = p.decider.reuseEqual(e, parsing)
	if err := p.permitAndReprepare(e, statement, parsing); err != nil {
		return err
	}
	if !e.isAllowed() {
		return p.sender.refuse(e, placeOf(statement.source))
	}
	defer p.tracker.noteParsed(e)
	return p.server.conn.Forward(nil)
}

func (p *extendedProtocol) close(kind byte, rawName string) error {
	name, err := p.text.decodeName(rawName)
	if err != nil {
		return err
	}
	pending := sent{&wire.Reply{}, p.server.batch}
	if kind == statementKind {
		p.statements.put(name, nil, pending)
	} else {
		p.cursors.portals.put(name, nil, pending)
	}
	return p.server.conn.Forward(pending.reply)
}

func (p *extendedProtocol) sync() error {
	if p.server.midBatch && p.server.unanswered == noWork { // it may commit what has been answered
		p.server.noteWork(otherWork)
	}
	if p.state.schema.hasUnpublishedDDL {
		return cmp.Or(p.server.conn.Forward(hiddenReply), p.tracker.sendReady())
	}
	p.tracker.endBatch()
	return p.server.conn.Forward(nil)
}
