package traits

import "strings"

// names has the traits in the order of their bits.
var names = strings.Fields(`ChangesSettings MayChangeSettings Sets ChangesNames ChangesReading ChangesSchema DropsTemporary
	EndsTransaction Inert LateBound Defers RunsDeferred RunsAllDeferred OpensCursors ReadsCursors CopiesIn RunsAtParse Plannable
	Stale ReadsStore AltersStore ReadsAudit Writes Commits LeavesCode FetchesElsewhere ReadsDetail SetsIsolation Unsteady Quotes Speaks
	Volatile RunsBody InlinesTemporary`)

// String lists the traits by the names of their constants.
func (s Set) String() string {
	var held []string
	for bit, name := range names {
		if s.Has(1 << bit) {
			held = append(held, name)
		}
	}
	return strings.Join(held, " ")
}
