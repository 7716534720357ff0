package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// The filter reads as the client, so under row security. A row that a policy keeps from the filter alone would be
// missing from the result unnoticed. A statement is refused unless that cannot happen.

// pairing is an equality without which the statement has no use for a row.
type pairing struct{ dependent, partner owner }

// pair records that a condition equates two columns. It decides on the rows of the items that it does not preserve.
func (a *analysis) pair(left, right owner, s *scope, preserved []*item) {
	for _, p := range []pairing{{left, right}, {right, left}} {
		if it := p.dependent.item; it.level == s.level && !slices.Contains(preserved, it) && it.relation != nil && p.partner.item.relation != nil {
			a.pairings = append(a.pairings, p)
		}
	}
}

// judgeRoute refuses a filtered scan whose `via` keys may lead to rows that the client cannot see.
// The item is nil for a scan within a view.
func (a *analysis) judgeRoute(from scan, it *item) {
	for _, next := range a.scansOnRoute(from)[1:] {
		route, other := a.catalog.Route(from.relation.OID), next.relation
		it = a.partnerOf(it, route)
		if a.schema.Hides(next.reader, other) && it == nil && !a.catalog.TrustsRowSecurity(other.OID) && !a.implies(from, route) {
			name, own := nameOf(other).String(), nameOf(from.relation).String()
			a.refuseFilter("row security on "+name+" may hide the row that tells whose a row of "+own+" is",
				"Add an inner join to "+name+" by its key; or give "+own+" a policy that looks that row up, or the same policy and a foreign key that includes its columns. "+
					"Or, to have such rows of "+own+" hidden too, "+trustHint(other))
		}
		from = next
	}
}

// judgeViewOnRoute refuses a `via` key that leads to a view from which row security may hide rows. A view has no
// unique key, so those could be of people who share the row.
func (a *analysis) judgeViewOnRoute(hop *schema.Relation) {
	if hop.Kind != schema.View {
		return
	}
	defer a.under(a.clientScan(hop).rowSecurity)()
	for _, found := range a.view(hop).scans {
		if !found.idle && a.schema.Hides(found.reader, found.relation) {
			a.refuseFilter("row security on "+nameOf(found.relation).String()+" may hide rows of view "+nameOf(hop).String()+", to which a `via` key leads",
				"Have the `via` key lead to a table, or give the view an owner from whom no policy hides rows.")
		}
	}
}

func trustHint(relation *schema.Relation) string {
	return "say so in the configuration: tables: {" + nameOf(relation).String() + ": {row_security: trusted}}"
}

// partnerOf returns the item to which the statement itself joins another by its `via` key, or nil.
func (a *analysis) partnerOf(it *item, route catalog.Route) *item {
	is := func(o owner, name string) bool {
		i := slices.IndexFunc(o.item.columns, func(c *column) bool { return c.name == o.name })
		return i >= 0 && o.item.columns[i].stored == tableColumn{o.item.relation, name}
	}
	for _, p := range a.pairings {
		if p.dependent.item == it && is(p.dependent, route.Column) && p.partner.item.relation.OID == route.Other && is(p.partner, route.OtherColumn) {
			return p.partner.item
		}
	}
	return nil
}

// implies reports whether a row passes its own table's policies only if the client can see the one at its other end.
func (a *analysis) implies(from scan, route catalog.Route) bool {
	other, client := a.schema.Relation(route.Other), a.client()
	if from.reader == nil || client == nil || a.schema.Exempts(from.reader, from.relation) {
		return false
	}
	ownWays, ownMusts := a.schema.Policies(from.reader, from.relation, schema.OnSelect)
	otherWays, otherMusts := a.schema.Policies(client, other, schema.OnSelect)
	shared := sharedColumns(from.relation, route)
	for _, way := range ownWays {
		held := a.conjunctsOf(way, ownMusts)
		holds := func(needed *pg.Node) bool {
			shape := shapeOf(carriedOver(needed, other, from.relation, shared))
			return slices.ContainsFunc(held, func(own *pg.Node) bool { return shapeOf(own) == shape })
		}
		follows := func(otherWay schema.Expression) bool {
			return !slices.ContainsFunc(a.conjunctsOf(otherWay, otherMusts), func(needed *pg.Node) bool { return !holds(needed) })
		}
		looksUp := func(own *pg.Node) bool { return looksFor(own.GetSubLink(), from.relation, other, route) }
		if (from.reader != client || !slices.ContainsFunc(held, looksUp)) && !slices.ContainsFunc(otherWays, follows) {
			return false
		}
	}
	return true
}

// conjunctsOf returns all that holds of a row which passes a permissive policy.
func (a *analysis) conjunctsOf(permissive schema.Expression, restrictive []schema.Expression) (found []*pg.Node) {
	for _, e := range append(slices.Clip(restrictive), permissive) {
		found = conjuncts(a.conditionOf(e), found)
	}
	return slices.DeleteFunc(found, func(node *pg.Node) bool { return node.GetAConst().GetBoolval().GetBoolval() })
}

