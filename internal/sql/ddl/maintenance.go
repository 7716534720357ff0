package ddl

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// maintenance analyses VACUUM, ANALYZE, REINDEX and CLUSTER.
type maintenance struct{ u utility }

func isMaintenance(node *pg.Node) bool {
	return node.GetVacuumStmt() != nil || node.GetReindexStmt() != nil || node.GetClusterStmt() != nil
}

func (m maintenance) statement(node *pg.Node) {
	switch n := node.GetNode().(type) {
	case *pg.Node_VacuumStmt:
		m.u.guardStore(node)
		m.vacuum(n.VacuumStmt)
	case *pg.Node_ReindexStmt:
		m.u.guardStore(node)
		if m.u.w.C.Notes.Flags |= effects.ChecksAnyRow; n.ReindexStmt.GetRelation() == nil {
			m.rebuild()
		} else {
			m.rebuild(n.ReindexStmt.GetRelation())
		}
	case *pg.Node_ClusterStmt:
		m.cluster(n.ClusterStmt)
	}
}

// rebuild counts the indexes and generated columns of some relations, or of all for none, and returns the relations.
func (m maintenance) rebuild(named ...*pg.RangeVar) (relations []*schema.Relation) {
	u, live := m.u, m.u.env.Schema
	for _, name := range named {
		if relation := u.b.Names.Existing(name); relation != nil && relation.Kind == schema.Index && live.Relation(relation.Indexed) != nil {
			relations = append(relations, live.Relation(relation.Indexed))
		} else if relation != nil {
			relations = append(relations, live.InheritanceTree(relation)...)
		}
	}
	if len(named) == 0 {
		relations = u.w.C.Analysis().AllRelations()
	}
	u.r.Add(u.w.C.Rebuild(relations))
	return relations
}

// vacuum also analyses ANALYZE. Unlike an index, an extended statistics object has never been tried on the rows.
func (m maintenance) vacuum(n *pg.VacuumStmt) {
	var named []*pg.RangeVar
	for _, node := range n.GetRels() {
		named = append(named, node.GetVacuumRelation().GetRelation())
	}
	u, relations := m.u, m.rebuild(named...)
	if n.GetIsVacuumcmd() && !syntax.HasOption(n.GetOptions(), "analyze") {
		return
	}
	for _, relation := range relations {
		for _, e := range relation.Expressions {
			if e.Kind != schema.Statistics {
				continue
			}
			if x := u.w.C.OverRow(relation, e); x.Quotes || x.Unsteady {
				u.r.Add(x.Result)
				u.r.Add(u.aside("statistics "+e.Name, func(u utility) { u.read(relation, x.Reads...) }))
			}
		}
	}
}

// cluster leaves the rows in the order of an index, which any later scan shows.
func (m maintenance) cluster(n *pg.ClusterStmt) {
	if n.GetRelation() == nil {
		m.rebuild()
		return
	}
	m.u.overRows(n.GetRelation(), "CLUSTER", func(u utility, relation *schema.Relation, row *bind.RangeEntry) {
		if i := slices.IndexFunc(relation.Keys, func(key schema.Key) bool { return key.Name == n.GetIndexname() && key.Plain }); i >= 0 {
			u.read(relation, relation.Keys[i].Columns...)
			return
		}
		for _, c := range relation.Columns {
			if c.Indexed {
				u.read(relation, c.Name)
			}
		}
		u.expressions(relation, schema.IndexExpression, row)
	})
}

// expressions counts a relation's index expressions or partition keys over the columns of an entry.
func (u utility) expressions(relation *schema.Relation, kind schema.ExpressionKind, row *bind.RangeEntry) {
	for _, e := range relation.Expressions {
		if e.Kind == kind && kind == schema.PartitionKey {
			u.storedExpr(e.SQL, "the partition key", row)
		} else if e.Kind == kind {
			u.storedExpr(e.SQL, "index "+e.Name, row)
		}
	}
}
