package proxy

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/rewrite"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// execution is one run of a statement, as it was judged.
type execution struct {
	source     *source
	statement  *analyze.Statement
	env        *analyze.Session
	analysedIn *analyze.Session // an earlier env, for a portal or cursor
	config     *config.Config
	claim      enforce.Claim
	decision   enforce.Decision
	// isBody is set where the source is a PREPARE that stands for the statement it has prepared.
	isBody bool
	// isScript is set where the source is a whole query string of several statements.
	isScript bool
	// converts is set for a BEGIN that takes over the transaction which the proxy has opened for a script.
	converts bool
	// unsure is set where it may do more than its analysis says, and runs only because its purpose is unrestricted.
	unsure bool
	// executes is the prepared statement that an EXECUTE runs.
	executes *prepared
	// others is what else it may run: the cursor of a FETCH, or its own text under a newer catalog.
	others []*execution
	// gate is the text to send in place of the decision's, where it checks the consent itself.
	gate   *rewrite.Result
	epoch  int
	answer *wire.Reply // to each of its extended messages, once made

	// For a portal or cursor:
	serial   int
	started  bool
	hold     bool
	replaced bool // possibly, by dynamic SQL
}

func (e *execution) command() traits.Command {
	if e.isBody {
		return traits.Command{}
	}
	return e.statement.Internal.Command
}

// defines reports whether it only prepares a statement, without running any of it.
func (e *execution) defines() bool {
	return e.command().Verb == traits.Prepare && !e.statement.Internal.Traits.Has(traits.RunsAtParse)
}

func (e *execution) changesSchema() bool {
	return e.statement.Internal.Traits.Has(traits.ChangesSchema) || slices.ContainsFunc(e.others, (*execution).changesSchema)
}

// edited returns the text that the server is to run, or nil for the client's own.
func (e *execution) edited() *rewrite.Result { return cmp.Or(e.gate, e.decision.Internal) }

func (e *execution) allowed() bool { return e.decision.Denial == nil }

func (s *session) newExecution(src *source, statement *analyze.Statement) *execution {
	s.serial++
	e := s.spare
	if s.spare = nil; e == nil {
		e = new(execution)
	}
	*e = execution{source: src, statement: statement, env: s.lastEnv, analysedIn: s.lastEnv, config: s.config, claim: s.claim(), serial: s.serial, epoch: s.epoch}
	return e
}

// stage is how far a statement is about to go.
type stage uint8

const (
	running stage = iota
	// parsing: it is only parsed, so consent is not looked up and most denials wait for its execution.
	parsing
)

// request is a statement to judge.
type request struct {
	source *source
	stage  stage
	isBody bool
	bind   *wire.Bind // its parameters, if they are at hand
	gated  bool       // it may check a subject's consent itself
}

// inertWords start the statements that need no state to be judged. Asking the server before one of them
// would take the transaction's snapshot too early, or fail in an aborted transaction.
var inertWords = []string{
	"set", "reset", "show", "begin", "start", "commit", "end", "rollback", "abort", "savepoint", "release",
	"discard", "deallocate", "close", "lock", "listen", "unlisten", "notify", "checkpoint", "prepare",
}

func (s *session) needsState(src *source) bool {
	if word := sqltext.FirstWord(src.SQL); !slices.Contains(inertWords, word) && (word != "" || sqltext.Split(src.SQL, false) != nil) {
		return true
	}
	facts := &s.analysis(src).Internal
	return !facts.Traits.Has(traits.Inert) || s.commitRunsCode() && facts.Traits.Has(traits.ChangesNames) || facts.Traits.Has(s.holdsFilter)
}

// judge decides on a statement in the state in which the server will run it.
func (s *session) judge(r request) (*execution, error) {
	if r.stage == running {
		if s.judged++; s.judged%timedEvery == 1 {
			defer func(start time.Time) { s.proxy.metrics.latency.Observe(time.Since(start).Seconds()) }(time.Now())
		}
	}
	if err := s.noticeIdle(); err != nil {
		return nil, err
	}
	if !s.current() && s.needsState(r.source) {
		if err := s.refresh(); err != nil {
			return nil, err
		}
	}
	e, err := s.analyse(r)
	if err == nil && e.statement.Internal.Traits.Has(traits.Stale) {
		if err = s.refreshCatalog(); err == nil {
			e, err = s.analyse(r)
		}
	}
	if err != nil {
		return nil, err
	}
	if e.command().Verb == traits.Prepare {
		r.stage = parsing
	}
	decided := false
	if r.gated {
		decided, err = s.decideWithGate(e)
	}
	if !decided {
		err = s.decide(e, r.stage)
	}
	if err != nil {
		return nil, err
	}
	if e.allowed() && r.stage == running {
		s.checkClaims(e, r.bind)
	}
	if e.allowed() && r.stage == running && e.command().Verb == traits.Fetch {
		err = s.judgeCursor(e)
	}
	return e, err
}