// sharedColumns maps the columns at a route's other end to the table's own that are sure to equal them.
func sharedColumns(relation *schema.Relation, route catalog.Route) map[string]string {
	shared := map[string]string{route.OtherColumn: route.Column}
	for _, key := range relation.ForeignKeys {
		if includesRoute(key, route) {
			for i, name := range key.TargetColumns {
				shared[name] = key.Columns[i]
			}
		}
	}
	return shared
}

// carriedOver returns one table's policy as another's would spell it. A column without a counterpart loses its name.
func carriedOver(node *pg.Node, from, to *schema.Relation, shared map[string]string) *pg.Node {
	twin := proto.CloneOf(node)
	sqltext.Walk(twin, func(message proto.Message) bool {
		if ref, ok := message.(*pg.ColumnRef); ok {
			switch name := qualify(texts(ref.GetFields())); name.schema {
			case "":
				ref.Fields = []*pg.Node{pg.MakeStrNode(shared[name.name])}
			case from.Name:
				ref.Fields = []*pg.Node{pg.MakeStrNode(to.Name), pg.MakeStrNode(shared[name.name])}
			}
		}
		return true
	})
	return twin
}

// looksFor recognises key IN (SELECT id FROM other), and EXISTS (SELECT FROM other WHERE id = key).
func looksFor(n *pg.SubLink, own, other *schema.Relation, route catalog.Route) bool {
	query := n.GetSubselect().GetSelectStmt()
	computed := func(target *pg.Node) bool { // an aggregate yields a row in any case
		output := target.GetResTarget().GetVal()
		return output.GetColumnRef() == nil && output.GetAConst() == nil
	}
	if len(query.GetFromClause()) != 1 || query.GetGroupClause() != nil || query.GetHavingClause() != nil || slices.ContainsFunc(query.GetTargetList(), computed) {
		return false
	}
	table := query.GetFromClause()[0].GetRangeVar()
	if rangeName(table) != (qualified{other.Namespace, other.Name}) {
		return false
	}
	far := qualified{table.GetRelname(), route.OtherColumn}
	if table.GetAlias() != nil {
		far.schema = table.GetAlias().GetAliasname()
	}
	if n.GetSubLinkType() == pg.SubLinkType_ANY_SUBLINK {
		return (n.GetOperName() == nil || lastName(n.GetOperName()) == "=") && len(query.GetTargetList()) == 1 &&
			columnIn(n.GetTestexpr()) == qualified{name: route.Column} && columnIn(query.GetTargetList()[0].GetResTarget().GetVal()) == far
	}
	return n.GetSubLinkType() == pg.SubLinkType_EXISTS_SUBLINK && slices.ContainsFunc(conjuncts(query.GetWhereClause(), nil), func(node *pg.Node) bool {
		sides := []qualified{columnIn(node.GetAExpr().GetLexpr()), columnIn(node.GetAExpr().GetRexpr())}
		return isEquality(node.GetAExpr()) && slices.Contains(sides, far) && slices.Contains(sides, qualified{own.Name, route.Column})
	})
}

func isEquality(n *pg.A_Expr) bool {
	return n.GetKind() == pg.A_Expr_Kind_AEXPR_OP && lastName(n.GetName()) == "="
}

// columnIn returns a column with its table's name. The deparser prints a varchar with a cast to text.
func columnIn(node *pg.Node) qualified {
	if cast := node.GetTypeCast(); lastName(cast.GetTypeName().GetNames()) == "text" {
		node = cast.GetArg()
	}
	return qualify(texts(node.GetColumnRef().GetFields()))
}

// judgeBlindWrite refuses an UPDATE or DELETE that reads none of its table's columns, if the policies for SELECT
// are narrower than its own. The filter's reading of the key would bring those in.
func (a *analysis) judgeBlindWrite(it *item) {
	target := a.clientScan(it.relation)
	if it.source.Used != nil || !a.schema.Hides(target.reader, it.relation) || a.catalog.TrustsRowSecurity(it.relation.OID) {
		return
	}
	same := func(x, y schema.Expression) bool { return x.SQL == y.SQL && x.Restrictive == y.Restrictive }
	for _, command := range []schema.Events{schema.OnUpdate, schema.OnDelete} {
		if own := a.policiesOn(target, a.applied[it.relation]&command); own != nil && !slices.EqualFunc(own, a.policiesOn(target, schema.OnSelect), same) {
			a.refuseFilter("the filter reads "+nameOf(it.relation).String()+", whose policies for SELECT would not otherwise apply to this statement",
				"Add a WHERE on one of its columns. Or, to have them apply, "+trustHint(it.relation))
		}
	}
}
