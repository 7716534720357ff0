package analyze

import "github.com/consentproxy/consentproxy/internal/sql/traits"

// A deferred trigger and a cursor's functions run later, and resolve their names under the path in force then.

// underOwnPath reports whether the code at hand runs under another search_path than the session's.
func (a *analysis) underOwnPath() bool { return a.running.pathID() != a.sessionPath().pathID() }

// later analyses code that may run now, or once the function at hand has returned.
func (a *analysis) later(analyse func()) *effects {
	return a.collect(func() {
		if running := a.running; a.underOwnPath() {
			a.running = a.sessionPath()
			a.running.late = true
			analyse()
			a.running = running
		}
		analyse()
	})
}

// opens analyses the query of a cursor that a function opens.
func (a *analysis) opens(analyse func()) {
	rows := a.later(analyse)
	a.leavesSettings(rows, "a cursor", anySetting|traits.ChangesSchema)
	if a.holdsOpen(rows, false) {
		a.out.traits |= traits.LeavesCode
	}
}

// holdsOpen counts a cursor's query, and reports whether that calls functions which depend on the path.
// ownPathOnly says that they have been analysed under the path at hand alone.
func (a *analysis) holdsOpen(rows *effects, ownPathOnly bool) bool {
	a.out.include(rows)
	found := a.inspect(rows).Internal.Traits
	if !found.Has(traits.RunsBody) || !found.Has(traits.LateBound) {
		return false
	}
	put(&a.openedUnder, a.running.pathID(), a.openedUnder[a.running.pathID()] || ownPathOnly)
	return true
}

func (a *analysis) fetches() {
	if a.out.traits |= traits.ReadsCursors; a.underOwnPath() {
		a.out.traits |= traits.FetchesElsewhere
	}
	put(&a.fetchedUnder, a.running.pathID(), a.underOwnPath())
}

// crossesPaths reports whether one function may fetch from a cursor that another has opened under another path.
func (a *analysis) crossesPaths() bool {
	for opened, ownPathOnly := range a.openedUnder {
		for fetched, elsewhere := range a.fetchedUnder {
			if opened != fetched && (ownPathOnly || elsewhere) {
				return true
			}
		}
	}
	return false
}

// leavesSettings guards code that the server runs at a moment when the proxy cannot follow a change of settings:
// before it resolves the statement's names, or after the statement.
func (a *analysis) leavesSettings(code *effects, what string, guarded traits.Set) {
	if a.inspect(code).Internal.Traits.Has(guarded) {
		code.noteOpaque(what + " may change a setting or the schema, at a moment when that cannot be followed")
	}
}
