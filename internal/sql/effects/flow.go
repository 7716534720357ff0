package effects

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// Flow is the protected columns whose values an expression may carry. It may gain sources later, as a variable or a
// recursive query does. Nil carries nothing.
type Flow struct {
	labels []catalog.Label
	from   []*Flow
	// A flow may also stand for whatever a parameter is passed, or whatever the statement puts into a holder.
	parameter *parameter
	holder    *holder

	rowOf  *schema.Relation // it is a trigger's whole OLD or NEW
	except *schema.Relation // whose whole rows are left out where this flow itself is stored
}

// parameter is a part of a function's argument, or one of the values that a write hands to a trigger.
type parameter struct {
	position int
	whole    bool
	field    string // "" for what any field may hold
}

// holder is a place that keeps values for the rest of the statement, and whose class does not say what it holds.
type holder struct {
	kind   holderKind
	column catalog.ColumnName
}

type holderKind uint8

const (
	// writtenColumn is a column of a temporary table, or of a row that triggers pass along.
	writtenColumn holderKind = iota
	// createdColumn is a column of a table that the statement creates, and createdTable all of them.
	createdColumn
	createdTable
	errorText  // what the message of a caught error may quote
	anyTouched // all that the statement touches, any of which a type's own code may be given
	cursorRows // the rows of every cursor that its code opens
	sortKeys   // all that it sorts or groups by
)

func columnHolder(relation *schema.Relation, name string) holder {
	return holder{writtenColumn, catalog.ColumnName{Table: bind.NameOf(relation), Column: name}}
}

func (h holder) flow() *Flow { return &Flow{holder: &h} }

func (f *Flow) add(source *Flow) {
	if source != nil {
		f.from = append(f.from, source)
	}
}

// Merge returns a flow that carries what either does.
func Merge(first, second *Flow) *Flow {
	if first == nil || second == nil || first == second {
		return cmp.Or(first, second)
	}
	return &Flow{from: []*Flow{first, second}}
}

// sources is a flow without its graph.
type sources struct {
	labels     []catalog.Label
	holders    []holder
	parameters []parameter
}

func (s sources) size() int { return len(s.labels) + len(s.holders) + len(s.parameters) }

type labelKey struct {
	column catalog.ColumnName
	class  catalog.Class
	path   string
}

func keyOf(label catalog.Label) labelKey { return labelKey{label.Column, label.Class, label.Path} }

func (f *Flow) sources() (s sources) {
	if f == nil {
		return s
	}
	var seen Set[*Flow]
	var labels Set[labelKey]
	var holders Set[holder]
	for queue := []*Flow{f}; len(queue) > 0; queue = queue[1:] {
		current := queue[0]
		for _, label := range current.labels {
			if labels.Add(keyOf(label)) {
				s.labels = append(s.labels, label)
			}
		}
		if current.holder != nil && holders.Add(*current.holder) {
			s.holders = append(s.holders, *current.holder)
		}
		if current.parameter != nil && !slices.Contains(s.parameters, *current.parameter) {
			s.parameters = append(s.parameters, *current.parameter)
		}
		for _, source := range current.from {
			if (f.except == nil || source.rowOf != f.except) && seen.Add(source) {
				queue = append(queue, source)
			}
		}
	}
	return s
}

// Labels returns the protected columns that a flow is known to carry by now.
func (f *Flow) Labels() []catalog.Label { return f.sources().labels }

// flowFor returns the flow that these sources have in one call.
func (s sources) flowFor(arguments []*content) *Flow {
	f := &Flow{labels: s.labels}
	for _, h := range s.holders {
		f.add(h.flow())
	}
	for _, p := range s.parameters {
		f.add(p.in(arguments))
	}
	return f
}

// in returns what a call passes for the parameter.
func (p parameter) in(arguments []*content) *Flow {
	switch {
	case p.position >= len(arguments) || arguments[p.position] == nil:
		return nil
	case p.whole:
		return arguments[p.position].whole
	case p.field == "":
		return arguments[p.position].anyField
	}
	return arguments[p.position].field(p.field)
}

// statementValues is what a whole statement puts into each holder.
type statementValues map[holder]*sources

func (v statementValues) labelsOf(f *Flow) []catalog.Label {
	direct := f.sources()
	labels := direct.labels
	var seen Set[holder]
	for queue := direct.holders; len(queue) > 0; queue = queue[1:] {
		if held := v[queue[0]]; held != nil && seen.Add(queue[0]) {
			labels, queue = append(labels, held.labels...), append(queue, held.holders...)
		}
	}
	return labels
}
