package mask

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// places finds the place in the text of each read. Where there is none to edit, its relation is wrapped.
type places struct{ *planner }

func (p places) plan(bound *bind.Statement) {
	var placed effects.Set[*bind.Expr]
	for _, r := range p.found.references {
		if read := p.reads[r.Expr]; read != nil {
			p.note(read, bound)
		}
	}
	for _, r := range p.found.rows {
		p.row(r, &placed)
	}
	for _, q := range p.found.queries {
		p.stars(q, &placed)
		p.groupKeys(q)
	}
	for _, r := range p.found.references {
		switch read := p.reads[r.Expr]; {
		case read == nil || placed[r.Expr]:
		case !r.isSpelt():
			p.wrap(read.Cell)
		default:
			read.Location, p.out.Reads = r.Node.GetColumnRef().GetLocation(), append(p.out.Reads, read)
			// The inline check names the entry, which a subquery between may hide behind an alias of its own.
			if read.IsWithheldFromSome() && !read.Consent.Joined && read.Entry.Aliased && r.level != read.Entry.Level && len(qualifierOf(r)) == 0 {
				p.wrap(read.Cell)
			}
		}
	}
}

// note decides how a read learns of its row's consent.
func (p places) note(read *Read, bound *bind.Statement) {
	e := read.Entry
	if read.Unused || read.untouched {
		return
	}
	p.noteMasked(read.Cell)
	// The row that an outer join adds must stay NULL, and in a nullable column nothing tells it from the others.
	isConstant := func(form Form) bool { return form.IsBlank() && form.Kind != Null }
	if p.found.nullable[e] && !read.NotNull && (isConstant(read.Shown) || read.IsWithheldFromSome() && isConstant(read.Withheld)) {
		p.wrap(read.Cell)
	}
	if !read.IsWithheldFromSome() {
		return
	}
	if p.found.hidden[e] {
		p.wrap(read.Cell)
	}
	// A locked row may be read anew, with another person's key. A cursor over a join cannot go backwards.
	isCursorsOnlyTable := bound.Node.GetDeclareCursorStmt() != nil && len(e.Level.From) == 1 && e.Level.From[0] == e
	read.Consent.Joined = !e.IsTarget && !p.Outcome.Notes.Flags.Has(effects.LocksRows) && !isCursorsOnlyTable
}

// columnsOf returns the reads of all of an entry's columns, or false if the expressions are anything else.
func (p places) columnsOf(exprs []*bind.Expr) (columns Columns, ok bool) {
	for i, e := range exprs {
		if e.Kind != bind.ColumnRef || len(e.Column.Owners) != 1 || columns.Entry != nil && e.Column.Owners[0].Entry != columns.Entry {
			return columns, false
		}
		columns.Entry = e.Column.Owners[0].Entry
		if read := p.reads[e]; read != nil {
			if columns.Reads == nil {
				columns.Reads = make([]*Read, len(exprs))
			}
			columns.Reads[i] = read
		}
	}
	isWhole := columns.Entry != nil && (columns.Reads == nil || len(exprs) == len(columns.Entry.Columns))
	return columns, isWhole && !p.found.hidden[columns.Entry]
}

func (p places) row(r reference, placed *effects.Set[*bind.Expr]) {
	if columns, ok := p.columnsOf(r.Args); ok && columns.Reads != nil {
		p.out.Rows = append(p.out.Rows, Row{columns, r.Node.GetColumnRef().GetLocation()})
		for _, field := range r.Args {
			placed.Add(field)
		}
	}
}

// stars spells out each * that has a masked column, or that would show the answer of a joined consent check.
func (p places) stars(q *bind.Query, placed *effects.Set[*bind.Expr]) {
	for _, bound := range q.Stars {
		node, targets := bound.Node, bound.Targets
		if node.GetColumnRef() == nil {
			continue
		}
		star, isSpeltOut := p.star(targets)
		star.Location, star.IsOutermost = node.GetColumnRef().GetLocation(), q.Outermost && q.Left == nil
		star.IsAlone = isSpeltOut && q.Node != nil && len(q.From) == 1 && len(star.Entries) == 1 && star.Entries[0].Entry == q.From[0]
		if star.IsTable = star.Location <= 0; star.IsTable {
			star.Location = q.From[0].Location
		}
		masked := p.maskedUnder(q, targets, len(node.GetColumnRef().GetFields()) == 1)
		for _, target := range targets {
			placed.Add(target.Expr)
		}
		switch {
		case masked == nil || q.Exists && !q.KeepsOutputs && q.Node.GetDistinctClause() == nil:
		case isSpeltOut:
			p.out.Stars = append(p.out.Stars, star)
		default:
			for _, cell := range masked {
				p.wrap(cell)
			}
		}
	}
}

// maskedUnder returns the masked cells for whose sake a * cannot stay as it is.
func (p places) maskedUnder(q *bind.Query, targets []bind.Target, isUnqualified bool) (masked []*Cell) {
	for _, target := range targets {
		if read := p.reads[target.Expr]; read != nil {
			masked = append(masked, read.Cell)
		}
	}
	for _, r := range p.found.references {
		if read := p.reads[r.Expr]; isUnqualified && read != nil && read.Entry.Level == q && read.Consent != nil && read.Consent.Joined {
			masked = append(masked, read.Cell)
		}
	}
	return masked
}

// star splits a * by entry. It reports false if the entries cannot be named, or USING has merged their columns.
func (p places) star(targets []bind.Target) (star Star, ok bool) {
	for len(targets) > 0 {
		var exprs []*bind.Expr
		for _, target := range targets {
			if target.Kind != bind.ColumnRef || len(target.Column.Owners) != 1 {
				return star, false
			}
			if target.Column.Owners[0].Entry != targets[0].Column.Owners[0].Entry {
				break
			}
			exprs = append(exprs, target.Expr)
		}
		columns, ok := p.columnsOf(exprs)
		if e := columns.Entry; !ok || !e.Aliased && e.Kind != bind.RelationEntry && e.Kind != bind.CTEEntry {
			return star, false
		}
		star.Entries, targets = append(star.Entries, columns), targets[len(exprs):]
	}
	return star, true
}

// groupKeys wraps the tables whose masked columns a query groups by. A mask in place would differ between GROUP BY and
// HAVING, and no longer count as grouped inside a subquery.
func (p places) groupKeys(q *bind.Query) {
	var seen effects.Set[*bind.Expr]
	for queue := slices.Clone(q.GroupKeys); len(queue) > 0; queue = queue[1:] {
		e := queue[0]
		if !seen.Add(e) {
			continue
		}
		if read := p.reads[e]; read != nil && read.Entry.Level == q && (read.Shown.Kind != Unmasked || read.IsWithheldFromSome()) {
			p.wrap(read.Cell)
		}
		if queue = append(queue, e.Args...); e.Kind == bind.ColumnRef && (e.Node == nil || syntax.BareName(e.Node) != "") { // it may name an output
			queue = append(queue, e.Column.Expr)
		}
	}
}
