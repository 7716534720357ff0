package ddl

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/clientcode"
	"github.com/consentproxy/consentproxy/internal/sql/effects"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// code analyses the statements that define code.
type code struct{ u utility }

// statement reports whether a statement is one of those.
func (d code) statement(node *pg.Node) bool {
	u := d.u
	switch n := node.GetNode().(type) {
	case *pg.Node_CreateFunctionStmt:
		d.createFunction(n.CreateFunctionStmt)
	case *pg.Node_AlterFunctionStmt:
		d.alterFunction(n.AlterFunctionStmt)
	case *pg.Node_CreateTrigStmt:
		d.createTrigger(n.CreateTrigStmt)
	case *pg.Node_RuleStmt:
		d.attach(n.RuleStmt.GetRelation(), func(u utility, relation *schema.Relation) {
			u.r.Add(u.w.RuleBody(u.b, effects.Change{Relation: relation, Event: schema.OnUpdate}, n.RuleStmt))
		})
	case *pg.Node_CreatePolicyStmt:
		d.createPolicy(n.CreatePolicyStmt.GetTable(), n.CreatePolicyStmt.GetQual(), n.CreatePolicyStmt.GetWithCheck())
	case *pg.Node_AlterPolicyStmt:
		d.createPolicy(n.AlterPolicyStmt.GetTable(), n.AlterPolicyStmt.GetQual(), n.AlterPolicyStmt.GetWithCheck())
	case *pg.Node_CreateDomainStmt:
		u.define(u.isInUse(d.newName(n.CreateDomainStmt.GetDomainname()), relationExists), func(u utility) {
			for _, constraint := range n.CreateDomainStmt.GetConstraints() {
				u.constraint(constraint.GetConstraint(), domainScope())
			}
		})
	case *pg.Node_AlterDomainStmt:
		d.alterDomain(n.AlterDomainStmt)
	case *pg.Node_CreateRangeStmt:
		d.defineByOptions(n.CreateRangeStmt.GetTypeName(), n.CreateRangeStmt.GetParams(), relationExists)
	case *pg.Node_DefineStmt:
		d.defineByOptions(n.DefineStmt.GetDefnames(), n.DefineStmt.GetDefinition(), functionExists)
	case *pg.Node_CreateCastStmt:
		u.define(true, func(u utility) { u.callAll(syntax.NameOf(n.CreateCastStmt.GetFunc().GetObjname())) })
	default:
		return false
	}
	return true
}

func (d code) newName(parts []*pg.Node) catalog.Name {
	name := syntax.NameOf(parts)
	return catalog.Name{Schema: d.u.b.Names.CreationSchema(name), Name: name.Name}
}

func domainScope() *bind.Scope {
	return bind.RowScope(&bind.RangeEntry{Columns: []*bind.Column{bind.EmptyColumn("value", 0)}})
}

// callAll counts every function of a name.
func (u utility) callAll(name syntax.Name) {
	for _, function := range u.b.Names.Functions(name) {
		u.r.Add(u.w.C.Call(function, nil))
	}
}

// attach analyses code that will run on other people's statements to a relation.
func (d code) attach(name *pg.RangeVar, analyse func(utility, *schema.Relation)) {
	u, relation := d.u, d.u.b.Names.Existing(name)
	if created := u.env.Created[name.GetRelname()]; relation == nil && created != nil {
		relation = &schema.Relation{Namespace: created.Name.Schema, Name: created.Name.Name}
		for _, column := range created.Columns {
			relation.Columns = append(relation.Columns, schema.Column{Name: column})
		}
	} else if relation == nil && u.inBody() { // it may exist by the time that the DDL runs
		relation = &schema.Relation{Name: name.GetRelname()}
	}
	if relation != nil {
		u.define(!relation.Temporary || u.inBody(), func(u utility) { analyse(u, relation) })
	}
}

