package proxy

import (
	"log/slog"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// serverState is what the server last said about the session, its settings and its view of the schema, and
// whether that still holds. Statements only mark it as outdated; refresh then asks the server.
type serverState struct {
	server     *backend
	client     *client
	live       *livePolicy
	analyses   *analyses
	statements *preparedStatements
	commit     *pendingCommit
	log        *slog.Logger
	onNewEnv   func() // empties the caches that hold for one env only

	settings settings
	schema   schemaView
	copies   copies

	env          *analyze.Session // the state last read, in the form that the analyser takes
	envIsCurrent bool
	epoch        int       // counts the refreshes
	scrub        errorHook // for this epoch; nil during a refresh, and after one that has failed

	entryScrubs map[*enforce.StatementRule]errorHook // for this epoch
}

func (s *serverState) claim() enforce.Claim {
	return s.client.claim(s.settings.purpose, s.settings.subject)
}

// isUnrestricted reports whether the purpose last read may run what cannot be analysed.
func (s *serverState) isUnrestricted() bool {
	purpose := s.client.config.Policy.PurposeOf(s.claim())
	return purpose.Unrestricted() && s.client.rule.Allows(purpose.Name)
}

// forwardsOpaque reports whether a statement that cannot be analysed gets to the server.
func (s *serverState) forwardsOpaque() bool { return s.isUnrestricted() || s.client.rule.Observe }

// clientEncoding returns the client_encoding last read.
func (s *serverState) clientEncoding() encoding {
	return encodingBetween(s.settings.encoding, s.server.encoding)
}

// encode converts a text to the client_encoding last read.
func (s *serverState) encode(text string) string {
	raw, _ := s.clientEncoding().encode(text)
	return raw
}

// hasUncommittedChanges reports whether a rollback would change the settings or the schema.
func (s *serverState) hasUncommittedChanges() bool {
	return s.settings.uncommitted || s.schema.uncommitted
}

// isCurrent reports whether a statement can be decided on without asking the server.
func (s *serverState) isCurrent() bool { return s.envIsCurrent && !s.needsReading() }

func (s *serverState) needsReading() bool {
	// A new catalog may give the search_path another meaning.
	return s.settings.dirty || s.schema.dirty || s.schema.shared != s.live.catalog.Snapshot() || !s.hasLatestConfig()
}

func (s *serverState) hasLatestConfig() bool { return s.client.config == s.live.config.Load() }

// refresh brings the state up to date, waiting for whatever is in flight if it has to.
func (s *serverState) refresh() error {
	if s.isCurrent() {
		return nil
	}
	if s.server.midBatch {
		if foreseen, err := s.foresee(); foreseen {
			return err
		}
	}
	before := s.schema.snapshot()
	s.envIsCurrent, s.scrub, s.entryScrubs = false, nil, nil
	s.epoch++
	if s.needsReading() {
		if err := s.settings.read(s.server, &s.schema, s.live.catalog.Snapshot()); err != nil {
			return err
		}
		if err := s.readSchema(); err != nil {
			return err
		}
	}
	if before != nil && before.Schema() != s.schema.snapshot().Schema() {
		// The server keeps a cached plan when a new object merely hides one that the plan uses. It
		// would then run something other than what is analysed.
		if err := s.server.runHidden("DISCARD PLANS", nil, nil); err != nil {
			return err
		}
		if err := s.server.await(); err != nil {
			s.schema.revertTo(before) // so that the next refresh discards them
			return err
		}
	}
	s.buildEnv()
	return nil
}

// foresee is refresh without the wait, where only the purpose and the subject have changed, to values that are known.
// It sends a guard, so the messages that follow must be such as the server skips after an error.
func (s *serverState) foresee() (foreseen bool, err error) {
	settings, view := &s.settings, &s.schema
	if !s.envIsCurrent || settings.changedBeyondClaim || view.dirty || view.uncommitted || view.ranUnanalysed || view.ranOpaque ||
		view.shared != s.live.catalog.Snapshot() || !s.hasLatestConfig() {
		return false, nil
	}
	purpose, subject, ok := settings.foresight.claim(settings.encoding == "UTF8" && s.server.encoding == "UTF8")
	if !ok {
		return false, nil
	}
	s.epoch++
	s.entryScrubs, settings.purpose, settings.subject = nil, purpose, subject
	settings.freshness = freshness{uncommitted: true} // the values hold for this batch only
	err = settings.foresight.sendGuard(s.server, purpose, subject)
	s.buildEnv()
	return true, err
}

// noteAnswers takes note if the server has answered everything. It does not wait.
func (s *serverState) noteAnswers() {
	if conn := s.server.conn; conn.Drained() {
		if s.server.unanswered = noWork; s.settings.dirty && conn.Idle() {
			s.settings.foresight.noteIdle()
			s.settings.hasEndedBeyondClaim = true
		}
	}
}

// refreshCatalog reads the catalog anew, for a statement that names something unknown.
func (s *serverState) refreshCatalog() error {
	ctx := s.server.conn.Context()
	if _, err := s.live.catalog.Refresh(ctx); err != nil && ctx.Err() == nil {
		s.log.Warn("the catalog could not be read again", "error", err.Error())
	}
	if s.schema.ranUnanalysed {
		s.schema.assumeChanged()
	}
	return s.refresh()
}

// readSchema adopts the latest configuration and catalog, and adds the session's own objects and copies.
func (s *serverState) readSchema() error {
	cfg, shared := s.live.load()
	if cfg != s.client.config {
		s.client.adopt(cfg)
	}
	// Opaque code of an unrestricted purpose may have prepared, created or copied anything. That starts to
	// matter when a restricted purpose takes over.
	distrusts := s.schema.ranOpaque && !s.isAlwaysUnrestricted()
	if distrusts {
		if err := s.statements.readFromServer(s.settings.hadBackslashEscapes); err != nil {
			return err
		}
		s.schema.assumeChanged()
	}
	if err := s.schema.read(s.server, shared, s.settings.tempSchema); err != nil || s.schema.unknownBecause != "" {
		return err
	}
	current := s.schema.snapshot().Schema()
	if distrusts {
		s.copies.suspectAll(current)
		s.schema.ranOpaque = false
	}
	s.copies.locate(current, s.settings.tempSchema)
	if !s.commit.runsCode() {
		s.copies.forgetNamed()
	}
	if s.server.conn.TxStatus() == idle && !s.server.midBatch {
		s.copies.prune(current)
	}
	return nil
}

func (s *serverState) buildEnv() {
	snapshot := s.schema.snapshot()
	env := &analyze.Session{
		Catalog: snapshot, Path: s.settings.path, PathSetting: s.settings.pathSetting, User: s.settings.user,
		TempSchema: s.settings.tempSchema, HadBackslashEscapes: s.settings.hadBackslashEscapes, RestrictsViews: s.settings.restrictsViews,
		Copies: s.copies.byName(snapshot.Schema()),
	}
	if snapshot != s.schema.shared {
		env.Committed = s.schema.shared
	}
	if env = s.analyses.intern(env, s.env); env != s.env {
		s.onNewEnv()
	}
	s.env, s.envIsCurrent = env, true
	s.scrub = s.scrubber(s.claim())
	s.server.conn.SetErrorHook(s.scrub)
}

// scrubberFor returns the scrubber for the claim that an execution was decided under.
func (s *serverState) scrubberFor(e *execution) errorHook {
	switch {
	case s.scrub == nil || e.epoch != s.epoch:
		return s.scrubber(e.claim)
	case e.claim.Statement != nil:
		return s.entryScrubber(e.claim)
	}
	return s.scrub
}

// noteChanges marks as outdated whatever an execution with these traits may change. An opaque one may change anything.
func (s *serverState) noteChanges(e *execution, set traits.Set, isOpaque bool, assigned []assignment) {
	if isOpaque || set.Has(traits.ChangesSettings|traits.MayChangeSettings) {
		if isOpaque {
			assigned = nil
		}
		s.settings.noteChange()
		s.settings.foresight.noteChange(assigned)
		if isOpaque || set.Has(traits.MayChangeSettings|traits.ChangesNames|traits.ChangesReading) {
			s.settings.changedBeyondClaim, s.settings.hasEndedBeyondClaim = true, false
		}
		// The purpose is now unknown, so errors are scrubbed as if there were none.
		s.server.conn.SetErrorHook(s.scrubber(enforce.Claim{Rule: &enforce.Rule{}}))
	}
	if set.Has(traits.ChangesSchema) || set.Has(traits.DropsTemporary) && s.settings.tempSchema != "" {
		s.schema.noteChange()
	}
	s.schema.hasUnpublishedDDL = s.schema.hasUnpublishedDDL || set.Has(traits.ChangesSchema)
	s.schema.ranUnanalysed = s.schema.ranUnanalysed || isOpaque || set.Has(traits.MayChangeSettings)
	s.schema.ranOpaque = s.schema.ranOpaque || isOpaque
	s.settings.mayKeepSnapshot = s.settings.mayKeepSnapshot || set.Has(traits.SetsIsolation)
	if set.Has(traits.EndsTransaction) {
		s.noteTransactionEnd()
	}
	if set.Has(traits.RunsDeferred) {
		s.settings.noteDeferredRun()
		s.settings.foresight.notePossibleUndo()
		s.schema.noteDeferredRun()
	}
	if s.copies.add(e) {
		s.envIsCurrent = false
	}
}

func (s *serverState) noteTransactionEnd() {
	s.settings.noteTransactionEnd()
	s.settings.foresight.notePossibleUndo()
	s.schema.noteTransactionEnd()
}

func (s *serverState) noteBatchEnd() {
	s.settings.noteBatchEnd()
	s.settings.foresight.notePossibleUndo()
	s.schema.noteBatchEnd()
}
