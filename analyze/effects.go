package analyze

import (
	"cmp"
	"maps"
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// effects is what happens when something is evaluated. Effects form a graph, so that a view's column
// counts only if the statement uses it.
type effects struct {
	touches      []touch
	open         []catalog.Label
	unclassified []catalog.ColumnName
	moves        []move
	opaque       string
	unfilterable string
	traits       traits.Set
	parts        []part
	isPolicy     bool
}

type touch struct {
	Touch
	trusted bool // its table has `subject: session`
}

type part struct {
	*effects
	within string           // the code that it happens in, out of a row filter's reach
	view   *schema.Relation // that it is derived through
	holder *schema.Relation // the materialized view whose rows are filtered in place of its sources'
	// promised is the volatility that the planner takes it to have, where that is less than volatile.
	promised schema.Volatility
	stored   bool // it does not happen now, as when a materialized view was filled: only its touches count
}

type move struct {
	from *flow
	to   Move
}

// flow is the protected columns whose values an expression may carry. It may gain sources later, as a
// variable or a recursive query does.
type flow struct {
	labels []catalog.Label
	from   []*flow
	rowOf  *schema.Relation // it is a trigger's whole OLD or NEW
	except *schema.Relation // whose whole rows are left out where this flow itself is stored
}

func (f *flow) add(source *flow) {
	if source != nil {
		f.from = append(f.from, source)
	}
}

func merge(first, second *flow) *flow {
	if first == nil || second == nil || first == second {
		return cmp.Or(first, second)
	}
	return &flow{from: []*flow{first, second}}
}

func (f *flow) sources() []catalog.Label {
	var labels []catalog.Label
	seen := map[*flow]bool{f: true}
	for queue := []*flow{f}; len(queue) > 0; queue = queue[1:] {
		labels = append(labels, queue[0].labels...)
		for _, source := range queue[0].from {
			if !seen[source] && (f.except == nil || source.rowOf != f.except) {
				seen[source] = true
				queue = append(queue, source)
			}
		}
	}
	return labels
}

func (f *flow) isProtected() bool { return f != nil && f.sources() != nil }

func (e *effects) include(other *effects) {
	if other != nil && (len(e.parts) == 0 || e.parts[len(e.parts)-1].effects != other) {
		e.parts = append(e.parts, part{effects: other})
	}
}

func (e *effects) noteOpaque(reason string) { e.opaque = cmp.Or(e.opaque, reason) }

func (a *analysis) unfilterable(reason string) {
	a.out.unfilterable = cmp.Or(a.out.unfilterable, reason)
}

// collect returns the effects of something instead of counting them.
func (a *analysis) collect(analyse func()) *effects {
	found := &effects{}
	a.into(found, analyse)
	return found
}

func (a *analysis) into(target *effects, analyse func()) {
	outer := a.out
	a.out = target
	analyse()
	a.out = outer
}

// sink records that a value is kept somewhere that no classification covers.
func (a *analysis) sink(from *flow, place string) {
	if from != nil {
		a.out.moves = append(a.out.moves, move{from, Move{Sink: place}})
	}
}

// summary gathers the effects that the root leads to.
type summary struct {
	*Statement
	visited map[visit]bool
	seen    map[fact]bool
}

type visit struct {
	effects                *effects
	holder                 *schema.Relation
	inCode, stored, steady bool
}

// fact identifies a touch, a move or an unclassified column.
type fact struct {
	from, to catalog.ColumnName
	class    catalog.Class
	copy     *Copy
	sink     string
}

func (a *analysis) summarize() *Statement {
	a.judgeCombination()
	statement := gather(a.root)
	if len(a.met) > 0 && statement.Touches != nil {
		for _, touch := range statement.Touches {
			a.anyValue.labels = append(a.anyValue.labels, touch.Label)
		}
		statement = gather(a.root)
	}
	statement.Undefined = a.undefined
	facts := &statement.Internal
	facts.Traits = (facts.Traits | a.traits) &^ traits.Internal
	facts.Command, facts.Settings, facts.Syntax, facts.Limit, facts.Snapshot = a.command, a.settings, a.syntax, a.limit, a.catalog
	facts.PreparedTypes = a.preparedTypes
	for m := range a.met {
		if m.checked {
			facts.Types = append(facts.Types, m.typ)
		}
	}
	facts.Types = slices.Compact(slices.Sorted(slices.Values(facts.Types)))
	facts.Functions = slices.Sorted(maps.Keys(a.called))
	if facts.Traits.Has(traits.ChangesNames) && facts.Traits.Has(traits.LateBound) {
		statement.Opaque = cmp.Or(statement.Opaque, "it changes the search_path or role while it runs code whose names depend on them")
	}
	if facts.Traits.Has(traits.ChangesSettings) {
		facts.Unfilterable = cmp.Or(facts.Unfilterable, "the statement also changes a setting that the filter depends on")
	}
	if statement.Opaque != "" || statement.Touches != nil || statement.Unclassified != nil || facts.Traits.Has(traits.LateBound|traits.Writes) {
		facts.Traits &^= traits.Inert
	}
	return statement
}

func gather(root *effects) *Statement { return summarizeAll(root).Statement }

// inspect is gather for a part of the statement. It counts as work, since many parts can lead to the same code.
func (a *analysis) inspect(part *effects) *Statement {
	if a.exhausted(0) {
		return &Statement{}
	}
	s := summarizeAll(part)
	a.exhausted(len(s.visited) / 4)
	return s.Statement
}

func summarizeAll(root *effects) summary {
	s := summary{&Statement{}, map[visit]bool{}, map[fact]bool{}}
	for stack := []step{{part: part{effects: root}}}; len(stack) > 0; {
		current := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		key := visit{current.effects, current.holder, current.within != "", current.stored, current.promised != 0}
		if s.visited[key] {
			continue
		}
		s.visited[key] = true
		s.add(current)
		for _, child := range slices.Backward(current.parts) {
			stack = append(stack, current.into(child))
		}
	}
	return s
}

// step is a part as the root reaches it.
type step struct {
	part
	through []string
}

func (s step) into(child part) step {
	next := step{child, s.through}
	if child.view != nil {
		next.through = append(slices.Clip(s.through), "view "+nameOf(child.view).String())
	} else if child.within != "" {
		next.through = append(slices.Clip(s.through), child.within)
	}
	if next.within = cmp.Or(s.within, child.within); s.stored {
		next.within = s.within
	}
	next.holder, next.stored = cmp.Or(s.holder, child.holder), s.stored || child.stored
	next.promised = cmp.Or(s.promised, child.promised)
	return next
}

func (s *summary) isNew(f fact) bool {
	known := s.seen[f]
	s.seen[f] = true
	return !known
}

func (s *summary) add(p step) {
	facts := &s.Internal
	s.Opaque = cmp.Or(s.Opaque, p.opaque)
	for _, touch := range p.touches {
		filtered := touch.Copy == nil && !touch.trusted
		facts.NeedsFilter, facts.TrustsSession = facts.NeedsFilter || filtered, facts.TrustsSession || touch.trusted
		if p.holder != nil {
			put(&facts.tables, nameOf(p.holder), true)
		} else if touch.Copy == nil {
			put(&facts.tables, touch.Column.Table, true)
		}
		if p.within != "" && filtered {
			facts.Unfilterable = cmp.Or(facts.Unfilterable, touch.Column.String()+" is used in "+p.within)
		}
		if s.isNew(fact{from: touch.Column, class: touch.Class, copy: touch.Copy}) {
			touch.Through = p.through
			s.Touches = append(s.Touches, touch.Touch)
		}
	}
	for _, label := range p.open {
		if s.isNew(fact{to: label.Column}) {
			s.Open = append(s.Open, Touch{Label: label, Through: p.through})
		}
	}
	for _, name := range p.unclassified {
		if s.isNew(fact{from: name}) {
			s.Unclassified = append(s.Unclassified, name)
		}
	}
	facts.Traits |= p.traits & traits.ReadsStore
	if p.stored {
		return
	}
	facts.Traits |= p.traits
	facts.noisy = facts.noisy || p.promised != 0 && p.traits.Has(traits.Volatile|traits.Speaks|traits.Writes)
	facts.Unfilterable = cmp.Or(facts.Unfilterable, p.unfilterable)
	for _, m := range p.moves {
		for _, m.to.From = range m.from.sources() {
			if s.isNew(fact{from: m.to.From.Column, to: m.to.To, class: m.to.From.Class, sink: m.to.Sink}) {
				s.Moves = append(s.Moves, m.to)
			}
		}
	}
}
