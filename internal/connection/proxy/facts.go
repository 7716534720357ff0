package proxy

import (
	"context"
	"time"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// An analysis records the facts of the catalog that it reads. If one has yet to be loaded, the analysis is repeated
// afterwards. It then serves for as long as they all hold.

// How long the catalog goes on watching the facts of an analysis after its last use.
const (
	usedLife    = 10 * time.Minute
	overlayLife = 5 * time.Second // the names of temporary tables are often used only once
)

// readsOf returns nil for a statement that was not analysed.
func readsOf(statement *analyze.Statement) *schema.Reads {
	if statement.Internal.Snapshot == nil {
		return nil
	}
	return statement.Internal.Snapshot.Schema().Reads()
}

// isLasting reports whether an analysis would come out the same again. A limit may have been hit only because of
// other sessions' load.
func isLasting(statement *analyze.Statement) bool {
	return statement.Internal.Limit == nil && statement.Internal.Snapshot != nil
}

// isPassing reports whether a statement's facts are not worth watching. Such names would pile up.
func isPassing(statement *analyze.Statement) bool {
	facts := &statement.Internal
	return facts.Traits.Has(traits.ChangesSchema) && !facts.IsOnTemporary || statement.Undefined != nil
}

// useIfHolds reports whether an analysis holds in a snapshot, and then keeps its facts loaded.
func useIfHolds(statement *analyze.Statement, in *catalog.Snapshot) bool {
	reads := readsOf(statement)
	switch {
	case !reads.HoldIn(in.Schema()):
		return false
	case isPassing(statement):
	case reads.HasOwn() || statement.Internal.IsOnTemporary:
		reads.KeepFor(overlayLife)
	default:
		reads.KeepFor(usedLife)
	}
	return true
}

// exact analyses this very text, unless the client cancels or hangs up meanwhile.
func (f *shapes) exact(env *analyze.Session, src analyze.Source) (*analyze.Statement, error) {
	f.metrics.misses.Inc()
	for start := time.Now(); ; {
		own, committed, err := f.catalog.current()
		if err != nil {
			return nil, err
		}
		statement, err := f.once(env, src, own, committed)
		if err != nil || useIfHolds(statement, own) {
			return statement, err
		}
		// A fact that nobody keeps is soon dropped, so a slow analysis would never find them all at once.
		reads, set, keepFor := readsOf(statement), statement.Internal.Traits, 4*time.Since(start)
		reads.KeepFor(keepFor)
		if again, err := f.catalog.load(wanted{reads.Missing(), keepFor, !set.Has(traits.Plannable)}); !again || err != nil {
			statement = opaque("the definitions that it depends on could not be read")
			statement.Internal.Traits = set & traits.ChangesSchema
			return statement, err
		}
	}
}

// once analyses a text by the facts at hand. committed may be nil.
func (f *shapes) once(env *analyze.Session, src analyze.Source, own, committed *catalog.Snapshot) (statement *analyze.Statement, err error) {
	session, recording := new(*env), own.Schema().Recording()
	if session.Catalog = own.With(recording); committed != nil {
		session.Committed = committed.With(recording.Committed())
	}
	if f.runCancelable == nil {
		return f.run(context.Background(), session, src)
	}
	if stopped := f.runCancelable(func(ctx context.Context) { statement, err = f.run(ctx, session, src) }); stopped != nil {
		return nil, stopped
	}
	return statement, err
}
