package mask

import (
	"cmp"
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// writes plans the checks of one INSERT, UPDATE, DELETE or MERGE. It answers for all that the write touches, since the
// edited text's analysis leaves that out.
type writes struct {
	*planner
	*bind.Modification
}

func (w writes) plan() {
	if w.Target.Kind != bind.RelationEntry {
		return
	}
	for _, action := range w.Actions {
		var always []catalog.Label
		if action.OnConflict {
			always = w.conflictTarget(action)
		}
		if action.Event == 0 {
			continue
		}
		always = append(always, w.consequences(action, true)...)
		whenWritten := w.consequences(action, false)
		switch action.Event {
		case schema.OnUpdate:
			w.update(action, always, whenWritten)
		case schema.OnInsert:
			w.insert(action, always)
		default:
			if always != nil {
				w.refuse(always[0], "deleting a row makes a trigger, rule or policy use it", "")
			}
		}
	}
}

func (w writes) cell(column string) *Cell {
	return w.at(w.Target, w.Target.Relation.ColumnIndex(column))
}

// conflictTarget returns the labels of the cells without which ON CONFLICT would not have found its row.
func (w writes) conflictTarget(action *bind.Action) (labels []catalog.Label) {
	labels = w.covered(effects.ExprFacts(w.c, action.Exprs[0]).Touches)
	if i := slices.IndexFunc(labels, w.isForbidden); i >= 0 {
		w.refuse(labels[i], "ON CONFLICT looks for a row by it", "")
	}
	return labels
}

// consequences returns the labels that constraints, triggers and the like touch because of an action, and refuses the
// forbidden ones. withoutConsent asks about a row whose masked cells all keep their values.
func (w writes) consequences(action *bind.Action, withoutConsent bool) (labels []catalog.Label) {
	writesCell := false
	guard := func(column string) effects.Guard {
		cell := w.cell(column)
		switch writesCell = writesCell || cell != nil && cell.Consent != nil; {
		case cell == nil:
			return effects.Unguarded
		case cell.Shown.Kind == WithoutKeys && cell.Consent == nil, withoutConsent && cell.Withheld.Kind == WithoutKeys:
			return effects.Guarded
		case withoutConsent, cell.Shown.Kind != Unmasked && cell.Shown.Kind != WithoutKeys:
			return effects.Kept
		}
		return effects.Guarded
	}
	for _, touch := range effects.WriteFacts(w.c, w.Target, action, guard, false).Touches {
		if w.isForbidden(touch.Label) {
			w.refuse(touch.Label, whyTouched(action, touch), "")
		}
	}
	if !w.Rule.WithoutConsent {
		return nil
	}
	facts := effects.WriteFacts(w.c, w.Target, action, guard, true)
	labels = w.covered(facts.Touches)
	switch {
	case labels != nil && (facts.Unfilterable != "" || w.Target.Relation.RowSecurity):
		w.refuse(labels[0], cmp.Or(facts.Unfilterable, "a policy may use it in any row"), "")
	case writesCell && facts.Unfilterable != "":
		w.refuse(w.Rule.FirstCovered(w.Outcome.Touches), facts.Unfilterable, "")
	}
	return labels
}

func whyTouched(action *bind.Action, touch effects.Touch) string {
	switch {
	case len(touch.Through) > 0:
		return "it is used in " + touch.Through[len(touch.Through)-1]
	case action.Event == schema.OnDelete:
		return "deleting a row needs every class in it"
	}
	return "the write sets off a constraint, an index or a trigger that uses it"
}

// consentTo returns the consent of the target's row that covers some labels, or nil for none.
func (w writes) consentTo(labels []catalog.Label) *Consent {
	var wanted *Consent
	for _, label := range labels {
		var own *Consent
		for i := range w.Target.Columns {
			if cell := w.at(w.Target, i); cell != nil && slices.ContainsFunc(cell.labels, func(l catalog.Label) bool { return l.Column == label.Column }) {
				own = cmp.Or(own, cell.Consent)
			}
		}
		if own == nil || wanted != nil && !slices.Equal(own.Key, wanted.Key) {
			w.refuse(label, "the write also uses it in other rows", "")
			return nil
		}
		wanted = own
	}
	if wanted == nil {
		return nil
	}
	scopes := effects.RequiredScopes(labels)
	for _, known := range w.consents {
		if known.Entry == w.Target && known.Filtered && effects.Implies(known.Scopes, scopes) {
			return nil
		}
	}
	return w.intern(Consent{Entry: w.Target, Key: wanted.Key, Relation: wanted.Relation, Scopes: scopes})
}

// isGuardable reports whether an assignment has a value of its own, which a check can be put around.
func isGuardable(set bind.Assignment) bool {
	return !set.Defaulted && !set.InParts && (set.Position == 0 || set.Separate)
}

func (w writes) storeAll(action *bind.Action) (isComputed []bool) {
	isComputed = make([]bool, len(action.Sets))
	for i, set := range action.Sets {
		cell := w.cell(set.Column)
		if cell != nil && cell.opaque {
			w.expand(w.Target, cell.Label)
		}
		if action.Event == schema.OnInsert {
			cell = nil
		}
		isComputed[i] = !w.Target.Relation.Temporary && w.store(set.Value, cell)
	}
	return isComputed
}

func (w writes) update(action *bind.Action, always, whenWritten []catalog.Label) {
	required, isComputed := w.consentTo(always), w.storeAll(action)
	for i, set := range action.Sets {
		update := Update{Target: w.Target, Set: set, Cell: w.cell(set.Column), Computed: isComputed[i]}
		if cell := update.Cell; cell != nil {
			if update.Label = cell.Label; cell.Consent != nil {
				update.Writable = w.consentTo(slices.Concat(cell.labels, whenWritten))
			}
			if cell.Shown.Kind == Unmasked && update.Writable == nil {
				update.Cell = nil
			}
		}
		update.Loaded = w.loadedAs(action, set)
		if required != nil && isGuardable(set) {
			if update.Required, required = required, nil; update.Cell == nil {
				update.Label = always[0]
			}
		}
		switch {
		case update.Cell != nil && !isGuardable(set):
			w.refuse(update.Label, "it is set to its default, in parts, or together with other columns", "Give the column a whole value of its own.")
		case update.Cell != nil:
			w.noteMasked(update.Cell)
			fallthrough
		case update.Required != nil || update.Loaded != nil:
			w.out.Updates = append(w.out.Updates, update)
		}
	}
	if required != nil {
		w.refuse(always[0], "the write uses it, and sets no column to a value of its own", "")
	}
}

// loadedAs returns the cell as the session's own purpose reads it, if an assignment may be that mask coming back. A blank
// such as NULL or 0 may as well be meant, so it counts only where most of the row is saved.
func (w writes) loadedAs(action *bind.Action, set bind.Assignment) *Cell {
	cell := w.loaded.at(w.Target, w.Target.Relation.ColumnIndex(set.Column))
	if cell == nil || cell.opaque || cell.untouched || !isGuardable(set) {
		return nil
	}
	readsTable := false
	w.found.carried(set.Value, func(e *bind.Expr, _ bool) { readsTable = readsTable || e.Column.Expr.Entry == w.Target })
	if readsTable {
		return nil
	}
	loaded := *cell
	for _, form := range []*Form{&loaded.Shown, &loaded.Withheld} {
		if form.IsBlank() && *form != (Form{Constant, Stars}) && 2*len(action.Sets) <= len(w.Target.Columns) {
			*form = Form{}
		}
	}
	if loaded.Shown.Kind == Unmasked && (loaded.Consent == nil || loaded.Withheld.Kind == Unmasked) {
		return nil
	}
	return &loaded
}

func (w writes) insert(action *bind.Action, always []catalog.Label) {
	w.storeAll(action)
	insert := Insert{Target: w.Target, Action: action, Conflict: w.conflictPositions(action)}
	if consent := w.consentTo(always); consent != nil {
		insert.Checks = []InsertCheck{{Label: always[0], Consent: consent}}
	}
	add := func(position int, cell *Cell, consent *Consent) {
		i := slices.IndexFunc(insert.Checks, func(check InsertCheck) bool { return check.Consent == consent && check.Cells != nil })
		if i < 0 {
			i, insert.Checks = len(insert.Checks), append(insert.Checks, InsertCheck{Label: cell.Label, Cells: map[int]*Cell{}, Consent: consent})
			if consent != nil {
				insert.Checks[i].Label = cell.ConsentLabel
			}
		}
		insert.Checks[i].Cells[position] = cell
		w.noteMasked(cell)
	}
	for position, set := range action.Sets {
		cell := w.cell(set.Column)
		if cell == nil {
			continue
		}
		if cell.Shown.Kind != Unmasked {
			add(position, cell, nil)
			if EmptyValues(w.snapshot.Schema(), cell.Column) == nil && !set.Defaulted && cell.document == nil && insert.Conflict == nil && w.Command == bind.Insert {
				w.refuse(cell.Label, "the statement gives it a value", "An INSERT may leave the column to its default.")
			}
		}
		if cell.Consent != nil && (cell.Shown.Kind == Unmasked || cell.document != nil) {
			add(position, cell, cell.Consent)
		}
	}
	if insert.Checks == nil {
		return
	}
	if action.Rows == nil {
		insert.Source = w.Source
	}
	inParts := slices.ContainsFunc(action.Sets, func(set bind.Assignment) bool { return set.InParts })
	if inParts || slices.ContainsFunc(action.Rows, func(row bind.ValuesRow) bool { return row.HasStar }) ||
		action.Rows == nil && (w.Source == nil || bind.HasWildcard(w.Source.Outputs)) {
		w.refuse(insert.Checks[0].Label, "the statement does not give each column a value of its own", "List the columns, each with its value.")
	}
	w.out.Inserts = append(w.out.Inserts, insert)
}

// conflictPositions returns where an inserted row has the open columns of the unique key that ON CONFLICT DO UPDATE names.
func (w writes) conflictPositions(insert *bind.Action) (positions []int) {
	conflict := w.Actions[len(w.Actions)-1]
	if !conflict.OnConflict || conflict.Event == 0 || w.Target.Relation.Kind == schema.View {
		return nil
	}
	var names []string
	for _, element := range conflict.Exprs[0].Args {
		for element.Label == "operands" && len(element.Args) == 1 {
			element = element.Args[0]
		}
		if element.Label == "operands" && len(element.Args) == 0 { // the predicate, where there is none
			continue
		}
		if !readsRelation(element) || w.cellOf(element) != nil {
			return nil
		}
		position := slices.IndexFunc(insert.Sets, func(set bind.Assignment) bool { return set.Column == element.Column.Expr.Name })
		if positions, names = append(positions, position), append(names, element.Column.Expr.Name); position < 0 {
			return nil
		}
	}
	slices.Sort(names)
	isNamed := func(key schema.Key) bool {
		return key.Plain && slices.Equal(slices.Sorted(slices.Values(key.Columns)), names)
	}
	if !slices.ContainsFunc(w.Target.Relation.Keys, isNamed) {
		return nil
	}
	return positions
}

// EmptyValues returns what an INSERT may give a masked column: the constant that it would get if it were left out, and
// the empty text, which some ORMs send for a field that has no value.
func EmptyValues(live *schema.Schema, column *schema.Column) (values []Form) {
	known := types.Catalog{Schema: live}
	if text, isConstant := known.ConstantDefault(column); isConstant {
		values = append(values, Form{Constant, text})
	} else if !known.HasDefault(column) && known.IsNullable(column) {
		values = append(values, Form{Kind: Null})
	}
	if empty := (Form{Constant, ""}); known.In(column.Type, types.String) && !slices.Contains(values, empty) {
		values = append(values, empty)
	}
	return values
}