// analyse finds what a request would run.
func (s *session) analyse(r request) (*execution, error) {
	e := s.newExecution(r.source, s.analysis(r.source))
	e.isBody = r.isBody
	command := e.command()
	if command.Verb == traits.Execute && (r.stage == running || s.statements.entries[command.Name] != nil) {
		target, err := s.statements.get(s, command.Name)
		if err != nil {
			return nil, err
		}
		if target == nil {
			return e, s.unknownName(e, 'S', command.Name)
		}
		combined := r.source.Source
		combined.Executes = &target.source.Source
		e.executes = target
		e.statement, _ = s.shapes.of(s.lastEnv, combined)
	}
	return e, s.heedHistory(e)
}

// unknownName handles a prepared statement ('S') or portal ('P') that the proxy does not know. Code that
// was not analysed may have made one, which only a purpose that may run such code gets to use. For any
// other the name is closed first, and the server then says itself that it does not exist.
func (s *session) unknownName(e *execution, kind byte, name string) error {
	if s.unrestricted() || s.rule.Observe {
		e.statement = opaque("it was prepared or opened by code that was not analysed")
		return nil
	}
	s.asked = true
	return s.conn.Send(&pgproto3.Close{ObjectType: kind, Name: s.encodeOwn(name)}, unseen)
}

// decide asks enforce, and sees to it that the role may read what a rewritten text does.
func (s *session) decide(e *execution, at stage) error {
	if at == parsing {
		return s.decideBy(e, at, assumedConsent{})
	}
	return s.decideBy(e, at, lookup{s})
}

func (s *session) decideBy(e *execution, at stage, consents enforce.Consents) error {
	e.decision = s.config.Policy.Decide(s.conn.Context(), e.claim, e.statement, consents)
	if shared := e.decision.Internal; shared != nil {
		if own := s.shapes.fit(shared, e.statement, e.source); own != nil {
			e.decision.SQL, e.decision.Internal = own.Text, own
		} else {
			e.statement = s.shapes.exact(e.analysedIn, e.source.Source)
			e.decision = s.config.Policy.Decide(s.conn.Context(), e.claim, e.statement, consents)
		}
	}
	s.shapes.reweigh(e.source.entry)
	facts := &e.statement.Internal
	if denial := s.unreadable(e); denial != nil {
		e.decision = enforce.Decision{Denial: denial, Purpose: e.decision.Purpose}
		return nil
	}
	if e.allowed() && !s.rule.Observe {
		if err := s.ensureGrants(e, at); err != nil {
			return err
		}
	}
	// Parsing runs nothing, unless a domain checks a literal, or the text is not understood.
	complete := facts.Limit == nil && !facts.Syntax && e.statement.Undefined == nil && facts.Snapshot != nil
	if at == parsing && !e.allowed() && complete && !facts.Traits.Has(traits.RunsAtParse|traits.ReadsAudit|traits.ReadsStore|traits.AltersStore) {
		e.decision = enforce.Decision{Purpose: e.decision.Purpose}
	}
	return nil
}

func (s *session) unreadable(e *execution) *enforce.Denial {
	if e.source.unreadable != nil || e.statement.Internal.Traits.Has(traits.Inert) || s.state.encoding == "UTF8" {
		return e.source.unreadable
	}
	if current := s.encodingNamed(s.state.encoding); !current.readable {
		return current.denial()
	}
	return nil
}

// lookup reads consents once the statements before this one have finished, as if each had been sent alone.
type lookup struct{ s *session }

func (l lookup) Standing(ctx context.Context, subject, purpose string) (enforce.Standing, error) {
	if err := l.s.conn.Drain(); err != nil {
		return enforce.Standing{}, err
	}
	standing, err := l.s.proxy.store.Standing(ctx, subject, purpose)
	if err == nil {
		l.s.proxy.lookedUp.Store(int64(time.Since(started)))
	} else if ctx.Err() == nil {
		l.s.proxy.log.Error("the consent store cannot be read", "error", err.Error())
	}
	return standing, err
}

// assumedConsent serves to find the text that a statement will probably need. Nothing runs on its word.
type assumedConsent struct{}

func (assumedConsent) Standing(context.Context, string, string) (enforce.Standing, error) {
	return everything, nil
}

var everything = enforce.Standing{Valid: []catalog.Scope{catalog.AllData}}

// checkClaims refuses an unknown purpose where it is set, as PostgreSQL does with its own settings.
func (s *session) checkClaims(e *execution, bind *wire.Bind) {
	text := func(operand traits.Operand) string {
		if operand.Parameter == 0 || bind == nil {
			return operand.Literal
		}
		value, _ := bind.Parameter(operand.Parameter - 1)
		return string(value)
	}
	policy := s.proxy.config.Load().Policy
	for _, setting := range e.statement.Internal.Settings {
		if value := text(setting.Value); value != "" && sqltext.Lower(text(setting.Name)) == purposeSetting && policy.Purpose(value) == nil {
			e.decision = enforce.Decision{Denial: policy.UnknownPurpose()}
		}
	}
}
