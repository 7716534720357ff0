package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

func (a *analysis) copy(n *pg.CopyStmt, outer *scope) {
	if n.GetFilename() != "" || n.GetIsProgram() {
		a.opaque("COPY with a file or a program reaches outside the database")
	} else if n.GetIsFrom() {
		a.own(traits.CopiesIn)
	}
	if n.GetQuery() != nil {
		a.statement(n.GetQuery(), outer)
		a.traits &^= traits.Plannable | traits.Inert
		return
	}
	s := rowScope(outer)
	target := a.relationNamed(n.GetRelation(), s, true)
	if target.relation == nil {
		if a.undefined != nil {
			a.undefined.Offset = 0 // the server reports no position here
		}
		return
	}
	names := texts(n.GetAttlist())
	for _, c := range target.relation.Columns {
		if len(n.GetAttlist()) == 0 && !c.Generated {
			names = append(names, c.Name)
		}
	}
	var listed matches
	for _, name := range names {
		if !listed.among(target.columns, name) {
			a.missing("42703", -1, "column %s does not exist", `"`+name+`" of relation "`+target.relation.Name+`"`)
		}
	}
	if !n.GetIsFrom() {
		a.readMatches(&listed)
		a.drawCopy(target, names, forcedQuotes(n.GetOptions()))
		return
	}
	sets := make([]assignment, len(names))
	for i, name := range names {
		sets[i] = assignment{value: value{typ: schema.Unknown}, column: name, defaulted: hasOption(n.GetOptions(), "default")}
	}
	a.operands(s.with(visible(target)), n.GetWhereClause())
	a.writeItem(target, schema.OnInsert, sets)
	a.cannotFilter(target, "COPY FROM sends rows that the proxy does not read, so it cannot tell whose they are")
}

func hasOption(options []*pg.Node, name string) bool {
	return slices.ContainsFunc(options, func(node *pg.Node) bool { return node.GetDefElem().GetDefname() == name })
}

func forcedQuotes(options []*pg.Node) (columns []string) {
	for _, node := range options {
		if option := node.GetDefElem(); option.GetDefname() == "force_quote" {
			columns = append(columns, texts(option.GetArg().GetList().GetItems())...)
		}
	}
	return columns
}

func (a *analysis) drawCopy(target *item, columns, quoted []string) {
	const copiesMaterializedViews = 18_0000
	generated := func(name string) bool { c := target.relation.Column(name); return c != nil && c.Generated }
	unlisted := func(name string) bool { return target.relation.Column(name) != nil && !slices.Contains(columns, name) }
	switch kind := target.relation.Kind; {
	case target.source == nil || target.source.Keys == nil && target.source.View == nil:
	case len(slices.Compact(slices.Sorted(slices.Values(columns)))) < len(columns),
		slices.ContainsFunc(quoted, unlisted) && a.schema.Version() <= copiesMaterializedViews+9999,
		slices.ContainsFunc(columns, generated) && a.schema.Version() <= copiesMaterializedViews+9999: // the server refuses such a list
		target.source.Keys = nil
	case kind == schema.Table:
		a.drawn.Needs = append(a.drawn.Needs, target.keyNeeds...)
		a.unit.text.Copy = &layout.Copy{Source: target.source, Columns: columns}
	case a.schema.Version() > copiesMaterializedViews+9999 || a.schema.Version() >= copiesMaterializedViews && kind == schema.MaterializedView:
		a.cannotFilter(target, "only a table can be filtered in this form of COPY; use COPY (SELECT ...) TO")
	default: // the server refuses to copy it
		target.source.Keys = nil
	}
}

func (a *analysis) truncate(n *pg.TruncateStmt) {
	a.truncatesCascade = a.truncatesCascade || n.GetBehavior() == pg.DropBehavior_DROP_CASCADE
	var emptied []*schema.Relation
	for _, node := range n.GetRelations() {
		if relation := a.existing(node.GetRangeVar()); relation != nil {
			emptied = append(emptied, relation)
		}
	}
	for i := 0; i < len(emptied); i++ {
		a.out.include(a.aside("TRUNCATE, which takes no condition", func() { a.write(change{relation: emptied[i], event: schema.OnTruncate}) }))
		if n.GetBehavior() != pg.DropBehavior_DROP_CASCADE {
			continue
		}
		for _, member := range a.family(emptied[i]) {
			for _, key := range a.schema.Referrers(member.OID) {
				if referring := a.schema.Relation(key.Table); referring != nil && !slices.Contains(emptied, referring) {
					emptied = append(emptied, referring)
				}
			}
		}
	}
}
