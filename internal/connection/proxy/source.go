package proxy

import (
	"slices"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// source is a statement of the client's, with its latest analysis.
type source struct {
	analyze.Source
	unreadable *enforce.Denial // set if it came in an encoding that the proxy cannot read
	// withTrailer is set for a script's last statement: its text, and any comments after its semicolon.
	withTrailer string

	statement *analyze.Statement // perhaps that of a text with other constants
	env       *analyze.Session   // the state that statement holds for
	entry     *shapeEntry        // the cache entry of statement, or nil
	types     []uint32           // the users' types that any of its analyses has met

	parsedAt schema.Stamp // the server has no plan for it from before; 0 until its first decision

	instance    *instance     // its latest rewrite
	lastRoutine [2]*execution // by stage
	buffer      *queryBuffer  // the buffer that it lies in, or nil
}

// emptySelect stands in for the prepared statement of an EXECUTE, which is opaque without one. The analysis then
// covers the rest, such as the arguments. Before an EXECUTE runs, it is analysed with the real statement, or
// goes through handleUnknownName.
var emptySelect = &analyze.Source{SQL: "SELECT"}

// ofSource returns a source's analysis in a state, and keeps it in the source.
func (f *shapes) ofSource(env *analyze.Session, src *source) (*analyze.Statement, error) {
	if src.env == env && isLasting(src.statement) {
		if own, _, err := f.catalog.current(); err != nil || useIfHolds(src.statement, own) {
			return src.statement, err
		}
	}
	statement, entry, err := f.of(env, src.Source)
	if err == nil && statement.Internal.Command.Verb == traits.Execute {
		alone := src.Source
		alone.Executes = emptySelect
		statement, entry, err = f.of(env, alone)
	}
	if err != nil {
		return nil, err
	}
	src.env, src.statement, src.entry = env, statement, entry
	if met := statement.Internal.Types; src.types == nil {
		src.types = met
	} else if !slices.Equal(src.types, met) {
		src.types = slices.Compact(slices.Sorted(slices.Values(slices.Concat(src.types, met))))
	}
	return statement, nil
}
