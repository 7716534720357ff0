package clientcode

import (
	"cmp"
	"maps"
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// Definition is one statement of DDL in a body.
type Definition struct {
	node *pg.Node
	// redefines says how it can change the meaning of a statement that uses one of the names in changes. Those are nil
	// where it could be any.
	redefines string
	changes   []string
	// cascades is set where a foreign key that it adds has an action.
	addsForeignKey, cascades bool
	// evaluates is set where it reads rows or computes something, and so depends on the names in used.
	evaluates, runsBody bool
	used                effects.Set[string]
}

const givesFunction = "gives a table a function to call"

// Redefines notes how the DDL can change what other statements mean. It accepts a nil receiver, for DDL outside a body.
func (d *Definition) Redefines(how string) {
	if d != nil {
		d.redefines = cmp.Or(d.redefines, how)
	}
}

// InBody has a statement of DDL in a body analysed, with notes of its own, and records what it does. A body is analysed
// before its DDL has run, and that DDL can bring existing code within the reach of its other statements. So such code
// counts whether or not the analysis sees a way to it.
func (g *Guard) InBody(c effects.Context, b *bind.Binder, node *pg.Node, analyse func(effects.Context, *Definition) effects.Result) (r effects.Result) {
	at := slices.IndexFunc(g.definitions, func(d *Definition) bool { return d.node == node })
	if at < 0 {
		at, g.definitions = len(g.definitions), append(g.definitions, newDefinition(c.Analysis().Env.Schema, b.Names, node))
	}
	d, notes := g.definitions[at], &effects.Notes{}
	r.Add(g.namedTypes(c.WithNotes(notes), b, d))
	r.Add(analyse(c.WithNotes(notes), d))
	d.runsBody = d.runsBody || c.Inspect(r).Traits.Has(traits.RunsBody)
	// In a new constraint, a function would also run on what the rest of the body writes.
	if d.runsBody && node.GetCreateTableAsStmt() == nil || notes.Flags.Has(effects.KeepsValues) {
		d.Redefines(givesFunction)
	}
	d.used.AddAll(notes.Used)
	notes.Used = nil
	addPossibleNames(c.Analysis().Env, b.Text().Path, node, &notes.Names)
	c.Notes.Add(notes)
	return r
}

// Defining starts code that is only defined, and returns the function that ends it. Its own DDL is analysed when it runs.
func (g *Guard) Defining() (end func()) {
	outer := len(g.definitions)
	return func() { g.definitions = g.definitions[:outer] }
}

// Inherit counts the defaults, checks and types that a table made in a body gets from another, which may be nil.
func (d *Definition) Inherit(c effects.Context, model *schema.Relation) effects.Result {
	if !c.InBody() || model == nil || schema.IsBuiltin(model.OID) {
		return effects.Result{}
	}
	code := c.NewRow(model)
	if c.Inspect(code).Traits.Has(traits.RunsBody) {
		d.Redefines(givesFunction)
	}
	return code
}

// namedTypes counts the checks and default of each type that the DDL may name.
func (g *Guard) namedTypes(c effects.Context, b *bind.Binder, d *Definition) (r effects.Result) {
	node, env := d.node, c.Analysis().Env
	if node.GetDropStmt() != nil || node.GetCommentStmt() != nil || node.GetGrantStmt() != nil {
		return r
	}
	names := syntax.StringsInTree(node)
	temporary := names[bind.TempAlias] || env.TempSchema != "" && names[env.TempSchema] || b.Text().Path.Anywhere || b.Names.FirstSchema() == bind.TempAlias
	for _, name := range slices.Sorted(maps.Keys(names)) {
		if temporary && node.GetRenameStmt() == nil {
			g.NameTemporary(name)
		}
		for _, t := range env.TypesCalled(name) {
			if env.Budget.Spend(1) && !isPlainRowType(c, t) {
				r.Add(d.Inherit(c, TableOf(env.Schema, t.OID)))
			}
		}
	}
	return r
}

// isPlainRowType recognises the row type of a table that brings no code with it.
func isPlainRowType(c effects.Context, t *schema.Type) bool {
	relation := c.Analysis().Env.Schema.Relation(t.Relation)
	return relation != nil && relation.Kind != schema.CompositeType && !c.RunsTypeCode(bind.TypeUse{Type: t.OID, Converts: true})
}

// addPossibleNames takes every string in a statement for a name, in the path or in any schema that it mentions.
func addPossibleNames(env *bind.Env, path bind.SearchPath, node *pg.Node, names *effects.Set[syntax.Name]) {
	all := syntax.StringsInTree(node)
	schemas := append(slices.Clone(path.Schemas), env.TempSchema)
	for name := range all {
		if env.Schema.Namespace(name) != nil {
			schemas = append(schemas, name)
		}
	}
	for name := range all {
		for i := 0; i < len(schemas) && env.Budget.Spend(1); i++ {
			names.Add(syntax.Name{Schema: schemas[i], Name: name})
		}
	}
}

func newDefinition(live *schema.Schema, names bind.Resolver, node *pg.Node) *Definition {
	d := &Definition{node: node, changes: changedNames(node), evaluates: evaluates(node)}
	if !isFollowed(node) {
		d.redefines = "defines code, or renames or attaches an object"
	}
	sqltext.Walk(node, func(message proto.Message) bool {
		switch n := message.(type) {
		case *pg.RangeVar:
			d.addRelation(live, names, n)
		case *pg.Constraint:
			d.addsForeignKey = d.addsForeignKey || n.GetPktable() != nil
			d.cascades = d.cascades || slices.ContainsFunc([]schema.Action(n.GetFkDelAction()+n.GetFkUpdAction()), schema.Action.ChangesRows)
			if n.GetContype() == pg.ConstrType_CONSTR_GENERATED {
				d.Redefines("gives a table a generated column")
			}
		}
		return true
	})
	return d
}

// addRelation adds the names of a relation, its array type and its child tables to those that the DDL changes.
func (d *Definition) addRelation(live *schema.Schema, names bind.Resolver, r *pg.RangeVar) {
	if d.changes == nil {
		return
	}
	d.changes = append(d.changes, r.GetRelname(), "_"+r.GetRelname())
	for _, namespace := range names.SchemasFor(syntax.RelationName(r)) {
		if relation := live.RelationNamed(namespace, r.GetRelname()); relation != nil {
			for _, member := range live.InheritanceTree(relation) {
				d.changes = append(d.changes, member.Name)
			}
		}
	}
}
