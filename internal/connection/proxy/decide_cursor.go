package proxy

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// A cursor or portal is decided on again at each fetch, under the state in force then. Its plan is fixed, so
// where it would now need another row filter, it is denied.

// decideFetch decides on a FETCH or MOVE by what its cursor reads.
func (d *decider) decideFetch(e *execution) error {
	name := e.command().Name
	candidates, err := d.cursors.candidates(name)
	if err != nil {
		return err
	}
	if candidates == nil {
		return d.handleUnknownName(e, portalKind, name)
	}
	return d.decideResumed(e, candidates)
}

// needsNoNewDecision reports whether a portal only controls the session, and so may run in any state.
func (d *decider) needsNoNewDecision(portal *execution) bool {
	return portal.statement.Internal.Traits.Has(traits.Inert) && portal.isAllowed() && d.history.conflict(portal) == ""
}

// resume returns an execution of a portal in the current state. It has the portal's old decision until decideResumed.
func (d *decider) resume(portal *execution) (*execution, error) {
	if err := cmp.Or(d.history.forgetEnded(), d.state.refresh()); err != nil {
		return nil, err
	}
	e := d.newExecution(portal.source, portal.statement)
	e.decision, e.inlineCheck, e.analysedIn = portal.decision, portal.inlineCheck, portal.analysedIn
	e.ignoresCommand = portal.ignoresCommand || portal.cursor.started
	return e, nil
}

// decideResumed decides again on the cursors that an execution may fetch from. It denies the execution if one of
// them is denied, and otherwise adds them to its others.
func (d *decider) decideResumed(e *execution, cursors []*execution) error {
	for _, cursor := range cursors {
		runs, err := d.decideAgain(cursor)
		if err != nil {
			return err
		}
		for _, run := range runs {
			if !run.isAllowed() {
				e.statement, e.decision = run.statement, run.decision
				return nil
			}
		}
		e.others = append(e.others, runs...)
	}
	e.adoptEntry()
	return nil
}

// decideAgain returns all that a fetch from a cursor may run, each with its decision.
func (d *decider) decideAgain(cursor *execution) ([]*execution, error) {
	runs, err := d.analyseAgain(cursor)
	if err != nil {
		return nil, err
	}
	for _, run := range runs {
		run.filterChecksConsent = cursor.filterChecksConsent
		if reason := d.history.conflict(run); reason != "" && !d.state.mayRunUnanalysed(run) {
			run.markOpaque(reason)
		} else {
			run.mayExceedAnalysis = reason != ""
		}
		if err := d.applyPolicy(run, running); err != nil {
			return nil, err
		}
		changed := run.decision.SQL != cursor.decision.SQL && (run.decision.SQL != cursor.waivedSQL || !d.client.rule.Observe) || run.claim.Subject != cursor.claim.Subject
		if run.isAllowed() && changed && (run.isFilteredOrMasked() || run.trustsSubjectSetting()) {
			run.deny(cursorOfAnother(run))
		} else if err := cmp.Or(d.recheckAfterSet(run, cursor), d.discardOldPlans(run)); err != nil {
			return nil, err
		}
	}
	for _, other := range cursor.others {
		more, err := d.decideAgain(other)
		if err != nil {
			return nil, err
		}
		runs = append(runs, more...)
	}
	return runs, nil
}

// analyseAgain returns an execution with a cursor's first analysis. If the state has changed, it adds one with a
// new analysis: the cursor's functions run as they are now, and its columns may have been classified since.
func (d *decider) analyseAgain(cursor *execution) ([]*execution, error) {
	facts := &cursor.statement.Internal
	same := d.newExecution(cursor.source, cursor.statement)
	same.analysedIn, same.ignoresCommand = cursor.analysedIn, true
	same.matchEntry(cursor.executes)
	if facts.Traits.Has(traits.LateBound) && !samePath(cursor.env, d.state.env) {
		same.markOpaque("the search_path or role has changed since it was opened, and its code resolves names as it runs")
	}
	if cursor.cursor.mayBeReplaced {
		same.markOpaque("code that was not analysed has run since it was opened, and may have replaced it")
	}
	isSame, err := d.hasSameCatalog(cursor)
	if err != nil {
		return nil, err
	}
	same.isFromCursor = true
	if cursor.env == d.state.env && isSame || cursor.executes != nil || facts.Snapshot == nil {
		return []*execution{same}, nil
	}
	statement, err := d.settledAnalysis(cursor.source)
	if err != nil {
		return nil, err
	}
	newer := d.newExecution(cursor.source, statement)
	newer.ignoresCommand = true
	newer.matchEntry(nil)
	isPlanned := cursor.cursor.started || facts.Traits.Has(traits.Plannable)
	isLost := func(function uint32) bool { return !slices.Contains(statement.Internal.Functions, function) }
	if isPlanned && slices.ContainsFunc(facts.Functions, isLost) {
		newer.markOpaque("its text no longer leads to a function that it calls, which may have changed since it was opened")
	}
	if newer.statement.Undefined != nil && isPlanned && !facts.Traits.Has(traits.LateBound) {
		return []*execution{same}, nil // the plan no longer needs the missing name
	}
	return []*execution{same, newer}, nil
}

func (d *decider) hasSameCatalog(cursor *execution) (bool, error) {
	own, _, err := d.shapes.catalog.current()
	return err == nil && useIfHolds(cursor.statement, own), err
}

// settledAnalysis is analysis, in a state that has been read again if loading the catalog has shown a need.
func (d *decider) settledAnalysis(src *source) (*analyze.Statement, error) {
	statement, err := d.analysis(src)
	if err != nil || !d.state.needsReading() {
		return statement, err
	}
	if err := d.state.refresh(); err != nil {
		return nil, err
	}
	return d.analysis(src)
}

// recheckAfterSet repeats the prechecks of a cursor's row filter after a SET, or denies the fetch. Under the new
// setting a condition could fail on a hidden row, and its error would reveal that row.
func (d *decider) recheckAfterSet(run, cursor *execution) error {
	filter, env := run.decision.Internal, d.state.env
	isMaterialized := cursor.cursor.hold && d.commit.cursorFilter == 0
	switch {
	case !run.isAllowed() || d.order.lastSet <= cursor.serial || isMaterialized || !run.filterDependsOn().Has(traits.Sets):
		return nil
	case filter.Hoists || !samePath(cursor.env, env) || !readsOf(cursor.statement).HoldIn(d.state.schema.catalog.schema()) || !isPlain(filter.Recheck):
		run.deny(cursorBeforeSet(run))
		return nil
	case d.client.rule.Observe:
		return nil
	}
	_, err := d.server.query(filter.Recheck)
	return err
}
