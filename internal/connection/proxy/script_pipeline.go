package proxy

import (
	"cmp"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// scriptPipeline sends a script's statements one by one without waiting for them, as one batch. That takes a script
// which lies within one transaction: queries, writes and SETs, perhaps after a BEGIN and before a COMMIT or ROLLBACK.
type scriptPipeline struct {
	server  *backend
	decider *decider
	sender  *sender
	tracker *tracker
	audit   *auditor
}

// scriptOutline is what a script consists of.
type scriptOutline struct {
	fitsPipeline       bool
	begins, ends       bool // its first statement is BEGIN; its last is COMMIT or ROLLBACK
	assignsBeforeQuery bool // so it cannot be forwarded whole
}

func (p *scriptPipeline) outline(s *script) (o scriptOutline, err error) {
	const usual = traits.Plannable | traits.Writes | traits.LateBound | traits.Inert | traits.Sets | traits.ChangesSettings
	assigns := false
	for i, piece := range s.pieces {
		// The state may be out of date, so the piece must not keep the types that this analysis finds.
		trial := source{Source: piece.Source}
		statement, err := p.decider.analysis(&trial)
		if err != nil {
			return scriptOutline{}, err
		}
		set, command := statement.Internal.Traits, statement.Internal.Command
		switch {
		case command.Verb == traits.Begin && i == 0 && isPlain(piece.SQL):
			o.begins = true
		case (command.Verb == traits.Commit || command.Verb == traits.Rollback) && i == len(s.pieces)-1 && !command.Chain && !command.Prepares:
			o.ends = true
		case command.Verb != traits.None || set&^usual != 0 || !set.Has(traits.Plannable|traits.Sets) || statement.Opaque != "" || statement.Undefined != nil:
			return scriptOutline{}, nil
		}
		o.assignsBeforeQuery = o.assignsBeforeQuery || assigns && !set.Has(traits.Inert)
		assigns = assigns || assignmentsOf(&trial, nil) != nil
	}
	o.fitsPipeline = true
	return o, nil
}

// run sends a script that fits. It reports false, and has sent nothing, if the session's transaction does not.
func (p *scriptPipeline) run(s *script, o scriptOutline) (sent bool, err error) {
	server := p.server
	if err := cmp.Or(server.conn.Drain(), p.decider.history.forgetEnded()); err != nil {
		return false, err
	}
	status := server.conn.TxStatus()
	isImplicit := status == idle && !o.begins
	if server.midBatch || status == aborted || isImplicit && o.ends {
		return false, nil
	}
	p.decider.state.noteAnswers()
	if err := server.endHiddenTransaction(); err != nil {
		return false, err
	}
	if server.midBatch = true; isImplicit {
		server.inBlock, err = true, server.runHidden("BEGIN", nil, nil)
	}
	for i := 0; i < len(s.pieces) && err == nil; i++ {
		err = p.send(s.pieces[i], place{s.whole.SQL, s.spans[i].Start}, i == len(s.pieces)-1)
		s.pieces[i] = nil
	}
	if err = p.sender.reportCancel(err); untilSync(err) != nil {
		return true, err
	}
	end := "COMMIT" // which rolls back after a failure
	if err != nil {
		end = "ROLLBACK"
	}
	server.hiddenUnsynced = false
	if err := server.conn.Send(&pgproto3.Sync{}, hiddenReply); err != nil || !isImplicit {
		return true, err
	}
	return true, p.tracker.endOwnTransaction(end)
}

// send sends one statement, so that its failure makes the server skip everything up to the next Sync.
func (p *scriptPipeline) send(piece *source, at place, isLast bool) error {
	e, err := p.decider.decide(request{source: piece})
	if err != nil {
		return err
	}
	// A BEGIN that fails leaves no aborted transaction, so it goes as extended messages.
	if e.command().Verb == traits.Begin && e.isAllowed() && p.audit.permit(e, running) {
		defer p.tracker.noteRun(e)
		return p.server.runHidden(piece.SQL, nil, &wire.Reply{})
	}
	switch reply, err := p.sender.sendQuery(e, at, false); {
	case reply == nil:
		return cmp.Or(err, errFailed)
	case err != nil || isLast:
		return err
	}
	// The server goes on after a simple query has failed. This Parse then fails too, and takes no snapshot otherwise.
	return cmp.Or(
		p.server.parseHidden("SHOW server_version", nil, &wire.Reply{Hide: true, Error: dropIfAborted}),
		p.server.closeHidden(statementKind, ownName),
	)
}

func dropIfAborted(response *pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
	const inFailedTransaction = "25P02"
	if response.Code == inFailedTransaction {
		return nil
	}
	return response
}
