package mask

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/route"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// conditions plans what WHERE, ON, USING, HAVING and FILTER see of masked cells.
type conditions struct{ *planner }

// filterRows leaves to the row filter the entries whose rows a condition rejects unless their person has consented.
func (p conditions) filterRows() {
	if !p.Rule.WithoutConsent || p.Outcome.Unfilterable != "" || slices.ContainsFunc(p.found.queries, insertsSubquery) {
		return
	}
	for _, c := range p.found.conditions {
		for _, conjunct := range c.conjuncts {
			for _, consent := range p.needed(conjunct, c.entries) {
				if p.out.FilterScopes == nil { // the filter has one list for the whole statement
					p.out.FilterScopes = consent.Scopes
				}
				if slices.EqualFunc(p.out.FilterScopes, consent.Scopes, slices.Equal) {
					p.filter(consent)
				}
			}
		}
	}
}

// insertsSubquery reports whether an inserted row has a subquery, of which the row's check has a copy that no filter would reach.
func insertsSubquery(q *bind.Query) bool {
	return q.Modification != nil && slices.ContainsFunc(q.Modification.Actions, func(action *bind.Action) bool {
		return slices.ContainsFunc(action.Rows, func(row bind.ValuesRow) bool {
			return slices.ContainsFunc(row.Items, func(item *bind.Expr) bool { return item.Has.Any(bind.HasSubLink) })
		})
	})
}

func (p conditions) filter(consent *Consent) {
	for i := range consent.Entry.Columns {
		if cell := p.at(consent.Entry, i); cell != nil && cell.Consent != nil && effects.Implies(consent.Scopes, cell.Consent.Scopes) {
			cell.Consent.Filtered = true
		}
	}
}

// needed returns the consents of some entries without which a condition is not true.
func (p conditions) needed(e *bind.Expr, entries []*bind.RangeEntry) (consents []*Consent) {
	var operands []*bind.Expr
	isEquals := syntax.LastName(e.Node.GetAExpr().GetName()) == "="
	switch connective := e.Node.GetBoolExpr().GetBoolop(); {
	case connective == pg.BoolExprType_AND_EXPR, connective == pg.BoolExprType_OR_EXPR:
		for i, arg := range e.Args {
			if own := p.needed(arg, entries); connective == pg.BoolExprType_AND_EXPR || i == 0 {
				consents = append(consents, own...)
			} else {
				consents = slices.DeleteFunc(consents, func(c *Consent) bool { return !slices.Contains(own, c) })
			}
		}
		return consents
	case slices.ContainsFunc(e.Calls, func(call bind.Call) bool { return !call.Function.IsCompiled() }): // it may accept NULL
	case e.Comparison != nil && e.Comparison.Any, e.Node.GetAExpr().GetKind() == pg.A_Expr_Kind_AEXPR_IN && isEquals:
		operands = e.Args[:1]
	case e.Comparison != nil:
		operands = e.Comparison.Sides
	case e.Kind == bind.ColumnRef:
		operands = []*bind.Expr{e}
	case connective == pg.BoolExprType_NOT_EXPR, e.Node.GetNullTest().GetNulltesttype() == pg.NullTestType_IS_NOT_NULL:
		operands = e.Args
	case e.Node.GetSubLink().GetSubLinkType() == pg.SubLinkType_ANY_SUBLINK && len(e.Args) > 1:
		operands = e.Args[1:2]
	}
	for _, operand := range operands {
		if consent := p.filterable(withoutStrictCalls(operand), entries); consent != nil {
			consents = append(consents, consent)
		}
	}
	return consents
}

var strictFunctions = syntax.Words("lower upper btrim md5")

// withoutStrictCalls takes off the casts and functions that an index is commonly built on. They give NULL for NULL.
func withoutStrictCalls(e *bind.Expr) *bind.Expr {
	for len(e.Args) > 0 && !slices.ContainsFunc(e.Calls, func(call bind.Call) bool { return !call.Function.IsCompiled() }) &&
		(e.Node.GetTypeCast() != nil || e.Node.GetCollateClause() != nil || strictFunctions[syntax.LastName(e.Node.GetFuncCall().GetFuncname())]) {
		e = e.Args[0]
	}
	return e
}

// filterable returns the consent of the cell that an operand is, if the row filter can take its place.
func (p conditions) filterable(operand *bind.Expr, entries []*bind.RangeEntry) *Consent {
	base, rowForRow := passedOn(operand)
	read := p.reads[base]
	if read == nil || !rowForRow || read.Consent == nil || read.Shown.Kind != Unmasked || read.document != nil || read.Consent.Key == nil ||
		len(operand.Column.Owners) != 1 || !slices.Contains(entries, operand.Column.Owners[0].Entry) || !p.onlyShows(read.Entry.Relation, read.Consent.Relation) {
		return nil
	}
	for _, hop := range route.Hops(p.snapshot, read.Consent.Relation) {
		if hop.RowSecurity || p.snapshot.Route(hop.OID).Kind == catalog.SubjectSession {
			return nil
		}
	}
	return read.Consent
}

