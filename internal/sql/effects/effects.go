package effects

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// Effects is what happens when something is evaluated. Effects form a graph, so that a view's column counts only if
// the statement uses it. Nil is no effect.
type Effects struct {
	touches      []touch
	open         []catalog.Label
	unclassified []catalog.ColumnName
	moves        []move
	scans        []scannedRelation
	opaque       string
	unfilterable string
	traits       traits.Set
	parts        []part
	isPolicy     bool
	isSummary    bool // it belongs to a summary, and is immutable
}

type touch struct {
	Touch
	trusted bool // its table has `subject: session`
}

type move struct {
	from *Flow
	to   Move
}

// part is an edge of the graph.
type part struct {
	*Effects
	within string           // the code that it happens in, out of a row filter's reach
	view   *schema.Relation // that it is derived through
	holder *schema.Relation // the materialized view whose rows are filtered in place of its sources'
	// promised is the volatility that the planner takes it to have, where that is less than volatile.
	promised  schema.Volatility
	stored    bool // it does not happen now, as when a materialized view was filled: only its touches count
	unscanned bool // the rows of its relations are not read
}

// Result is what an expression, a query or a statement yields. Add to a new Result, and never to one that was returned:
// its effects may be shared.
type Result struct {
	Flow    *Flow
	Effects *Effects

	properties properties
	fields     []field // of a row variable or a function's row
	// wholeRows is what views compute only if the statement keeps a copy of the rows that it joins.
	wholeRows []*Effects
	owns      bool // Effects was made for this result
}

// properties is what the planner's treatment of an expression or query depends on.
type properties uint16

const (
	mayError      properties = 1 << iota
	looksFallible            // see bind.LooksFallible
	// policyMayError: a policy of a classified table can fail. The filter can keep that from telling anything.
	policyMayError
	volatileView // a view in it is volatile
	// hasSideEffects: it locks rows or calls something volatile, even in a function or in an unused column.
	hasSideEffects
	runsTypeCode
	callsBody
	scansRelation
	// marksRows: the statement keeps a copy of each row that it joins, as UPDATE and FOR UPDATE do.
	marksRows
	readsProtected   // in a policy
	failsOnProtected // in a policy: something that can fail is given protected values
)

func (p properties) has(some properties) bool { return p&some != 0 }

func (r *Result) fails() bool { return r.properties.has(mayError | looksFallible) }

// own returns effects that r may change.
func (r *Result) own() *Effects {
	if !r.owns {
		borrowed := r.Effects
		r.Effects, r.owns = &Effects{}, true
		r.include(borrowed)
	}
	return r.Effects
}

func (r *Result) include(e *Effects) {
	switch {
	case e == nil || e == r.Effects:
	case r.Effects == nil:
		r.Effects = e
	default:
		if own := r.own(); len(own.parts) == 0 || own.parts[len(own.parts)-1].Effects != e {
			own.parts = append(own.parts, part{Effects: e})
		}
	}
}

func (r *Result) addPart(p part) {
	if p.Effects != nil {
		r.own().parts = append(r.own().parts, p)
	}
}

// Add has r do all that another result does, and returns that one's flow.
func (r *Result) Add(other Result) *Flow {
	r.include(other.Effects)
	r.addProperties(other)
	return other.Flow
}

func (r *Result) addProperties(other Result) {
	r.properties |= other.properties
	for _, row := range other.wholeRows {
		if !slices.Contains(r.wholeRows, row) {
			r.wholeRows = append(r.wholeRows, row)
		}
	}
}

// AddTraits records what r does to the session.
func (r *Result) AddTraits(set traits.Set) {
	if set != 0 {
		r.own().traits |= set
	}
}

// MarkOpaque records why r cannot be analysed. An empty reason changes nothing.
func (r *Result) MarkOpaque(reason string) {
	if reason != "" {
		r.own().opaque = cmp.Or(r.own().opaque, reason)
	}
}

func (r *Result) markUnfilterable(reason string) {
	r.own().unfilterable = cmp.Or(r.own().unfilterable, reason)
}

// AddUnclassified records columns that the catalog does not mention.
func (r *Result) AddUnclassified(columns ...catalog.ColumnName) {
	r.own().unclassified = append(r.own().unclassified, columns...)
}

// Sink records that a value is kept somewhere that no classification covers.
func (r *Result) Sink(from *Flow, place string) {
	if from != nil {
		r.own().moves = append(r.own().moves, move{from, Move{Sink: place}})
	}
}

// AddStored counts the touches of code that does not run now, but has run or will for someone else.
func (r *Result) AddStored(code Result, within string) {
	r.addPart(part{Effects: code.Effects, within: within, stored: true})
}

// Within returns what the server does apart from the statement's own plan, as in a function's body. No row filter
// reaches in there.
func Within(what string, code Result) Result {
	r := Result{Flow: code.Flow, fields: code.fields, properties: code.properties & hasSideEffects}
	r.addPart(part{Effects: code.Effects, within: what})
	return r
}

// withoutProperties is for what is computed only from final rows, and so has no say in the statement's plan.
func withoutProperties(r Result) Result {
	return Result{Flow: r.Flow, Effects: r.Effects, properties: r.properties & (hasSideEffects | marksRows)}
}