func (d code) createTrigger(n *pg.CreateTrigStmt) {
	if n.GetDeferrable() && d.u.inBody() {
		d.u.markOpaque("it creates a deferrable trigger, which the rest of the body may leave for the commit")
	}
	d.attach(n.GetRelation(), func(u utility, relation *schema.Relation) {
		found := slices.DeleteFunc(u.b.Names.Functions(syntax.NameOf(n.GetFuncname())), func(f *schema.Function) bool { return len(f.Inputs) > 0 })
		if len(found) == 0 {
			u.markUnknown("the trigger's function is not known")
		}
		for _, function := range found {
			fired, _ := u.w.C.Fire(u.b, effects.Change{Relation: relation, Event: schema.OnUpdate}, n, function, "trigger "+n.GetTrigname())
			u.r.Add(fired)
		}
	})
}

// markUnknown leaves a missing object to the server, unless a body may have made it by the time that the DDL runs.
func (u utility) markUnknown(reason string) {
	if u.b.Names.MarkStale(); u.inBody() {
		u.markOpaque(reason)
	}
}

func (d code) createPolicy(table *pg.RangeVar, conditions ...*pg.Node) {
	d.attach(table, func(u utility, relation *schema.Relation) {
		u.operands(bind.RowScope(u.tableEntry(relation)), conditions...)
	})
}

// alterDomain counts the columns of a domain where the server checks their values anew.
func (d code) alterDomain(n *pg.AlterDomainStmt) {
	const setDefault, dropNotNull, dropConstraint = "T", "N", "X"
	u, domain := d.u, d.u.b.Names.FindType(syntax.NameOf(n.GetTypeName()))
	switch {
	case domain == nil:
		u.markUnknown("the domain is not known")
	case n.GetSubtype() == setDefault:
		u.define(true, func(u utility) { u.operands(nil, n.GetDef()) })
	case n.GetSubtype() != dropNotNull && n.GetSubtype() != dropConstraint:
		u.r.Add(u.aside("ALTER DOMAIN, which goes through every row", func(u utility) {
			u.r.Add(u.w.C.ConvertTo(domain.OID))
			u.constraint(n.GetDef().GetConstraint(), domainScope())
			known := types.Catalog{Schema: u.env.Schema}
			for _, relation := range u.w.C.Analysis().AllRelations() {
				for _, c := range relation.Columns {
					if !schema.IsBuiltin(c.Type) && known.Contains(c.Type, domain.OID) && relation.Kind != schema.View && relation.Kind != schema.CompositeType {
						u.read(relation, c.Name)
					}
				}
			}
		}))
	}
}

var (
	operatorOptions = syntax.Words("commutator negator sortop")
	functionOptions = syntax.Words(`function procedure sfunc sfunc1 finalfunc combinefunc serialfunc deserialfunc msfunc minvfunc
		mfinalfunc canonical subtype_diff input output receive send typmod_in typmod_out analyze subscript`)
)

// defineByOptions analyses an aggregate, operator or type, whose options name the functions that it runs.
func (d code) defineByOptions(parts, options []*pg.Node, exists existsIn) {
	name := d.newName(parts)
	dependents(d).redefine(name)
	d.u.define(d.u.isInUse(name, exists), func(u utility) {
		for _, node := range options {
			option := node.GetDefElem()
			named := syntax.NameOf(slices.Concat(option.GetArg().GetTypeName().GetNames(), option.GetArg().GetList().GetItems()))
			if text := option.GetArg().GetString_(); text != nil {
				named = syntax.Name{Name: text.GetSval()}
			}
			if functionOptions[option.GetDefname()] {
				u.callAll(named)
			} else if operatorOptions[option.GetDefname()] {
				for _, namespace := range u.b.Names.Use(named) {
					u.r.Add(clientcode.AnyUseOf(u.w.C, syntax.Name{Schema: namespace, Name: named.Name}))
				}
			}
		}
	})
}
