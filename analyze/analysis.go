package analyze

import (
	"fmt"
	"maps"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// analysis is one pass over one statement.
type analysis struct {
	analyzer   *Analyzer
	session    *Session
	catalog    *catalog.Snapshot
	schema     *schema.Schema
	mode, next mode

	unit     *unit
	security rowSecurity
	lookups  *lookups   // nil unless this is a probe
	running  searchPath // in force when a function is called from here
	root     *effects
	out      *effects // where effects go now: the root, or those of something that may not be evaluated

	traits        traits.Set
	command       traits.Command
	settings      []traits.Setting
	preparedTypes []schema.OID
	undefined     *Undefined
	limit         *sqltext.LimitError
	syntax        bool

	marks
	late  bool // expressions here run only on the statement's final rows
	links []owner
	scans []*scan
	drawn layout.Statement

	tree        *sqltext.Tree // of the statement itself
	trees       []*sqltext.Tree
	consulted   map[*pg.A_Const]bool
	views       map[viewKey]*view
	calls       map[schema.OID]*call
	met         map[meetingUnder]*effects
	cascading   map[cascade]bool
	created     map[string]*createdTable
	staged      map[catalog.ColumnName]*flow
	written     []*schema.Relation
	reached     map[string]bool     // the names of the views and functions that were analysed
	names       map[qualified]bool  // all that a body with DDL uses or mentions
	called      map[schema.OID]bool // the users' functions
	missed      map[string]bool     // the parts of the names that were not found
	resolved    map[*pg.FuncCall][]*schema.Function
	subNames    map[*pg.SubLink]string  // the name of each scalar subquery's column
	listed      map[*pg.SubLink]reading // the state after a subquery, before anything is compared with its rows
	foregone    map[*pg.A_Expr]bool     // the tests in the condition at hand whose outcome is known
	refilled    map[tableColumn]bool    // what triggers assign, under the top of a partition's tree
	collations  map[string]bool         // those in use, the default apart
	foreign     bool                    // a filtered relation has rows on a foreign server
	checking    bool                    // the server parses this body now, though it runs none of it
	inPolicy    bool                    // a row-security condition is being analysed
	explained   bool                    // the server plans the statement, even one that is WITH NO DATA
	depth, work int
	reads       int // of columns
	lateral     int // how many lateral items this is inside
	effectful   int // how many row locks and volatile calls have been seen, also in unused columns and policies
	computing   int // how many expressions this is inside
	defining    int // which of the definitions this is inside, from 1; 0 for none

	errorText  flow // what the message of a caught error may quote
	anyValue   flow // all that the statement touches, any of which a type's own code may be given
	cursorRows flow // of every cursor that its code opens

	rowMarks
	policyUses
	outerSides
	combination
	compiledState
}

// unit is one SQL text within a statement: the client's own, a view's definition, a function's body.
type unit struct {
	tree      *sqltext.Tree
	path      searchPath
	client    *Source // nil for a text from the catalog
	top       bool    // it is the statement itself
	what      string  // such as "function f", for messages
	lazy      bool    // an output column counts only once it is used
	temporary bool    // it is a view of the client's own
	// always holds what a view does whichever of its columns are used. It is nil where nothing is computed then.
	always *effects
	// tolerant is set where nothing runs, so an unknown name can be left to the server.
	tolerant bool
	frame    *frame
	text     *layout.Text // nil unless the rewrite can edit it
	// tried holds the parts of a policy that the filter tries ahead; triesConditionally, that some have guards.
	tried                      map[*pg.Node]bool
	triesConditionally, probed bool

	parameterTypes   []schema.OID
	arguments        []value // that an EXECUTE gives its parameters
	reusesParameters bool    // one of them is used twice
	parameterUses    map[string]*parameterUse
}

func newAnalysis(z *Analyzer, session *Session, m mode) *analysis {
	root := &effects{}
	a := &analysis{
		analyzer: z, session: session, catalog: session.Catalog, schema: session.Catalog.Schema(),
		mode: m, next: m, unit: &unit{}, root: root, out: root,
	}
	a.next.reshaped = maps.Clone(m.reshaped)
	a.running = a.sessionPath()
	a.running.late = true
	a.security.reader = a.client()
	return a
}

// enter switches to another text, and returns the function that switches back.
func (a *analysis) enter(u *unit) func() {
	outer := a.unit
	a.unit = u
	a.depth++
	return func() {
		a.unit = outer
		a.depth--
	}
}

const (
	deepestNesting = 200       // of views, functions and triggers in one another
	mostWork       = 4_000_000 // columns and definitions visited; bounds what multiplies with each level
)

// exhausted counts work, and reports whether the analysis has to give up.
func (a *analysis) exhausted(work int) bool {
	a.work += work
	select {
	case <-a.mode.done:
		a.work += mostWork
	default:
	}
	if a.work <= mostWork && a.depth <= deepestNesting {
		return false
	}
	a.root.noteOpaque("its views, functions or columns multiply beyond what is analysed")
	return true
}

func (a *analysis) opaque(reason string) {
	if a.unit.what != "" {
		reason = "in " + a.unit.what + ", " + reason
	}
	a.out.noteOpaque(reason)
}

// missing records a name that does not exist.
func (a *analysis) missing(sqlState string, location int32, format, name string) {
	a.traits |= traits.Stale
	for _, part := range strings.FieldsFunc(name, func(c rune) bool { return c == '.' || c == '"' }) {
		put(&a.missed, part, true)
	}
	message := fmt.Sprintf(format, name)
	switch {
	case a.unit.tolerant:
	case !a.unit.top:
		a.opaque(message)
	case a.undefined == nil:
		a.undefined = &Undefined{SQLState: sqlState, Message: message, Offset: int(max(location, 0))}
	}
}

// marks count what the expressions seen so far do. The difference between two readings describes
// whatever was analysed between them.
type marks struct {
	hazards        int // things that can fail, or have effects
	precautions    int // those of them that are not known to, and only matter to the row filter
	exposures      int // those of them that are given protected values, or values that depend on such
	placed         int // those of them that are known to arise in an expression that has been analysed
	protectedReads int // in a policy
	policyHazards  int // those of them that are row-security policies
	nominal        int // those of them in a policy that only look fallible, such as a subquery with LIMIT 1
	early          int // those of them that might see rows before the last join
	volatile       int
	held           int // filtered scans
	subqueries     int
	aggregates     int
	windows        int
	sets           int // calls that return a set
	equalities     int // conditions that equate something fallible with something variable
	typesWithCode  int // uses of a type that brings a user's code with it
	bodies         int // calls of functions written in SQL
}

func (a *analysis) hazard() {
	a.hazards++
	if !a.late {
		a.early++
	}
}

// precaution has the row filter keep something from hidden rows, though it is not known to fail.
func (a *analysis) precaution() {
	if a.mode.drawing {
		a.hazard()
		a.precautions++
	}
}

// failsSince reports whether something that can fail has been seen since a reading.
func (a *analysis) failsSince(before marks) bool { return a.failures() > before.failures() }

// failures counts the hazards that are more than precautions.
func (m marks) failures() int { return m.hazards - m.precautions }

func (m marks) realFailures() int { return m.failures() - m.nominal }

func (m marks) unplaced() int { return m.failures() - m.placed }

// mayFailIn is failsSince for a relation's own code. Precautions count where the client has written it.
func (a *analysis) mayFailIn(relation *schema.Relation, before marks) bool {
	return a.failsSince(before) || relation.Temporary && a.hazards > before.hazards
}

// aside analyses what the server runs apart from the statement's own plan, such as a function's body.
// No row filter reaches in there.
func (a *analysis) aside(what string, analyse func()) *effects {
	saved, links, scans := a.marks, len(a.links), len(a.scans)
	wholeRows, marksRows := a.wholeRows, a.marksRows
	defer a.under(rowSecurity{})()
	found := a.collect(analyse)
	a.marks, a.links, a.scans = saved, a.links[:links], a.scans[:scans]
	a.wholeRows, a.marksRows = wholeRows, marksRows
	return &effects{parts: []part{{effects: found, within: what}}}
}