// onlyShows reports whether a relation is a table, or a view of some of its rows and columns in which nothing can fail.
func (p conditions) onlyShows(relation, table *schema.Relation) bool {
	if relation.Kind != schema.View {
		return relation == table
	}
	view := p.c.BoundView(relation)
	if view == nil || view.Base == nil || !view.Query.Simple || slices.Contains(view.Passed, "") {
		return false
	}
	return (view.Query.Where == nil || !slices.ContainsFunc(view.Query.Where.Conjuncts, mayFail)) && p.onlyShows(view.Base.Relation, table)
}

func mayFail(e *bind.Expr) bool {
	return e.Risk != 0 || e.Types != nil || e.Has.Any(bind.HasSubLink|bind.HasBody|bind.HasVolatile) || slices.ContainsFunc(e.Args, mayFail)
}

func (p conditions) plan() {
	for _, r := range p.found.references {
		read, uses := p.reads[r.Expr], p.found.uses[r.Expr]
		if read == nil || uses&inCondition == 0 || read.untouched {
			continue
		}
		if read.InCondition = r.inCondition || uses == inCondition; p.isBlankFor(r.Expr, read.Cell) {
			p.refuse(p.labelAt(r.Expr, read.Cell), "a condition uses it, and would be tried on its blank", "Leave the condition out; conditions may compare a `mask: pseudonym`.")
		}
	}
	for _, r := range p.found.references {
		if r.inCondition && r.isSpelt() && p.arrivesBlank(r.Expr) != nil {
			p.recheck(r)
		}
	}
	for _, column := range p.found.usings {
		if read := p.arrivesBlank(column.Left); read != nil && p.arrivesBlank(column.Right) != nil {
			p.refuse(read.Label, "USING would match one blank with another", "Join with ON.")
		}
	}
}

// isBlankFor reports whether a reference gets nothing of a forbidden column, or of the keys that it asks for.
func (p conditions) isBlankFor(e *bind.Expr, cell *Cell) bool {
	return cell.Shown.IsBlank() || cell.document != nil && slices.ContainsFunc(e.Paths, func(path []string) bool {
		return !slices.ContainsFunc(cell.document.ClassesOf(path), func(class catalog.Class) bool { return !p.Rule.Forbidden.Has(class) })
	})
}

// labelAt returns a forbidden label of the keys that a reference asks for, or else the cell's.
func (p conditions) labelAt(e *bind.Expr, cell *Cell) catalog.Label {
	for _, label := range cell.labels {
		reaches := func(path []string) bool { return slices.Contains(cell.document.ClassesOf(path), label.Class) }
		if cell.document != nil && p.isForbidden(label) && slices.ContainsFunc(e.Paths, reaches) {
			return label
		}
	}
	return cell.Label
}

// arrivesBlank returns the read in a subquery that hands a condition a blank where it should get NULL, or nil.
func (p conditions) arrivesBlank(e *bind.Expr) *Read {
	base, _ := passedOn(e)
	read := p.reads[base]
	if read == nil || base == e || read.InCondition || !read.IsWithheldFromSome() || !read.Withheld.IsBlank() || read.Withheld.Kind == Null {
		return nil
	}
	return read
}

func (p conditions) recheck(r reference) {
	read := p.arrivesBlank(r.Expr)
	recheck := Recheck{Location: r.Node.GetColumnRef().GetLocation(), Column: read.Column}
	if read.Withheld != (Form{Constant, Stars}) {
		if recheck.Consent = p.siblingConsent(r, read); recheck.Consent == nil {
			p.refuse(read.Label, "a subquery or GROUP BY passes it on both to a condition and to the result, without its subject key",
				"Select "+strings.Join(read.Consent.Key, " and ")+" in that subquery too, or move the condition into the WHERE beside the table.")
		}
	}
	p.out.Rechecks = append(p.out.Rechecks, recheck)
}

// siblingConsent asks for a read's consent by the key that the same subquery passes on unmasked, or returns nil.
func (p conditions) siblingConsent(r reference, read *Read) *Consent {
	if len(r.Column.Owners) != 1 {
		return nil
	}
	owner := r.Column.Owners[0].Entry
	isGroupKey := func(key *bind.Expr) bool { base, _ := passedOn(key); return p.reads[base] == read }
	isIn := func(conjunct *bind.Expr) bool { return conjunct.PartFor(r.Node) != nil }
	if having := owner.Level.Having; owner.Name == "" || p.found.hidden[owner] ||
		having != nil && slices.ContainsFunc(having.Conjuncts, isIn) && slices.ContainsFunc(owner.Level.GroupKeys, isGroupKey) {
		return nil
	}
	consent := &Consent{Entry: owner, Relation: read.Consent.Relation, Scopes: read.Consent.Scopes}
	for _, name := range read.Consent.Key {
		i := slices.IndexFunc(owner.Columns, func(column *bind.Column) bool {
			key, _ := passedOn(column.Expr)
			return key != nil && p.reads[key] == nil && key.Column.Expr.Entry == read.Entry && key.Column.Name == name
		})
		if i < 0 {
			return nil
		}
		consent.Key = append(consent.Key, owner.Columns[i].Name)
	}
	return consent
}
