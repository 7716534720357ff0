package proxy

import (
	"cmp"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// decider analyses a statement and asks enforce about it, in the state in which the server will run it.
type decider struct {
	server     *backend
	client     *client
	live       *livePolicy
	state      *serverState
	shapes     *shapes
	statements *preparedStatements
	cursors    *cursors
	commit     *pendingCommit
	history    *history
	grants     *grants
	replica    *replicaCheck
	consents   *consentLookup
	order      *sequence
	latency    prometheus.Histogram

	decisions     uint       // counts those at the running stage, to time a sample
	inlineRefused bool       // the last lookup for a query with an inline consent check has denied it
	spare         *execution // memory for the next execution
}

// stage is how far a statement is about to go.
type stage uint8

const (
	running stage = iota
	// parsing: it is only parsed, so consent is not looked up and most denials wait for its execution.
	parsing
)

// request is a statement to decide on.
type request struct {
	source         *source
	stage          stage
	ignoresCommand bool       // as in execution
	bind           *wire.Bind // its parameters, if they are at hand
	mayCheckInline bool       // it may check a subject's consent itself
}

func (d *decider) newExecution(src *source, statement *analyze.Statement) *execution {
	e, state := d.spare, d.state
	if d.spare = nil; e == nil {
		e = new(execution)
	}
	*e = execution{
		source: src, statement: statement, env: state.env, analysedIn: state.env, config: d.client.config, claim: state.claim(),
		serial: d.order.next(), epoch: state.epoch,
	}
	return e
}

// analysis returns a source's analysis in the state last read.
func (d *decider) analysis(src *source) (*analyze.Statement, error) {
	return d.shapes.ofSource(d.state.env, src)
}

// inertWords start the statements that may need no state for their decision. Asking the server before one of
// them would take the transaction's snapshot too early, or fail in an aborted transaction.
var inertWords = []string{
	"set", "reset", "show", "begin", "start", "commit", "end", "rollback", "abort", "savepoint", "release",
	"discard", "deallocate", "close", "lock", "listen", "unlisten", "notify", "checkpoint", "prepare",
}

// needsState reports whether the decision on a statement depends on the session's state. If not, src is analysed.
func (d *decider) needsState(src *source) (bool, error) {
	if word := sqltext.FirstWord(src.SQL); !slices.Contains(inertWords, word) && (word != "" || sqltext.Split(src.SQL, false) != nil) {
		return true, nil
	}
	statement, err := d.analysis(src)
	if err != nil {
		return false, err
	}
	set := statement.Internal.Traits
	return !set.Has(traits.Inert) || d.commit.runsCode() && set.Has(traits.ChangesNames) || set.Has(d.commit.cursorFilter), nil
}

// refreshFor brings the state up to date, if a statement needs it.
func (d *decider) refreshFor(src *source) error {
	if d.state.isCurrent() {
		return nil
	}
	if needed, err := d.needsState(src); !needed {
		return err
	}
	if err := d.wantFactsOf(src); err != nil {
		return err
	}
	return d.state.refresh()
}

// foreseeFor precedes the decision on an extended message. A batch that starts with set_config needs no wait for the
// values that it is about to replace.
func (d *decider) foreseeFor(src *source) error {
	if d.server.midBatch || d.state.isCurrent() || sqltext.FirstWord(src.SQL) != "select" || readAssignments(src, nil) == nil {
		return nil
	}
	d.state.noteAnswers()
	foreseen, err := d.state.foresee()
	d.server.hiddenUnsynced = d.server.hiddenUnsynced && !foreseen // the guard can share a SELECT's transaction
	return err
}

// decide returns the execution of a statement, with its decision.
func (d *decider) decide(r request) (*execution, error) {
	if r.stage == running {
		if d.decisions++; d.decisions%timedEvery == 1 {
			defer func(start time.Time) { d.latency.Observe(time.Since(start).Seconds()) }(time.Now())
		}
	}
	d.state.noteAnswers()
	if err := d.history.forgetEnded(); err != nil {
		return nil, err
	}
	if e, err := d.decideMigration(r); e != nil || err != nil {
		return e, err
	}
	checks := d.state.schema.catalog.checks
	if err := d.refreshFor(r.source); err != nil {
		return nil, err
	}
	e, err := d.decideSettled(&r, checks)
	if err == nil {
		err = d.discardOldPlans(e)
	}
	if err != nil {
		return nil, err
	}
	if isPassing(e.statement) {
		readsOf(e.statement).Release()
	}
	if r.source.parsedAt == 0 {
		r.source.parsedAt = schema.Now()
	}
	if e.isAllowed() && r.stage == running {
		d.denyUnknownPurpose(e, r.bind)
		e.assignments = assignmentsOf(r.source, r.bind)
	}
	if e.isAllowed() && r.stage == running && e.command().Verb == traits.Fetch {
		err = d.decideFetch(e)
	}
	return e, err
}

// mostAttempts bounds the decisions on one statement while the catalog keeps changing.
const mostAttempts = 8

// decideSettled decides again as long as that shows the catalog or the state to be out of date.
func (d *decider) decideSettled(r *request, checks int) (*execution, error) {
	known := &d.state.schema.catalog
	for attempt := 1; ; attempt++ {
		e, err := d.analyseLatest(*r, checks)
		if err != nil {
			return nil, err
		}
		if e.command().Verb == traits.Prepare {
			r.stage = parsing
		}
		// Loading may have brought other namespaces, or have failed.
		if (known.checks != checks || known.needsSurvey) && d.state.needsReading() && attempt < mostAttempts {
			if needed, err := d.needsState(r.source); needed || err != nil {
				if err := cmp.Or(err, d.state.refresh()); err != nil {
					return nil, err
				}
				continue
			}
		}
		decided := false
		if r.mayCheckInline {
			decided, err = d.decideWithInlineCheck(e)
		}
		if !decided {
			err = d.applyPolicyEarly(e, r.stage)
		}
		if err != nil || e.outdated == nil || attempt >= mostAttempts {
			return e, err
		}
		e.outdated.KeepFor(overlayLife)
		if _, err := known.load(wanted{Missing: e.outdated.Missing(), keepFor: overlayLife}); err != nil {
			return nil, err
		}
	}
}

// analyseLatest is analyse, repeated where a newer catalog might know more. checks is the session's count of checks
// when the statement arrived.
func (d *decider) analyseLatest(r request, checks int) (*execution, error) {
	known := &d.state.schema.catalog
	e, err := d.analyse(r)
	if err != nil || !e.statement.Internal.Traits.Has(traits.Stale) {
		return e, err
	}
	if err := d.state.refreshCatalog(known.checks != checks); err != nil {
		return nil, err
	}
	if e, err = d.analyse(r); err != nil || e.statement.Opaque == "" || d.client.rule.Observe {
		return e, err
	}
	if locked := readsOf(e.statement).Locked(); locked != nil {
		if err := known.loadLocked(locked, d.state.settings.user); err != nil {
			return nil, err
		}
		return d.analyse(r)
	}
	return e, nil
}

func (d *decider) discardOldPlans(e *execution) error {
	if known := &d.state.schema.catalog; e.isAllowed() && known.mayUseOldPlan(e) {
		return known.discardPlans()
	}
	return nil
}

// analyse returns the execution of a request, as yet without a decision.
func (d *decider) analyse(r request) (*execution, error) {
	statement, err := d.analysis(r.source)
	if err != nil {
		return nil, err
	}
	e := d.newExecution(r.source, statement)
	e.ignoresCommand = r.ignoresCommand
	if command := e.command(); command.Verb == traits.Execute && (r.stage == running || d.statements.has(command.Name)) {
		if e.executes, err = d.statements.lookUp(command.Name); err != nil {
			return nil, err
		}
		if e.executes == nil {
			return e, d.handleUnknownName(e, statementKind, command.Name)
		}
		combined := r.source.Source
		combined.Executes = &e.executes.source.Source
		if e.statement, _, err = d.shapes.of(d.state.env, combined); err != nil {
			return nil, err
		}
	}
	e.matchEntry(e.executes)
	return e, d.history.check(e)
}

// preparedNamed returns the prepared statement that the server has under a name, or nil.
func (d *decider) preparedNamed(name string) (*prepared, error) {
	p, err := d.statements.lookUp(name)
	if err != nil || !d.state.schema.ranOpaque || d.state.isCurrent() || name == "" {
		return p, err
	}
	// Dynamic SQL may have prepared it anew, which a refresh finds out.
	if p != nil {
		if needed, err := d.needsState(p.source); err != nil || !needed && d.server.conn.TxStatus() != idle {
			return p, err
		}
	}
	if err := d.state.refresh(); err != nil {
		return nil, err
	}
	return d.statements.lookUp(name)
}

// decideUnknown returns the execution for a message that names a statement or portal which the proxy does not know.
func (d *decider) decideUnknown(kind byte, name string) (*execution, error) {
	if err := d.state.refresh(); err != nil {
		return nil, err
	}
	e := d.newExecution(&source{}, &analyze.Statement{})
	return e, d.handleUnknownName(e, kind, name)
}

// handleUnknownName makes it safe to send a statement that uses an unknown prepared statement or portal. Code that
// was not analysed may have made one, which only a client that may run such code gets to use. For any other
// client the name is closed first, and the server then says itself that it does not exist.
func (d *decider) handleUnknownName(e *execution, kind byte, name string) error {
	if d.state.forwardsOpaque() {
		e.statement = opaque("it was prepared or opened by code that was not analysed")
		return nil
	}
	return d.server.closeHidden(kind, d.state.encode(name))
}

// denyOversized returns the execution for a statement that was too large to keep.
func (d *decider) denyOversized() *execution {
	e := d.newExecution(&source{}, opaque(""))
	e.decision = enforce.Decision{Purpose: e.config.Policy.PurposeOf(e.claim), Denial: oversized(e.config.Limits.StatementBytes)}
	return e
}

// askPolicy returns what enforce says about an execution.
func (d *decider) askPolicy(e *execution, consents enforce.Consents) enforce.Decision {
	claim := e.claim
	claim.Internal.FilterChecksConsent = e.filterChecksConsent
	decision := d.client.config.Policy.Decide(d.server.conn.Context(), claim, e.statement, consents)
	// Planning a filter looks up more, in the snapshot that the analysis was made in.
	reads := readsOf(e.statement)
	if reads == nil || !reads.Missing().Any() && (e.isFromCursor || reads.HoldIn(d.state.schema.catalog.latest.Load().Schema())) {
		return decision
	}
	e.outdated = reads
	e.markOpaque("the definitions that it depends on keep changing")
	return d.askPolicy(e, consents)
}

// applyPolicy sets an execution's decision, and makes sure that the role may read what a rewritten text does.
func (d *decider) applyPolicy(e *execution, at stage) error {
	if at == parsing {
		return d.applyPolicyWith(e, at, assumedConsent{})
	}
	return d.applyPolicyWith(e, at, d.consents)
}

func (d *decider) applyPolicyWith(e *execution, at stage, consents enforce.Consents) error {
	e.decision = d.askPolicy(e, consents)
	return d.completeDecision(e, at, consents)
}

// completeDecision is the part of applyPolicy that follows askPolicy.
func (d *decider) completeDecision(e *execution, at stage, consents enforce.Consents) error {
	// The analysis and the rewrite may be those of a text with other constants.
	if shared := e.decision.Internal; shared != nil {
		if own := d.shapes.instantiate(shared, e.statement, e.source); own != nil {
			e.decision.SQL, e.decision.Internal = own.Text, own
		} else {
			statement, err := d.shapes.exact(e.analysedIn, e.source.Source)
			if err != nil {
				return err
			}
			e.statement = statement
			e.decision = d.askPolicy(e, consents)
		}
	}
	d.shapes.reweigh(e.source.entry)
	if denial := d.encodingDenial(e); denial != nil {
		e.deny(denial)
		return nil
	}
	if e.isAllowed() && !d.client.rule.Observe {
		if err := d.grants.ensure(e, at); err != nil {
			return err
		}
	}
	if at == parsing && !e.isAllowed() && isHarmlessToParse(e.statement) {
		e.decision = enforce.Decision{Purpose: e.decision.Purpose}
	}
	return nil
}

// isHarmlessToParse reports whether a denial can wait for the execution. Parsing runs nothing, unless a domain
// checks a literal, or the text is not understood.
func isHarmlessToParse(statement *analyze.Statement) bool {
	facts := &statement.Internal
	understood := facts.Limit == nil && !facts.Syntax && statement.Undefined == nil && facts.Snapshot != nil
	return understood && !facts.Traits.Has(traits.RunsAtParse|traits.ReadsAudit|traits.ReadsStore|traits.AltersStore)
}

// encodingDenial returns the denial for an execution under a client_encoding that the proxy cannot read, or nil.
func (d *decider) encodingDenial(e *execution) *enforce.Denial {
	if e.source.unreadable != nil || e.statement.Internal.Traits.Has(traits.Inert) || d.state.settings.encoding == "UTF8" {
		return e.source.unreadable
	}
	if current := d.state.clientEncoding(); !current.readable {
		return current.denial()
	}
	return nil
}

// denyUnknownPurpose refuses a statement that sets an unknown purpose, as PostgreSQL does with its own settings.
func (d *decider) denyUnknownPurpose(e *execution, bind *wire.Bind) {
	text := func(operand traits.Operand) string {
		if operand.Parameter == 0 || bind == nil {
			return operand.Literal
		}
		value, _ := bind.Parameter(operand.Parameter - 1)
		return string(value)
	}
	policy := d.live.config.Load().Policy
	for _, setting := range e.statement.Internal.Settings {
		if value := text(setting.Value); value != "" && sqltext.Lower(text(setting.Name)) == purposeSetting && policy.Purpose(value) == nil {
			e.decision = enforce.Decision{Denial: policy.UnknownPurpose()}
		}
	}
}
