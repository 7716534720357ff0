package proxy

import (
	"cmp"
	"errors"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// script is a query string of several statements.
type script struct {
	*session
	whole  *source
	spans  []sqltext.Span
	pieces []*source
	// implicit is set while the proxy holds a transaction open in place of the server's implicit one.
	implicit bool
}

// script forwards a query string whole where all of it can be judged beforehand. Otherwise it sends the
// statements one by one, each judged in the state that the earlier ones leave.
func (s *session) script(whole *source, spans []sqltext.Span) (answered bool, err error) {
	c := &script{session: s, whole: whole, spans: spans, pieces: make([]*source, len(spans))}
	for i, span := range spans {
		c.pieces[i] = &source{Source: whole.Source}
		c.pieces[i].SQL = whole.SQL[span.Start:span.End]
	}
	runs, err := c.judgeAll()
	switch {
	case err != nil:
		return false, err
	case runs != nil:
		return c.forward(runs)
	}
	if refused, err := c.checkSyntax(); refused || err != nil {
		return false, err
	}
	return false, c.stepThrough()
}

// judgeAll returns the executions of a script that can be forwarded as it is, or nil.
func (c *script) judgeAll() ([]*execution, error) {
	if err := c.noticeIdle(); err != nil {
		return nil, err
	}
	runs := make([]*execution, len(c.pieces))
	unknown := false // the state, after the statements so far
	for i, piece := range c.pieces {
		if (unknown || !c.current()) && c.needsState(piece) {
			// In a transaction, asking now would come before a SET TRANSACTION or ROLLBACK of the script's.
			if err := c.conn.Drain(); err != nil || unknown || i > 0 && (c.conn.TxStatus() != idle || c.midBatch) {
				return nil, err
			}
			if err := c.refresh(); err != nil {
				return nil, err
			}
		}
		e := c.newExecution(piece, c.analysis(piece))
		facts := &e.statement.Internal
		if verb := facts.Command.Verb; verb != traits.None && verb < traits.Begin || facts.Traits.Has(traits.Stale) || c.hiddenDanger(e) != "" {
			return nil, nil
		}
		if e.decision = c.config.Policy.Decide(c.conn.Context(), e.claim, e.statement, assumedConsent{}); e.allowed() {
			c.checkClaims(e, nil)
		}
		needsConsent := e.statement.Touches != nil && e.decision.Purpose != nil && e.decision.Purpose.NeedsConsent
		if !e.allowed() || e.decision.SQL != "" || needsConsent || c.unreadable(e) != nil || facts.Traits.Has(traits.ReadsStore) {
			return nil, nil
		}
		const changes = traits.ChangesSettings | traits.MayChangeSettings | traits.ChangesSchema | traits.DropsTemporary |
			traits.OpensCursors | traits.Defers
		undoes := facts.Traits.Has(traits.EndsTransaction) && (c.settings.unsettled || c.schema.unsettled)
		unknown = unknown || facts.Traits.Has(changes) || undoes || e.statement.Opaque != "" || e.statement.Moves != nil
		if (facts.Traits.Has(traits.Defers) || c.hasDeferred || c.defers && facts.Traits.Has(traits.RunsAllDeferred)) && i < len(c.pieces)-1 { // even a SET then has to be judged by it
			return nil, nil
		}
		runs[i] = e
	}
	return runs, nil
}

func (c *script) forward(runs []*execution) (answered bool, err error) {
	if err := c.release(); err != nil {
		return false, err
	}
	reply := &wire.Reply{HideReady: c.unpublished}
	for _, e := range runs {
		c.permit(e, running)
		reply.MayCopyIn = reply.MayCopyIn || c.reply(e, placeOf(e.source), nil).MayCopyIn
		reply.HideReady = reply.HideReady || e.changesSchema()
	}
	err = c.conn.Forward(reply)
	for _, e := range runs {
		c.ran(e)
	}
	return !reply.HideReady, err
}

// checkSyntax refuses the whole script if any of it does not parse, as the server does before it runs any.
func (c *script) checkSyntax() (refused bool, err error) {
	for _, piece := range c.pieces {
		if !c.analysis(piece).Internal.Syntax {
			continue
		}
		if err := c.conn.Drain(); err != nil {
			return false, err
		}
		if c.conn.TxStatus() != aborted {
			if err := c.refresh(); err != nil {
				return false, err
			}
		}
		if c.newerGrammar() && (c.unrestricted() || c.rule.Observe) {
			return false, nil // the server may well know it
		}
		e := c.newExecution(c.whole, piece.statement)
		e.isScript, e.decision.Denial = true, c.config.Policy.Decide(c.conn.Context(), enforce.Claim{Rule: &enforce.Rule{}}, e.statement, nil).Denial
		if c.rule.Observe {
			c.lift(e)
			_, err := c.run(e, placeOf(c.whole), true)
			return true, err
		}
		return true, c.refuse(e, placeOf(c.whole))
	}
	return false, nil
}

func (c *script) stepThrough() error {
	var err error
	for i := 0; i < len(c.pieces) && err == nil; i++ {
		err = c.step(c.pieces[i], place{c.whole.SQL, c.spans[i].Start})
		c.pieces[i] = nil
	}
	if err != nil && !errors.Is(err, errFailed) {
		return err
	}
	if c.conn.Unsynced() {
		if err := c.sync(); err != nil {
			return err
		}
	}
	if err != nil {
		return c.leaveImplicit("ROLLBACK")
	}
	return c.leaveImplicit("COMMIT")
}

// step runs one statement, in the transaction that the server would give it within a query string.
func (c *script) step(piece *source, at place) error {
	if err := c.conn.Drain(); err != nil {
		return err
	}
	var command traits.Command
	if !c.needsState(piece) {
		command = piece.statement.Internal.Command
	}
	var err error
	converts := false
	switch {
	case command.Verb == traits.Begin:
		converts = c.implicit
	case command.Prepares: // it takes the transaction with it, or else ends it
		c.implicit = false
	case command.Verb == traits.Commit && !command.Chain:
		err = c.leaveImplicit("COMMIT")
	case command.Verb > traits.Begin: // in an implicit transaction, these roll back or fail
		err = c.leaveImplicit("ROLLBACK")
	case !c.implicit && (c.conn.TxStatus() == idle && !c.midBatch || c.midBatch && !c.inBlock):
		err = c.control("BEGIN")
		c.implicit, c.inBlock = true, true
	}
	if err != nil {
		return err
	}
	e, err := c.judge(request{source: piece})
	if err != nil {
		return err
	}
	e.converts = converts
	reply, err := c.run(e, at, false)
	if err := cmp.Or(err, c.conn.Drain()); err != nil {
		return err
	}
	if reply == nil || reply.Outcome() != wire.Succeeded {
		return errFailed
	}
	c.implicit = c.implicit && !converts
	c.endBatch()
	return nil
}

func (c *script) leaveImplicit(how string) error {
	if !c.implicit {
		return nil
	}
	c.implicit, c.inBlock, c.ended = false, false, true
	defer c.closeCursors()
	defer c.settings.endTransaction()
	defer c.schema.endTransaction()
	return c.control(how)
}

// control runs a transaction command of the proxy's own.
func (c *script) control(sql string) error {
	if err := c.release(); err != nil {
		return err
	}
	reply := &wire.Reply{Hide: true, HideReady: true}
	if err := cmp.Or(c.conn.Send(&pgproto3.Query{String: sql}, reply), c.conn.Drain()); err != nil {
		return err
	}
	c.batch++
	if c.midBatch = false; reply.Outcome() != wire.Succeeded {
		return errFailed
	}
	return nil
}
