package analyze

import (
	"cmp"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// The draw functions record the layout for the rewrite. They do nothing in an ordinary pass.

func (a *analysis) draw(it *item, kind layout.SourceKind, at int32, holds bool) {
	text := a.unit.text
	if text == nil {
		return
	}
	it.source = &layout.Source{Kind: kind, Anchor: at, Name: it.name, Aliased: it.aliased, Relation: it.relation, Holds: holds}
	for _, c := range it.columns {
		it.source.Columns = append(it.source.Columns, c.name)
	}
	text.Sources, a.placements = append(text.Sources, it.source), append(a.placements, &it.source.Placement)
	it.level.sources = append(it.level.sources, it)
	if holds {
		a.held++
	}
}

func (a *analysis) cannotFilter(it *item, reason string) {
	if it.source != nil && (it.source.Keys != nil || it.source.View != nil) {
		a.refuseFilter(reason, "")
	}
}

func (a *analysis) refuseFilter(reason, hint string) {
	if a.drawn.Unfilterable == "" {
		a.drawn.Unfilterable, a.drawn.Hint = reason, hint
	}
}

// filters reports whether the statement touches protected columns of a relation's rows, here or elsewhere.
func (a *analysis) filters(relation *schema.Relation) bool {
	if !a.catalog.Classified(relation.OID) {
		return false
	}
	return slices.ContainsFunc(a.family(relation), func(member *schema.Relation) bool {
		return slices.ContainsFunc(member.Columns, func(c schema.Column) bool {
			inherited := member != relation && relation.Column(c.Name) != nil
			return !inherited && slices.ContainsFunc(a.catalog.Labels(member.OID, c.Name), func(l catalog.Label) bool {
				return l.Class.Protected() && a.mode.filtered[l.Column.Table]
			})
		})
	})
}

// drawnItem is scanItem for a text that the rewrite edits.
func (a *analysis) drawnItem(relation *schema.Relation, r *pg.RangeVar, s *scope, isTarget bool) *item {
	first, before := len(a.scans), a.marks
	columns := a.scanColumns(relation)
	var inner []*scan
	for _, found := range a.scans[first:] {
		if relation.Definition != "" && found.relation != relation && a.filters(found.relation) {
			inner = append(inner, found)
		}
	}
	route := a.catalog.Route(relation.OID)
	stored := relation.Kind == schema.MaterializedView
	own := a.filters(relation) || stored && a.mode.filtered[nameOf(relation)]
	if stored && route.Kind != catalog.NoSubject {
		inner = nil
	}
	// A view that shows each key as it is can be filtered from outside, unless something in it might
	// fail on a hidden row first.
	keys := make([]int, len(inner))
	for i, found := range inner {
		key := origin{found, a.catalog.Route(found.relation.OID).Column}
		keys[i] = slices.IndexFunc(columns, func(c *column) bool { return c.origin == key })
		if isTarget && keys[i] >= 0 && slices.ContainsFunc(columns[keys[i]+1:], func(c *column) bool { return c.origin == key }) {
			keys[i] = -1 // it could be written under its other name
		}
	}
	behindPolicy := false
	for _, found := range slices.Clone(a.scans[first:]) {
		behindPolicy = a.filters(found.relation) && a.hasFalliblePolicy(*found) || behindPolicy
	}
	if behindPolicy {
		if columns = a.behindPolicy(columns); relation.Temporary || a.choosesByProtected(relation) { // its own conditions come first too
			a.hazard()
		}
	} else if inner != nil && a.policyHazards > before.policyHazards && a.choosesByProtected(relation) {
		a.hazard()
	}
	fallible := a.mayFailIn(relation, before)
	var expanded *layout.Text
	if inner != nil && (fallible || slices.Contains(keys, -1)) && !a.allTrusted(inner) {
		if stored || isTarget {
			a.refuseView(relation, stored)
		} else {
			expanded = a.expand(relation, s, &columns)
		}
		inner = nil
	}

	it := a.relationItem(relation, r.GetAlias(), columns, s)
	a.draw(it, layout.Named, r.GetLocation(), expanded != nil)
	it.source.View, it.source.IsTarget = expanded, isTarget
	a.drawnItems = append(a.drawnItems, drawnItem{it, a.security, inner})
	// A condition of the view's own could otherwise meet the filtered rows that it is joined to.
	it.source.Fence = relation.Kind == schema.View && expanded == nil && !isTarget && !builtin(relation.OID) && relation.Extension == "" && a.view(relation).marks.equalities > 0
	if own {
		a.key(it, slices.IndexFunc(relation.Columns, func(c schema.Column) bool { return c.Name == route.Column }), relation)
	}
	for i, found := range inner {
		a.key(it, keys[i], found.relation)
	}
	return it
}

// allTrusted reports whether the DBA trusts the application about whose rows these scans read.
func (a *analysis) allTrusted(scans []*scan) bool {
	trusted := !slices.ContainsFunc(scans, func(found *scan) bool { return a.catalog.Route(found.relation.OID).Kind != catalog.SubjectSession })
	a.drawn.TrustsSession = a.drawn.TrustsSession || trusted
	return trusted
}

func (a *analysis) refuseView(relation *schema.Relation, stored bool) {
	name := nameOf(relation).String()
	if stored {
		a.refuseFilter("materialized view "+name+" does not show whose data each of its rows holds",
			"If each row is about one person, say so in the configuration: tables: {"+name+": {subject: COLUMN}}")
		return
	}
	a.refuseFilter("view "+name+" cannot be limited to the visible rows while it is written to", "Write to the table under it.")
}

// key records that an item is filtered by one of its columns, which starts a relation's route.
func (a *analysis) key(it *item, position int, relation *schema.Relation) {
	name := nameOf(relation).String()
	switch kind := a.catalog.Route(relation.OID).Kind; {
	case kind == catalog.SubjectSession:
		a.drawn.TrustsSession = true
	case position < 0 || position >= len(it.columns):
		a.refuseFilter(name+" has no `subject:` key that says whose data its rows hold",
			"Add the key to the configuration: tables: {"+name+": {subject: COLUMN}}")
	default:
		it.source.Keys = append(it.source.Keys, layout.Key{Column: it.columns[position].name, Relation: relation})
		a.held++
		for _, hop := range a.hops(relation)[1:] {
			if a.schema.Hides(a.client(), hop) {
				put(&a.drawn.Secured, hop, true)
			}
			a.judgeViewOnRoute(hop)
		}
		if need := (layout.Need{Relation: it.relation, Column: it.relation.Columns[position].Name}); it.source.IsTarget {
			it.keyNeeds = append(it.keyNeeds, need)
		} else {
			a.need(need.Relation, need.Column)
		}
		a.foreign = a.foreign || slices.ContainsFunc(a.family(relation), func(r *schema.Relation) bool { return r.Kind == schema.ForeignTable })
	}
}

func (a *analysis) need(relation *schema.Relation, column string) {
	if need := (layout.Need{Relation: relation, Column: column}); !slices.Contains(a.drawn.Needs, need) {
		a.drawn.Needs = append(a.drawn.Needs, need)
	}
}

// expand analyses a view's definition as the subquery that will stand in its place: under the session's
// search path, and among the WITH queries that surround it.
func (a *analysis) expand(relation *schema.Relation, s *scope, columns *[]*column) *layout.Text {
	sql := relation.Definition
	text := &layout.Text{SQL: sql, Tokens: sqltext.Tokenize(sql, false)}
	a.need(relation, "")
	a.stored(sql, "view "+nameOf(relation).String(), func(query *pg.Node) {
		a.unit.path, a.unit.text, a.unit.lazy = a.sessionPath(), text, true
		outputs := a.query(query, s.with(), role{})
		*columns = slices.Clone(*columns)
		for i, c := range *columns {
			if output := a.at(outputs, i); output != nil {
				(*columns)[i] = a.either(c.name, c, output)
				(*columns)[i].typ, (*columns)[i].owners = c.typ, nil
			}
		}
	})
	for _, source := range text.Sources {
		if source.Relation == nil {
			continue
		}
		if name := nameOf(relation).String(); !a.readsAlike(relation, source.Relation) {
			a.refuseFilter("view "+name+" has to be expanded, which would change the row security of "+nameOf(source.Relation).String(),
				"Use the tables directly. Or, to have the client's policies apply in the view: ALTER VIEW "+name+" SET (security_invoker = on)")
		}
		a.need(source.Relation, "")
		for _, name := range source.Used {
			if source.Relation.Column(name) != nil {
				a.need(source.Relation, name)
			}
		}
	}
	return text
}

func (a *analysis) link(o owner) {
	source := o.item.source
	if source == nil {
		return
	}
	o.readsLoosely()
	if a.links = append(a.links, o); !a.late {
		put(&source.Compared, o.name, source.Compared[o.name]+1)
	}
	if o.name != "" && !slices.Contains(source.Used, o.name) {
		source.Used = append(source.Used, o.name)
	}
}

func filteredRows(source *layout.Source) bool { return source.Holds || source.Keys != nil }

// linksToHeld reports whether filtered rows have been referred to since a mark.
func (a *analysis) linksToHeld(from int) bool {
	return slices.ContainsFunc(a.links[from:], func(o owner) bool { return filteredRows(o.item.source) })
}

// linksOutward reports whether a subquery has referred to the items beside it.
func (a *analysis) linksOutward(from int, s *scope) bool {
	return slices.ContainsFunc(a.links[from:], func(o owner) bool { return o.item.level == s.level })
}

// fenceOwners has the items behind some columns evaluated by themselves.
func (a *analysis) fenceOwners(columns []*column, filteredOnly bool) {
	for _, c := range columns {
		for _, o := range c.owners {
			if source := o.item.source; source != nil && (!filteredOnly || filteredRows(source)) {
				source.Fence = true
			}
		}
	}
}

func (a *analysis) reference(kind layout.ReferenceKind, at int32, it *item, extra int) {
	if text := a.unit.text; text != nil && it.source != nil {
		text.References = append(text.References, layout.Reference{Kind: kind, Anchor: at, Source: it.source, Extra: extra})
	}
}

// anchor returns the location of some token of an expression that lies in none of its subqueries.
func anchor(node *pg.Node) int32 {
	found := int32(0)
	if node == nil {
		return 0
	}
	sqltext.Walk(node, func(message proto.Message) bool {
		if located, ok := message.(interface{ GetLocation() int32 }); ok && found == 0 && located.GetLocation() > 0 {
			found = located.GetLocation()
		}
		return found == 0
	})
	return found
}

// queryAnchor returns the location of a token in a query's own outermost level, or 0.
func queryAnchor(n *pg.SelectStmt) int32 {
	for n.GetLarg() != nil {
		n = n.GetLarg()
	}
	for _, node := range slices.Concat(n.GetTargetList(), n.GetValuesLists(), []*pg.Node{n.GetWhereClause()}) {
		if at := anchor(node); at > 0 {
			return at
		}
	}
	for _, node := range n.GetFromClause() {
		for node.GetJoinExpr() != nil && node.GetJoinExpr().GetAlias() == nil {
			node = node.GetJoinExpr().GetLarg()
		}
		if r := node.GetRangeVar(); r != nil {
			return r.GetLocation()
		}
	}
	return 0
}

func scrollsUnasked(n *pg.DeclareCursorStmt) bool {
	const scrollOrNot = 0x2 | 0x4 // CURSOR_OPT_SCROLL, CURSOR_OPT_NO_SCROLL
	query := n.GetQuery().GetSelectStmt()
	from := query.GetFromClause()
	return n != nil && n.GetOptions()&scrollOrNot == 0 && query.GetLockingClause() == nil && (from == nil || len(from) == 1 && from[0].GetJoinExpr() == nil)
}

// finishLayout checks that the drawing pass saw what the first one did.
func (a *analysis) finishLayout(first *Statement) *layout.Statement {
	a.finishOuterSides()
	second := a.summarize()
	drawn := a.drawn
	drawn.Careful = a.early > 0
	if a.tree != nil && len(a.tree.Statements) == 1 {
		n := a.tree.Statements[0].GetStmt().GetSelectStmt()
		drawn.TakesOffset = n != nil && n.GetLimitOffset() == nil && n.GetLockingClause() == nil
		drawn.Limited = n.GetLimitCount() != nil
		drawn.Scrolls = scrollsUnasked(a.tree.Statements[0].GetStmt().GetDeclareCursorStmt())
	}
	switch {
	case second.Opaque != "" || second.Undefined != nil || drawn.Text == nil:
		drawn.Unfilterable = cmp.Or(second.Opaque, "a view under it cannot be expanded here")
	case len(second.Touches) != len(first.Touches) || second.Internal.Traits != first.Internal.Traits:
		drawn.Unfilterable = "a view under it would mean something else under this search_path"
	case a.foreign && drawn.Careful:
		drawn.Unfilterable = "a foreign server would evaluate conditions that can fail before the filter"
	}
	drawn.Limit = second.Internal.Limit
	return &drawn
}
