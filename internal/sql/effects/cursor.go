package effects

import "github.com/consentproxy/consentproxy/internal/sql/traits"

// A deferred trigger and a cursor's functions run later, and resolve their names under the path in force then.

// later evaluates code that may run now, or once the function at hand has returned.
func (c Context) later(evaluate func(Context) Result) (r Result) {
	if c.isUnderOwnPath() {
		r.Add(evaluate(c.underPath(c.a.sessionPath.SearchPath)))
	}
	r.Add(evaluate(c))
	return r
}

// openCursor evaluates the query of a cursor that a function opens.
func (c Context) openCursor(query func(Context) Result) (r Result) {
	rows := c.later(query)
	r.Add(c.Forbid(traits.AnySetting|traits.ChangesSchema, "a cursor", rows))
	if c.noteOpenCursor(rows, false) {
		r.AddTraits(traits.LeavesCode)
	}
	return r
}

// noteOpenCursor reports whether a cursor's query calls functions that depend on the path. ownPath says that they have
// been analysed under the path at hand alone.
func (c Context) noteOpenCursor(rows Result, ownPath bool) bool {
	found := c.Inspect(rows).Traits
	if !found.Has(traits.RunsBody) || !found.Has(traits.LateBound) {
		return false
	}
	c.Notes.Cursors.Add(CursorUse{Path: c.path.id, OwnPath: ownPath})
	return true
}

// fetch returns what reading from a cursor of unknown name does.
func (c Context) fetch() (r Result) {
	if r.AddTraits(traits.ReadsCursors); c.isUnderOwnPath() {
		r.AddTraits(traits.FetchesElsewhere)
	}
	c.Notes.Cursors.Add(CursorUse{Path: c.path.id, Fetches: true, OwnPath: c.isUnderOwnPath()})
	return r
}
