package proxy

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/livecatalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// catalogSource gives analyses their catalog.
type catalogSource interface {
	// current returns the snapshot to analyse with, and the one that other sessions see if that differs.
	current() (own, committed *catalog.Snapshot, err error)
	// load reads the facts that an analysis has missed, and reports whether another try may get further.
	load(wanted) (bool, error)
}

// wanted is the facts that an analysis has missed.
type wanted struct {
	schema.Missing
	keepFor   time.Duration // they must outlast its next try
	isUtility bool          // the statement is no query, and so may have asked for the whole catalog
}

// fixedCatalog is a snapshot as it is.
type fixedCatalog struct{ snapshot *catalog.Snapshot }

func (c fixedCatalog) current() (own, committed *catalog.Snapshot, err error) {
	return c.snapshot, nil, nil
}

func (fixedCatalog) load(wanted) (bool, error) { return false, nil }

// sessionCatalog is the catalogSource of a session. It follows the shared snapshot, and has facts read on the proxy's
// connection, or on the client's if they may be otherwise for that.
type sessionCatalog struct {
	server   *backend
	live     *livecatalog.Catalog
	view     *schemaView
	reader   schema.SessionReader
	queryErr error // the first of the reader's queries that has failed

	shared  *catalog.Snapshot
	overlay *schema.Overlay                  // nil if the session has no objects of its own
	own     *catalog.Snapshot                // the two together; nil until that has been worked out
	latest  atomic.Pointer[catalog.Snapshot] // own, for the goroutine that reads the server's answers

	needsSurvey   bool // a fact could not be read, so the overlay is not used
	hasLostShared bool // the proxy's connection has failed
	checks        int  // counts the readings that it has waited for

	changedAt  schema.Stamp // when the overlay last gave names another meaning
	plansSince schema.Stamp // the server has no cached plan from before
}

func (c *sessionCatalog) adopt(shared *catalog.Snapshot, overlay *schema.Overlay) {
	if !c.overlay.IsEmpty() || !overlay.IsEmpty() {
		c.changedAt = schema.Next()
	}
	c.shared, c.overlay, c.own, c.needsSurvey, c.hasLostShared = shared, overlay, nil, false, false
}

// schema returns the session's as it was last read. It has the temporary objects, and may lack any other.
func (c *sessionCatalog) schema() *schema.Schema {
	if c.overlay == nil {
		return c.shared.Schema()
	}
	return c.shared.Schema().With(c.overlay)
}

func (c *sessionCatalog) current() (own, committed *catalog.Snapshot, err error) {
	// Other globals wait for the settings to be read again, and for the configuration that comes with them.
	if latest := c.live.Snapshot(); latest != c.shared && latest.Schema().HasGlobalsOf(c.shared.Schema()) && !c.overlay.IsAlone() {
		c.shared, c.own = latest, nil
	}
	for c.own == nil && err == nil {
		err = c.bind()
	}
	if c.own != c.shared && !c.overlay.IsEmpty() && !c.overlay.IsAlone() {
		committed = c.shared
	}
	return c.own, committed, err
}

// bind sets own, or else reads what that takes.
func (c *sessionCatalog) bind() error {
	own := c.shared
	if c.overlay != nil && !c.needsSurvey {
		recording := c.schema().Recording()
		own = c.shared.With(recording).With(recording.Unrecorded())
		recording.Reads().KeepFor(overlayLife)
		if missing := recording.Reads().Missing(); missing.Any() {
			_, err := c.load(wanted{Missing: missing, keepFor: overlayLife})
			return err
		}
	}
	c.own = own
	c.latest.Store(own)
	return nil
}

// resolve calls use with the current snapshot until it has looked up nothing that has yet to be read, or cannot get further.
func (c *sessionCatalog) resolve(use func(*schema.Schema)) (isResolved bool, err error) {
	for again := true; again && err == nil; {
		var own *catalog.Snapshot
		if own, _, err = c.current(); err != nil {
			break
		}
		recording := own.Schema().Recording()
		if use(recording); !recording.Reads().Missing().Any() {
			recording.Reads().KeepFor(usedLife)
			return !c.needsSurvey, nil
		}
		again, err = c.load(wanted{Missing: recording.Reads().Missing(), keepFor: overlayLife})
	}
	return false, err
}

