package effects

import (
	"math/bits"
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// summary is what a view, a function's body, a trigger or the like does, whoever uses it. It is immutable once computed.
type summary struct {
	result Result
	notes  *Notes
	// outputs are a view's columns, or a function's result followed by its fields.
	outputs []output
	// moves and stores say where its parameters go.
	moves  []parameterMove
	stores []parameterStore
	// columns are those that a trigger assigns, or that an expression reads.
	columns []string
	view    *bind.View
	reads   *schema.Reads // of a shared one: the facts that it rests on, and others
	bytes   int           // an estimate of the memory that it holds
}

type output struct {
	Result
	sources sources
}

type parameterMove struct {
	from parameter
	to   Move
}

// subject says what is summarised. Objects of the catalog are immutable, so their addresses identify them.
type subject struct {
	kind     string
	relation *schema.Relation
	function *schema.Function
	typ      TypeUse
	event    schema.Events
	fires    schema.Events
	detail   string
}

// TypeUse is bind.TypeUse.
type TypeUse = bind.TypeUse

type summaryKey struct {
	subject
	path               string
	security           RowSecurity
	tolerant, checking bool
	removesFreely      bool
	inPolicies         appliedUnder
}

// summaries computes the summaries of one analysis.
//
// Those that depend on each other are a strongly connected component, found as in Tarjan's algorithm. Its members are
// computed in passes, in each of which a recursive use gets the last pass's summary, or at first an empty one, until
// none of them changes.
type summaries struct {
	analysis *Analysis
	cache    *Cache
	scope    cacheScope // set on first use
	entries  map[summaryKey]*summaryEntry
	// open holds the entries whose component is not complete, in the order in which the current pass has reached them.
	open    []*summaryEntry
	current *summaryEntry
}

type summaryEntry struct {
	key     summaryKey
	summary *summary // the latest
	// index is its place in open, or -1. lowest is the least index that it depends on.
	index, lowest     int
	recursive         bool // it was used while it was open
	size              int  // of the last pass's summary
	changed, complete bool
}

// summarize returns the summary of a subject in a context. compute fills it in, unless it is known.
func (c Context) summarize(what subject, compute func(Context, *summary)) *summary {
	s := &c.a.summaries
	key := summaryKey{what, c.path.key, c.security, c.tolerant, c.checking, c.removesFreely, c.inPolicies}
	e := s.entries[key]
	if e == nil {
		e = s.newEntry(key)
	}
	switch {
	case e.complete:
		return e.summary
	case e.index >= 0:
		e.recursive = true
	default:
		c.what, c.inClientText, c.inBody = "", false, false
		s.solve(e, func() *summary { return computeSummary(c, compute) })
	}
	if !e.complete {
		s.current.lowest = min(s.current.lowest, e.lowest)
	}
	return e.summary
}

func (s *summaries) newEntry(key summaryKey) *summaryEntry {
	e := &summaryEntry{key: key, index: -1, summary: s.shared(key)}
	if e.complete = e.summary != nil; !e.complete {
		e.summary = &summary{notes: &Notes{}}
	}
	if s.entries == nil {
		s.entries = map[summaryKey]*summaryEntry{}
	}
	s.entries[key] = e
	return e
}

// solve computes an entry once, and if it is the root of a component, that component until it is stable.
func (s *summaries) solve(e *summaryEntry, compute func() *summary) {
	caller, budget := s.current, s.analysis.Env.Budget
	defer budget.Nest()()
	defer func() { s.current = caller }()
	for first := len(s.open); ; {
		e.index, e.lowest, e.recursive = first, first, false
		s.open, s.current = append(s.open, e), e
		if budget.Spend(16) {
			e.summary = compute()
		}
		if e.lowest < first || e.recursive {
			size := e.summary.size(budget)
			e.changed, e.size = size != e.size, size
		}
		if e.lowest < first {
			return
		}
		component := s.open[first:]
		stable := !slices.ContainsFunc(component, func(member *summaryEntry) bool { return member.changed }) || budget.Exhausted()
		for _, member := range component {
			member.index, member.changed, member.complete = -1, false, stable
			if stable {
				s.share(member.key, member.summary)
			}
		}
		if s.open = s.open[:first]; stable {
			return
		}
	}
}

func computeSummary(c Context, compute func(Context, *summary)) *summary {
	s, budget := &summary{notes: &Notes{}}, c.a.Env.Budget
	work := budget.Spent()
	compute(c.WithNotes(s.notes), s)
	s.stores = s.notes.closeStores()
	var seen Set[struct {
		parameter
		fact
	}]
	s.result.Effects.walk(func(p part) bool {
		if p.isSummary || p.stored { // a call has put its own arguments in place of the parameters
			return false
		}
		for _, m := range p.moves {
			for _, from := range m.from.sources().parameters {
				if seen.Add(struct {
					parameter
					fact
				}{from, fact{to: m.to.To, toPath: m.to.Path, sink: m.to.Sink}}) {
					s.moves = append(s.moves, parameterMove{from, m.to})
				}
			}
		}
		return true
	})
	s.result = sealed(s.result)
	for i, o := range s.outputs {
		s.outputs[i] = output{sealed(o.Result), o.Flow.sources()}
	}
	s.bytes = 1024 + 128*s.notes.size() + 256*min(budget.Spent()-work, largestOwnWork)
	return s
}

// sealed returns a result that can be shared: it has no flow, and its effects end at a mark.
func sealed(r Result) Result {
	shared := Result{properties: r.properties, wholeRows: r.wholeRows, Effects: r.Effects}
	if r.Effects != nil && !r.Effects.isSummary {
		shared.Effects = &Effects{parts: []part{{Effects: r.Effects}}, isSummary: true}
	}
	return shared
}

// size grows with all that a summary says. Each pass says at least what the last one did, so two of equal size are equal.
func (s *summary) size(budget *bind.Budget) int {
	sizeOf := func(r Result) int {
		g := gather(r.Effects, nil)
		budget.Spend(len(g.visited) / 4)
		size := len(g.seen) + len(g.Tables) + len(g.Scanned.Relations) + bits.OnesCount64(uint64(g.Traits)) + bits.OnesCount16(uint16(r.properties))
		for _, holds := range []bool{g.Opaque != "", g.Unfilterable != "", g.Scanned.Unfilterable != "", g.NeedsFilter, g.HidesEffects} {
			if holds {
				size++
			}
		}
		return size
	}
	size := 1 + sizeOf(s.result) + s.notes.size() + len(s.moves) + len(s.stores) + len(s.columns)
	for _, o := range s.outputs {
		size += sizeOf(o.Result) + o.sources.size()
	}
	return size
}

// apply returns what one use of a summary does, given what is passed for its parameters.
func (c Context) apply(s *summary, arguments []*content) (r Result) {
	if c.Notes.merged.Add(s.notes) && c.a.Env.Budget.Spend(s.notes.size()/8) {
		c.Notes.Add(s.notes)
	}
	r.Add(s.result)
	for _, m := range s.moves {
		if from := m.from.in(arguments); from != nil {
			r.own().moves = append(r.own().moves, move{from, m.to})
		}
	}
	for _, st := range s.stores {
		c.Notes.store(st.into, st.from.in(arguments))
	}
	c.a.Env.Budget.Spend(1 + (len(s.moves)+len(s.stores))/4)
	return r
}
