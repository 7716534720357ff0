package analyze

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// The server runs some code that no row asks for. Whenever it loads a table's check, index, partition key or
// statistics, it computes the calls in them that claim to be immutable. And it reads a literal as its type, with
// a domain's checks, when it parses it.

// calling returns a relation's expressions that may call a user's code, whose names are all qualified except for
// those of temporary types.
func calling(relation *schema.Relation) []schema.Expression {
	var found []schema.Expression
	calls := func(sql string) bool {
		return strings.Contains(sql, ".") || relation.Temporary && strings.Contains(sql, "::")
	}
	for _, e := range relation.Expressions {
		if e.Kind != schema.Policy && calls(e.SQL) {
			found = append(found, e)
		}
	}
	for _, c := range relation.Columns {
		if c.Generated && calls(c.Default) {
			found = append(found, schema.Expression{Kind: schema.Generation, Name: c.Name, SQL: c.Default})
		}
	}
	return found
}

// loads counts what the server may compute when it opens a relation, with its partitions and their parents.
// rebuilds says that it may also compute the indexes and generated columns anew.
func (a *analysis) loads(relation *schema.Relation, rebuilds bool) {
	step := a.stepOf(relation, 0, "loading")
	if builtin(relation.OID) || a.cascading[step] {
		return
	}
	defer a.cascade(step)()
	members, once := a.family(relation), firstTime()
	for above := a.schema.PartitionParent(relation); above != nil; above = a.schema.PartitionParent(above) {
		members = append(members, above)
	}
	for _, member := range members {
		for i := 0; rebuilds && i < len(member.Columns); i++ {
			a.supports(member.Columns[i].Type)
		}
		for _, e := range calling(member) {
			if !once(numbered(e.SQL, int(e.Kind))) {
				continue
			}
			if code := a.overRow(member, e).effects; rebuilds && e.Kind != schema.Check {
				a.out.include(code)
			} else {
				a.folds(code, e.Name+" on "+nameOf(member).String())
			}
		}
	}
}

// supports counts the functions by which the server sorts, indexes and samples the values of a type.
func (a *analysis) supports(oid schema.OID) {
	t := a.schema.Type(oid)
	if t == nil || builtin(oid) || a.exhausted(1) {
		return
	}
	for _, function := range t.Support {
		a.out.include(a.aside("type "+t.Name, func() { a.invokeOID(function, nil) }))
	}
	if a.supports(t.Element); t.Kind == schema.Composite && a.schema.Relation(t.Relation) != nil {
		for _, c := range a.schema.Relation(t.Relation).Columns {
			a.supports(c.Type)
		}
	}
}

// loadsKeys counts the tables at the other end of a relation's foreign keys, on which the checks plan queries.
func (a *analysis) loadsKeys(relation *schema.Relation) {
	for _, key := range slices.Concat(relation.ForeignKeys, a.schema.Referrers(relation.OID)) {
		for _, oid := range []schema.OID{key.Table, key.Target} {
			if other := a.schema.Relation(oid); other != nil && other != relation {
				a.loads(other, false)
			}
		}
	}
}

// folds counts the immutable calls in some code that does not run otherwise.
func (a *analysis) folds(code *effects, what string) {
	seen := map[*effects]bool{code: true}
	for queue := []*effects{code}; len(queue) > 0 && !a.exhausted(1); queue = queue[1:] {
		for _, p := range queue[0].parts {
			if p.promised == schema.Immutable {
				a.out.parts = append(a.out.parts, part{effects: p.effects, within: what, promised: p.promised})
			} else if !seen[p.effects] {
				seen[p.effects], queue = true, append(queue, p.effects)
			}
		}
	}
}

// loadsTemporary counts all such code of the session's temporary tables against every statement, under any search_path: any role can
// have made them for the occasion, and even a catalog function or a commit may open one.
func (a *analysis) loadsTemporary() {
	relations := slices.DeleteFunc(a.schema.TemporaryRelations(), func(r *schema.Relation) bool { return calling(r) == nil })
	if len(relations) == 0 || a.traits.Has(traits.Inert) {
		return
	}
	load := func() {
		for _, relation := range relations {
			for _, e := range calling(relation) {
				code := a.overRow(relation, e).effects
				if found := a.inspect(code); found.Internal.Traits.Has(traits.RunsBody) || found.Opaque != "" {
					a.out.parts = append(a.out.parts, part{effects: code, stored: found.harmless()})
				}
			}
		}
	}
	code := a.collect(func() {
		load()
		defer a.formerly()()
		load()
	})
	checksLater := func(r *schema.Relation) bool { return r.ForeignKeys != nil || a.schema.Referrers(r.OID) != nil }
	if a.root.include(code); code.parts != nil && slices.ContainsFunc(a.written, checksLater) {
		a.traits |= traits.Defers
	}
}

// maintains analyses VACUUM, ANALYZE, REINDEX or CLUSTER of some relations, or of all for none.
func (a *analysis) maintains(named ...*pg.RangeVar) (relations []*schema.Relation) {
	for _, r := range named {
		if relation := a.existing(r); relation != nil && relation.Kind == schema.Index && a.schema.Relation(relation.Indexed) != nil {
			relations = append(relations, a.schema.Relation(relation.Indexed))
		} else if relation != nil {
			relations = append(relations, a.family(relation)...)
		}
	}
	if len(named) == 0 {
		relations = slices.Collect(a.schema.Relations())
	}
	for _, relation := range relations {
		a.loads(relation, true)
	}
	return relations
}

// readsLiterals counts the types as which DDL may read its constants: those that it names, and its tables' columns'.
func (a *analysis) readsLiterals(node *pg.Node) {
	switch node.GetNode().(type) {
	case *pg.Node_CreateStmt, *pg.Node_AlterTableStmt, *pg.Node_CreateDomainStmt, *pg.Node_AlterDomainStmt, *pg.Node_DefineStmt:
	default: // the others have their constants in expressions that are analysed
		return
	}
	hasConstant := node.GetDefineStmt() != nil // an aggregate's initial state
	var types []schema.OID
	sqltext.Walk(node, func(message proto.Message) bool {
		switch n := message.(type) {
		case *pg.A_Const:
			hasConstant = true
		case *pg.AlterDomainStmt:
			if t := a.findType(qualify(texts(n.GetTypeName()))); t != nil {
				types = append(types, t.Element)
			}
		case *pg.TypeName:
			if n.GetPctType() {
				a.typeName(n)
			} else if t := a.findType(qualify(texts(n.GetNames()))); t != nil {
				types = append(types, t.OID)
			}
			return false
		case *pg.RangeVar:
			if relation := a.findRelation(rangeName(n)); relation != nil {
				for _, c := range relation.Columns {
					types = append(types, c.Type)
				}
			}
		}
		return true
	})
	for i := 0; hasConstant && i < len(types); i++ {
		a.coerce(types[i])
	}
	// A name in an aggregate's options can also be a string.
	for _, option := range node.GetDefineStmt().GetDefinition() {
		if text := option.GetDefElem().GetArg().GetString_(); text != nil && strings.Contains(option.GetDefElem().GetDefname(), "stype") {
			if t := a.findType(qualified{name: text.GetSval()}); t != nil {
				a.coerce(t.OID)
			}
		}
	}
}