// mostForUnrestricted is how many facts are worth reading for a utility statement that may run without an analysis.
const mostForUnrestricted = 1000

func (c *sessionCatalog) load(missing wanted) (bool, error) {
	switch {
	case missing.isUtility && !c.view.mustBeFresh && len(missing.Shared)+len(missing.Own) > mostForUnrestricted:
		return false, nil
	case missing.Shared != nil && !c.loadShared(missing.Shared, missing.keepFor):
		return false, nil
	case missing.Own != nil:
		return true, c.loadOwn(missing.Own)
	}
	return true, nil
}

// loadShared waits for a check of the shared catalog, which also reads some facts, and reports whether it succeeded.
func (c *sessionCatalog) loadShared(missing []schema.FactKey, keepFor time.Duration) bool {
	c.checks++
	if !c.live.Failing() {
		if latest, err := c.live.Load(c.server.conn.Context(), missing, keepFor); err == nil {
			c.shared, c.own = latest, nil
			return true
		}
	}
	c.own, c.needsSurvey, c.hasLostShared = nil, true, true
	return false
}

// loadOwn reads facts on the client's connection. Where that has to wait for a survey, or would fail, the overlay is
// left out until then: a statement that needs no state, such as ROLLBACK, must still get through.
func (c *sessionCatalog) loadOwn(missing []schema.FactKey) error {
	if err := c.server.conn.Drain(); err != nil {
		return err
	}
	if c.own = nil; c.view.dirty || c.server.conn.TxStatus() == aborted {
		c.needsSurvey = true
		return nil
	}
	c.queryErr = nil
	overlay, err := c.reader.Read(c.server.conn.Context(), c.overlay, c.shared.Schema(), missing)
	if err == nil {
		c.overlay = overlay
	}
	return cmp.Or(c.queryErr, err)
}

// loadLocked gets the objects whose texts a lock has kept the proxy's connection from reading. Under a restricted
// purpose it waits for another session's lock, as the statement would. The client's own is no obstacle on its connection.
func (c *sessionCatalog) loadLocked(locked []schema.FactKey, role string) error {
	ctx := c.server.conn.Context()
	if c.queryErr = nil; c.view.mustBeFresh {
		if err := c.reader.Await(ctx, c.shared.Schema(), role, locked); err != nil {
			return c.queryErr
		}
		c.loadShared(nil, 0)
	}
	if c.overlay == nil {
		overlay, err := c.reader.Survey(ctx, c.shared.Schema(), schema.Client{Role: role})
		if err != nil {
			return c.queryErr
		}
		c.overlay = overlay
	}
	c.view.holdUntilTransactionEnd(c.server)
	return c.loadOwn(locked)
}

// discardPlans has the server drop its cached plans. It keeps one when a new object merely hides one that the plan
// uses, and would then run something other than what is analysed.
func (c *sessionCatalog) discardPlans() error {
	since := schema.Now()
	if err := cmp.Or(c.server.runHidden("DISCARD PLANS", nil, nil), c.server.await()); err != nil {
		return err
	}
	c.plansSince = since
	return nil
}

// mayUseOldPlan reports whether an execution may run a plan from before a fact of its analysis was known to be true.
func (c *sessionCatalog) mayUseOldPlan(e *execution) bool {
	facts := &e.statement.Internal
	newest := max(readsOf(e.statement).Newest(), c.changedAt)
	if newest <= c.plansSince || facts.Traits.Has(traits.Inert) {
		return false
	}
	runsCode := facts.Functions != nil || facts.Traits.Has(traits.LateBound)
	return runsCode || e.executes != nil || e.source.parsedAt != 0 && e.source.parsedAt < newest
}
