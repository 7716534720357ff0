package effects

import (
	"slices"
	"strconv"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// readPaths is Read for a reference of which only some paths are used.
func (w Walker) readPaths(reference *bind.Expr) (r Result) {
	source := reference.Column.Source()
	w.use(w.contextOf(source.Entry).sourceColumn(source, reference.Paths), false, &r)
	return r
}

// sourceColumn returns what reading some paths of a bind.RelationColumn does, or all of it for nil.
func (c Context) sourceColumn(source *bind.Expr, paths [][]string) Result {
	return relationScan{c: c, relation: source.Entry.Relation, only: source.Entry.Only, paths: paths}.column(source.Index)
}

// passedOn returns the bind.RelationColumn that a view's column is, or nil, with the context in which the view reads it.
func (c Context) passedOn(view *schema.Relation, index int) (*bind.Expr, Context) {
	bound := c.view(view).view
	if bound == nil || !c.a.Env.Budget.Spend(1) {
		return nil, c
	}
	return bound.Outputs[index].Source(), c.InText("").Under(c.security.InView(c.a, view))
}

// atPaths replaces the labels from entries with `paths` by those that a read of some paths reaches, or of all for nil.
func (c Context) atPaths(labels []catalog.Label, paths [][]string) []catalog.Label {
	snapshot := c.a.Env.Catalog
	if !bind.HasPaths(snapshot, labels) {
		return labels
	}
	if paths == nil {
		paths = [][]string{nil}
	}
	var reached []catalog.Label
	var seen Set[labelKey]
	for _, label := range labels {
		entry := snapshot.Entry(label.Column)
		if entry == nil || entry.Paths == nil {
			reached = append(reached, label)
			continue
		}
		for _, steps := range paths {
			for _, label.Class = range entry.ClassesOf(steps) {
				if label.Path = listedPath(entry, steps, label.Class); seen.Add(keyOf(label)) {
					reached = append(reached, label)
				}
			}
		}
	}
	return reached
}

// listedPath names a path of an entry by which a read meets a class, or "" for the column's own class. The steps
// themselves are a client's literals, which no message may repeat.
func listedPath(entry *catalog.Column, steps []string, class catalog.Class) string {
	keys := slices.DeleteFunc(slices.Clone(steps), func(step string) bool { _, err := strconv.Atoi(step); return err == nil })
	for _, path := range entry.Paths {
		if shared := min(len(keys), len(path.Keys)); path.Class == class && class != entry.Class && slices.Equal(keys[:shared], path.Keys[:shared]) {
			return strings.Join(path.Keys, ".")
		}
	}
	return ""
}

// destinations returns a move for each part of a column that has classes of its own. A value may land in any of them.
func (c Context) destinations(column catalog.ColumnName, labels []catalog.Label) []Move {
	snapshot, parts := c.a.Env.Catalog, [][]string{nil}
	var seen Set[*catalog.Column]
	for _, label := range labels {
		if entry := snapshot.Entry(label.Column); entry != nil && entry.Paths != nil && seen.Add(entry) {
			for _, path := range entry.Paths {
				parts = append(parts, path.Keys)
			}
		}
	}
	moves := make([]Move, len(parts))
	for i, keys := range parts {
		moves[i] = Move{To: column, Path: strings.Join(keys, "."), Temporary: column.Table.Schema == bind.TempAlias}
		for _, label := range labels {
			if entry := snapshot.Entry(label.Column); entry != nil && entry.Paths != nil {
				label.Class = entry.ClassAt(keys)
			}
			moves[i].Classes = append(moves[i].Classes, label.Class)
		}
	}
	return moves
}

// storedValue is a value that is taken apart into the stored documents whose keys it leaves in place, and the rest.
type storedValue struct {
	documents []document
	rest      *Flow
}

type document struct {
	labels []catalog.Label // of its column
	flow   *Flow
}

// Moved returns what an evaluated expression brings into a column with some labels. That leaves out the documents
// whose every key has the same classes there as where it comes from.
func (w Walker) Moved(e *bind.Expr, labels []catalog.Label) *Flow {
	return w.C.moved(w.takeApart(e), labels)
}

func (c Context) moved(value *storedValue, labels []catalog.Label) *Flow {
	carried := value.rest
	for _, d := range value.documents {
		if !c.haveSamePaths(d.labels, labels) {
			carried = Merge(carried, d.flow)
		}
	}
	return carried
}

func (c Context) haveSamePaths(first, second []catalog.Label) bool {
	samePart := func(x, y Move) bool { return slices.Equal(x.Classes, y.Classes) }
	sameKeys := func(x, y catalog.Label) bool {
		one, other := c.a.Env.Catalog.Entry(x.Column), c.a.Env.Catalog.Entry(y.Column)
		return one == other || one != nil && other != nil &&
			slices.EqualFunc(one.Paths, other.Paths, func(p, q catalog.JSONPath) bool { return slices.Equal(p.Keys, q.Keys) })
	}
	return slices.EqualFunc(first, second, sameKeys) &&
		slices.EqualFunc(c.destinations(catalog.ColumnName{}, first), c.destinations(catalog.ColumnName{}, second), samePart)
}

func (w Walker) takeApart(whole *bind.Expr) *storedValue {
	value := &storedValue{}
	flowOf := func(e *bind.Expr) *Flow { return w.Expr(e).Flow }
	var seen Set[*bind.Expr]
	for queue := []*bind.Expr{whole}; len(queue) > 0; queue = queue[1:] {
		switch e := queue[0]; {
		case !seen.Add(e):
		case e.Kind == bind.ColumnRef:
			queue = append(queue, e.Column.Expr)
		case e.Kind == bind.Excluded && w.C.holdsProposal(w.text.inserts[e.Entry], e.Name):
			queue = append(queue, e.Carries...)
		case e.Edit != nil:
			queue = append(queue, e.Edit.Keeps...)
			for _, added := range e.Edit.Adds {
				value.rest = Merge(value.rest, flowOf(added))
			}
		default:
			if labels := w.C.documentLabels(e); labels != nil {
				value.documents = append(value.documents, document{labels, flowOf(e)})
			} else {
				value.rest = Merge(value.rest, flowOf(e))
			}
		}
	}
	return value
}

// documentLabels returns the labels of the column with `paths` that an expression is, if they are all that it carries.
func (c Context) documentLabels(e *bind.Expr) []catalog.Label {
	if e == nil || e.Kind != bind.RelationColumn {
		return nil
	}
	env, relation := c.a.Env, e.Entry.Relation
	labels := env.Catalog.Labels(relation.OID, e.Name)
	if bind.IsDerived(relation) {
		if labels != nil || relation.Triggers != nil || relation.Rules != nil {
			return nil
		}
		defer env.Budget.Nest()()
		source, inView := c.passedOn(relation, e.Index)
		return inView.documentLabels(source)
	}
	carriesMore := func(table *schema.Relation) bool {
		column := table.Column(e.Name)
		return table.Temporary || column != nil && column.Generated
	}
	if env.BodyRunsDDL || !bind.HasPaths(env.Catalog, labels) || slices.ContainsFunc(env.Schema.InheritanceTree(relation), carriesMore) {
		return nil
	}
	return labels
}
