package analyze

import "github.com/consentproxy/consentproxy/internal/traits"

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
	a.out.include(rows)
	a.leavesSettings(rows, "a cursor", anySetting|traits.ChangesSchema)
	if found := gather(rows).Internal.Traits; found.Has(traits.RunsBody) && found.Has(traits.LateBound) {
		a.out.traits |= traits.LeavesCode
		a.openedUnder = append(a.openedUnder, a.running.pathID())
	}
}

func (a *analysis) fetches() {
	a.out.traits |= traits.ReadsCursors
	if a.underOwnPath() {
		a.out.traits |= traits.FetchesElsewhere
		a.fetchedUnder = append(a.fetchedUnder, a.running.pathID())
	}
}

// crossesPaths reports whether one function may fetch from a cursor that another has opened under another path.
func (a *analysis) crossesPaths() bool {
	for _, opened := range a.openedUnder {
		for _, fetched := range a.fetchedUnder {
			if opened != fetched {
				return true
			}
		}
	}
	return false
}

// leavesSettings guards code that the server runs at a moment when the proxy cannot follow a change of settings:
// before it resolves the statement's names, or after the statement.
func (a *analysis) leavesSettings(code *effects, what string, guarded traits.Set) {
	if gather(code).Internal.Traits.Has(guarded) {
		code.noteOpaque(what + " may change a setting or the schema, at a moment when that cannot be followed")
	}
}
