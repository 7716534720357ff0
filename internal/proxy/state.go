package proxy

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/schema"
)

// The transaction states of ReadyForQuery.
const (
	idle    = 'I'
	inBlock = 'T'
	aborted = 'E'
)

// state is a session's settings, as the server reports them. The proxy never works them out from the
// statements that it has seen, so every route by which they can change is covered alike.
type state struct {
	purpose, subject string
	path             []string
	pathSetting      string
	user, tempSchema string
	encoding         string
	backslashEscapes bool
	restrictsViews   bool
	inRecovery       bool // the server is a replica
}

// tracked says whether what was last read of a session still holds.
type tracked struct {
	dirty     bool
	unsettled bool // it was changed in a transaction whose end has not been seen
	inBlock   bool // that transaction is an explicit one, which only a statement can end
}

func (t *tracked) change()         { t.dirty, t.unsettled = true, true }
func (t *tracked) endTransaction() { t.dirty, t.inBlock = t.dirty || t.unsettled, false }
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

func (s *session) readState() error {
	rows, err := s.askText("", "pg_catalog.current_setting('consent.purpose', true)", "pg_catalog.current_setting('consent.subject', true)",
		"pg_catalog.array_to_json(pg_catalog.current_schemas(true))", "pg_catalog.current_setting('search_path')", "current_user",
		"pg_catalog.pg_my_temp_schema()::pg_catalog.regnamespace", "pg_catalog.current_setting('client_encoding')",
		"pg_catalog.current_setting('standard_conforming_strings')", "pg_catalog.current_setting('restrict_nonsystem_relation_kind', true)",
		"pg_catalog.pg_is_in_recovery()")
	if err != nil {
		return err
	}
	if len(rows) != 1 {
		return errors.New("the server's answer about the session's settings is not one row")
	}
	row := rows[0]
	read := state{purpose: row[0], subject: row[1], pathSetting: row[3], user: row[4], encoding: row[6], backslashEscapes: row[7] != "on"}
	read.restrictsViews = strings.Contains(strings.ToLower(row[8]), "view")
	read.inRecovery = row[9] != "false"
	if row[5] != "-" {
		read.tempSchema = row[5]
	}
	if err := json.Unmarshal([]byte(row[2]), &read.path); err != nil {
		return fmt.Errorf("read the session's search path: %w", err)
	}
	s.state, s.hadEscapes = read, s.hadEscapes || read.backslashEscapes
	s.settings.read(s.conn.TxStatus(), s.midBatch)
	return nil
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
		if !s.defers {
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
