package proxy

import (
	"cmp"
	"context"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// The transaction states of ReadyForQuery.
const (
	idle    = 'I'
	inBlock = 'T'
	aborted = 'E'
)

// tracked says whether what was last read of a session still holds.
type tracked struct {
	dirty     bool
	unsettled bool // it was changed in a transaction whose end has not been seen
	inBlock   bool // that transaction is an explicit one, which only a statement can end
}

func (t *tracked) change()         { t.dirty, t.unsettled = true, true }
func (t *tracked) endTransaction() { t.dirty, t.inBlock = t.dirty || t.unsettled, false }
func (t *tracked) runDeferred()    { t.dirty = t.dirty || t.unsettled }
func (t *tracked) endBatch()       { t.dirty = t.dirty || t.unsettled && !t.inBlock }

func (t *tracked) read(status byte, midBatch bool) {
	t.dirty, t.inBlock = false, !midBatch && status == inBlock
	t.unsettled = t.unsettled && (midBatch || status != idle)
}

// current reports whether a statement can be judged without asking the server.
func (s *session) current() bool {
	return s.env != nil && !s.settings.dirty && !s.schema.dirty && s.shared == s.proxy.catalog.Snapshot() && s.config == s.proxy.config.Load()
}

// refresh brings the session's state up to date, waiting for whatever is in flight if it has to.
func (s *session) refresh() error {
	if s.current() {
		return nil
	}
	before := s.snapshot()
	s.env, s.scrub = nil, nil
	s.epoch++
	// A new catalog may give the search_path another meaning.
	if s.settings.dirty || s.schema.dirty || s.shared != s.proxy.catalog.Snapshot() || s.config != s.proxy.config.Load() {
		if err := s.readState(); err != nil {
			return err
		}
		if err := s.readSchema(); err != nil {
			return err
		}
	}
	if before != nil && before.Schema() != s.snapshot().Schema() {
		// The server keeps a cached plan when a new object merely hides one that the plan uses. It
		// would then run something other than what is analysed.
		if err := s.runHidden("DISCARD PLANS", nil, nil); err != nil {
			return err
		}
		if err := s.await(); err != nil {
			s.shared, s.own = before, nil // so that it is tried again
			s.schema.change()
			return err
		}
	}
	s.buildEnv()
	return nil
}

func (s *session) snapshot() *catalog.Snapshot {
	if s.own != nil {
		return s.own
	}
	return s.shared
}

// readSchema reads what the proxy's own connection cannot see.
func (s *session) readSchema() error {
	cfg, shared := s.proxy.inForce()
	if cfg != s.config {
		s.follow(cfg)
	}
	status := s.conn.TxStatus()
	settled := status == idle && !s.midBatch
	// What an unrestricted purpose ran unanalysed matters once a purpose with limits takes over.
	takesOver := s.ranOpaque && !s.unrestricted()
	if takesOver {
		if err := s.readPrepared(); err != nil {
			return err
		}
		s.suspectSchema()
	}
	switch {
	case !s.unpublished && s.state.tempSchema == "":
		s.own, s.blind = nil, ""
	case s.schema.dirty || shared != s.shared || s.own == nil:
		base := shared
		if s.own != nil && shared == s.shared {
			base = s.own
		}
		var interrupted error // by the server or the client, rather than by what the catalogs hold
		query := func(_ context.Context, sql string) ([][][]byte, error) {
			rows, err := s.ask(sql)
			interrupted = cmp.Or(interrupted, err)
			return rows, err
		}
		loaded, err := schema.Load(s.conn.Context(), query, base.Schema(), schema.Options{Session: true})
		if interrupted != nil {
			s.schema.dirty = true
			return interrupted
		}
		if s.own, s.blind = shared, ""; err != nil {
			s.blind = "the session's own objects are not known: " + err.Error()
		} else {
			s.own = shared.With(loaded)
		}
	}
	s.shared = shared
	s.schema.read(status, s.midBatch)
	if s.blind == "" {
		if takesOver {
			s.copies.suspectAll(s.snapshot().Schema())
			s.ranOpaque = false
		}
		s.copies.locate(s.snapshot().Schema(), s.state.tempSchema)
		if !s.commitRunsCode() {
			s.copies.named = nil
		}
		if settled {
			s.copies.prune(s.snapshot().Schema())
		}
	}
	return nil
}

// suspectSchema has the schema read again, after code that may have changed it unnoticed.
func (s *session) suspectSchema() {
	s.unanalysed, s.unpublished = false, true
	s.schema.change()
}

func (s *session) buildEnv() {
	env := &analyze.Session{
		Catalog: s.snapshot(), Path: s.state.path, PathSetting: s.state.pathSetting, User: s.state.user,
		TempSchema: s.state.tempSchema, HadBackslashEscapes: s.hadEscapes, RestrictsViews: s.state.restrictsViews,
		Copies: s.copies.byName(s.snapshot().Schema()),
	}
	if env.Catalog != s.shared {
		env.Committed = s.shared
	}
	if env = s.proxy.analyses.intern(env, s.lastEnv); env != s.lastEnv {
		s.granted, s.shapes, s.parsedBefore = nil, shapes{analyses: s.proxy.analyses}, [len(s.parsedBefore)]*prepared{}
	}
	s.env, s.lastEnv = env, env
	s.scrub = s.scrubber(s.claim())
	s.conn.SetErrorHook(s.scrub)
}

// refreshCatalog reads the catalog anew, for a statement that names something unknown.
func (s *session) refreshCatalog() error {
	if _, err := s.proxy.catalog.Refresh(s.conn.Context()); err != nil && s.conn.Context().Err() == nil {
		s.proxy.log.Warn("the catalog could not be read again", "error", err.Error())
	}
	if s.unanalysed {
		s.suspectSchema()
	}
	return s.refresh()
}
