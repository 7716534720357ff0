package proxy

import (
	"cmp"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/config"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// session is one client's connection. It implements wire.Handler, and belongs to the goroutine that
// reads the client; callbacks get copies of what they need.
type session struct {
	proxy                      *Proxy
	conn                       *wire.Conn
	user, application, address string
	defaultPurpose             string // that the rule supplied at login
	config                     *config.Config
	rule                       *enforce.Rule

	// What the server last said, and what has happened since.
	state            state
	settings, schema tracked
	beyondClaim      bool              // what is unsettled is more than the purpose and the subject
	shared           *catalog.Snapshot // that the state was read under
	own              *catalog.Snapshot // with the session's temporary and uncommitted objects; nil if it has none
	blind            string            // why own could not be read
	env              *analyze.Session  // nil when it has to be made anew
	lastEnv          *analyze.Session
	epoch            int       // counts the times that the state was read
	scrub            errorHook // for that state
	unpublished      bool      // the shared snapshot may lack DDL of this session's
	unanalysed       bool      // code has run that may have changed the schema unnoticed
	ranOpaque        bool      // and the DBA has not vouched for it
	hadEscapes       bool
	copies           copies
	granted          map[layout.Need]bool // under env

	// Where the conversation stands.
	batch    int  // counts Syncs and simple queries
	midBatch bool // a Bind or Execute of the client's awaits its Sync, which the proxy must not bring forward
	asked    bool // the proxy's own messages await a Sync
	inBlock  bool // BEGIN has been sent, and no end of it; only a guess, since either may fail
	ended    bool // this batch has ended a transaction

	hasUnnamed  bool // the server may hold an unnamed statement
	statements  named[prepared]
	portals     named[execution]
	bound       *execution // by the last message, a Bind
	boundAt     uint64     // the connection's receipts before that was judged
	boundName   string
	openers     []*execution // that may have opened cursors in this transaction
	closing     closing
	holdsCode   bool       // as defers, for the functions of a cursor WITH HOLD
	holdsFilter traits.Set // the changes that would mislead the filter of a cursor WITH HOLD, which the commit runs to its end
	defers      bool       // the commit will run code, which was judged by the names and copies of that time
	hasDeferred bool       // it would have, but for SET CONSTRAINTS
	tally       tally
	judged      uint
	serial      int
	lastSet     int       // the serial when a setting last may have changed
	wasRefused  bool      // by the last lookup for a query with a gate
	recentUntil time.Time // the server's copy of the consents is known to lag little enough till then
	ungated     bool      // the role could not be given what a gate needs

	// Memory that is used again.
	shapes       shapes
	room         *room
	spare        *execution
	parsedBefore [16]*prepared
	ownQuery     pgproto3.Query
	ownParse     pgproto3.Parse
}

// follow adopts a configuration. The rule is chosen by the login's user and application_name.
func (s *session) follow(cfg *config.Config) {
	rule := cfg.Policy.Rule(s.user, s.application)
	s.config, s.rule = cfg, &rule
}

func (s *session) claim() enforce.Claim {
	claim := enforce.Claim{User: s.user, Rule: s.rule, Purpose: s.state.purpose, Subject: s.state.subject}
	// After a reload, the setting still holds the purpose that the old rule supplied.
	if claim.Purpose == s.defaultPurpose && !s.rule.Allows(claim.Purpose) {
		claim.Purpose = ""
	}
	return claim
}

// unrestricted reports whether, in the state last read, the client may run what cannot be analysed.
func (s *session) unrestricted() bool {
	purpose := s.config.Policy.PurposeOf(s.claim())
	return purpose.Unrestricted() && s.rule.Allows(purpose.Name)
}

// ran notes what a statement that has been sent may change.
func (s *session) ran(e *execution) {
	for _, other := range e.others {
		s.ran(other)
	}
	statement := e.statement
	set := statement.Internal.Traits
	if !e.defines() {
		s.noteChanges(e, set)
	}
	if set.Has(traits.RunsAllDeferred) {
		s.defers, s.hasDeferred = false, s.hasDeferred || s.defers
	}
	switch command := e.command(); command.Verb {
	case traits.Savepoint: // going back to one has the triggers wait again
		s.defers = s.defers || s.hasDeferred && set.Has(traits.EndsTransaction)
	case traits.Begin:
		s.inBlock = true
	case traits.Commit, traits.Rollback:
		s.inBlock = command.Chain
		if s.closeCursors(); s.closing.pending {
			s.closing.upTo = s.serial
		}
	default:
	}
}

func (s *session) noteChanges(e *execution, set traits.Set) {
	// A statement with a mistake in it almost surely fails, so it only has the settings read again.
	mistaken := e.statement.Undefined != nil || e.statement.Internal.Syntax && !s.newerGrammar()
	isOpaque := (e.statement.Opaque != "" || e.unsure) && !mistaken
	if mistaken {
		set |= traits.MayChangeSettings
	}
	if isOpaque || set.Has(traits.Sets|traits.ChangesSettings|traits.MayChangeSettings) {
		s.lastSet = s.serial
	}
	if isOpaque || set.Has(traits.ChangesSettings|traits.MayChangeSettings) {
		s.settings.change()
		s.beyondClaim = s.beyondClaim || isOpaque || set.Has(traits.MayChangeSettings|traits.ChangesNames|traits.ChangesReading)
		s.conn.SetErrorHook(s.scrubber(enforce.Claim{Rule: &enforce.Rule{}}))
	}
	if set.Has(traits.ChangesSchema | traits.DropsTemporary) {
		if set.Has(traits.ChangesSchema) || s.state.tempSchema != "" {
			s.schema.change()
		}
		s.unpublished = s.unpublished || set.Has(traits.ChangesSchema)
	}
	s.unanalysed = s.unanalysed || isOpaque || set.Has(traits.MayChangeSettings)
	s.ranOpaque = s.ranOpaque || isOpaque
	if set.Has(traits.EndsTransaction) {
		s.settings.endTransaction()
		s.schema.endTransaction()
		s.ended = true
	}
	if set.Has(traits.RunsDeferred) {
		s.settings.runDeferred()
		s.schema.runDeferred()
	}
	if isOpaque || set.Has(traits.OpensCursors) {
		s.noteOpener(e)
	}
	if set.Has(traits.Defers) {
		s.holdsCode, s.defers = s.holdsCode || e.command().Hold, s.defers || !e.command().Hold
	}
	if s.copies.add(e) {
		s.env = nil
	}
}

func (s *session) commitRunsCode() bool { return s.defers || s.holdsCode }

// newerGrammar reports whether the server may know syntax that the parser does not.
func (s *session) newerGrammar() bool {
	return s.snapshot().Schema().Version() > sqltext.GrammarVersion
}

// endBatch follows a Sync or a simple query, which ends any implicit transaction.
func (s *session) endBatch() {
	s.batch++
	s.midBatch, s.asked = false, false
	s.settings.endBatch()
	s.schema.endBatch()
	s.statements.sweep()
	s.portals.sweep()
	if !s.inBlock {
		s.closeCursors()
	}
}

// ready sends the ReadyForQuery that was held back. Committed DDL is first made known to all sessions, so
// that whatever the client does next, on any connection, is judged by it.
func (s *session) ready() error {
	if s.conn.Unsynced() {
		if err := s.sync(); err != nil {
			return err
		}
	}
	if err := s.conn.Drain(); err != nil {
		return err
	}
	status := s.conn.TxStatus()
	if s.unpublished && (status == idle || s.ended) {
		_, err := s.proxy.catalog.Refresh(s.conn.Context())
		s.unpublished = status != idle || err != nil
	}
	s.ended, s.inBlock = false, status != idle
	s.endBatch()
	return s.conn.Reply(&pgproto3.ReadyForQuery{TxStatus: status})
}

// sync ends the proxy's own batch, and waits for that.
func (s *session) sync() error {
	s.asked = false
	return cmp.Or(s.conn.Send(&pgproto3.Sync{}, unseen), s.conn.Drain())
}
