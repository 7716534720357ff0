package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// codeDDL analyses the statements that define code.
func (a *analysis) codeDDL(node *pg.Node) bool {
	switch n := node.GetNode().(type) {
	case *pg.Node_CreateFunctionStmt:
		a.createFunction(n.CreateFunctionStmt)
	case *pg.Node_AlterFunctionStmt:
		a.alterFunction(n.AlterFunctionStmt)
	case *pg.Node_CreateTrigStmt:
		a.createTrigger(n.CreateTrigStmt)
	case *pg.Node_RuleStmt:
		a.attachCode(n.RuleStmt.GetRelation(), func(relation *schema.Relation) {
			a.ruleBody(change{relation: relation, event: schema.OnUpdate}, n.RuleStmt, nil)
		})
	case *pg.Node_CreatePolicyStmt:
		a.createPolicy(n.CreatePolicyStmt.GetTable(), n.CreatePolicyStmt.GetQual(), n.CreatePolicyStmt.GetWithCheck())
	case *pg.Node_AlterPolicyStmt:
		a.createPolicy(n.AlterPolicyStmt.GetTable(), n.AlterPolicyStmt.GetQual(), n.AlterPolicyStmt.GetWithCheck())
	case *pg.Node_CreateDomainStmt:
		name := qualify(texts(n.CreateDomainStmt.GetDomainname()))
		a.define(a.known(name.name, relationExists, a.creationSchema(name)), func() {
			for _, constraint := range n.CreateDomainStmt.GetConstraints() {
				a.constraintExpressions(constraint.GetConstraint(), valueScope())
			}
		})
	case *pg.Node_AlterDomainStmt:
		a.alterDomain(n.AlterDomainStmt)
	case *pg.Node_CreateRangeStmt:
		a.defineBy(n.CreateRangeStmt.GetTypeName(), n.CreateRangeStmt.GetParams(), relationExists)
	case *pg.Node_DefineStmt:
		a.defineBy(n.DefineStmt.GetDefnames(), n.DefineStmt.GetDefinition(), functionExists)
	case *pg.Node_CreateCastStmt:
		a.define(true, func() {
			for _, c := range a.functionsNamed(qualify(texts(n.CreateCastStmt.GetFunc().GetObjname()))) {
				a.invokeWith(c.Function, nil)
			}
		})
	default:
		return false
	}
	return true
}

func valueScope() *scope {
	return rowScope(nil, visible(&item{columns: []*column{newColumn("value", value{})}}))
}

// attachCode analyses code that will run on other people's statements to a relation.
func (a *analysis) attachCode(r *pg.RangeVar, analyse func(*schema.Relation)) {
	if relation := a.existing(r); relation != nil {
		a.define(!relation.Temporary || a.unit.frame != nil, func() { analyse(relation) })
	} else if table := a.created[r.GetRelname()]; table != nil {
		a.define(true, func() { analyse(table.asRelation()) })
	} else if a.unit.frame != nil { // it may exist by the time that the DDL runs
		a.define(true, func() { analyse(&schema.Relation{Name: r.GetRelname()}) })
	}
}

func (a *analysis) createTrigger(n *pg.CreateTrigStmt) {
	if n.GetDeferrable() && a.unit.frame != nil {
		a.opaque("it creates a deferrable trigger, which the rest of the body may leave for the commit")
	}
	a.attachCode(n.GetRelation(), func(relation *schema.Relation) {
		found := slices.DeleteFunc(a.functionsNamed(qualify(texts(n.GetFuncname()))), func(c candidate) bool { return len(c.Inputs) > 0 })
		if len(found) == 0 {
			a.traits |= traits.Stale
			if a.unit.frame != nil {
				a.opaque("the trigger's function is not known")
			}
		}
		for _, c := range found {
			a.fire(change{relation: relation, event: schema.OnUpdate}, n, c.Function, "trigger "+n.GetTrigname())
		}
	})
}

func (a *analysis) createPolicy(r *pg.RangeVar, conditions ...*pg.Node) {
	a.attachCode(r, func(relation *schema.Relation) {
		a.operands(tableScope(relation, a.columnsOf(relation)), conditions...)
	})
}

// alterDomain counts the columns of a domain where the server checks their values anew.
func (a *analysis) alterDomain(n *pg.AlterDomainStmt) {
	const setDefault, dropNotNull, dropConstraint = "T", "N", "X"
	domain := a.findType(qualify(texts(n.GetTypeName())))
	switch {
	case domain == nil:
		a.traits |= traits.Stale
		if a.unit.frame != nil {
			a.opaque("the domain is not known")
		}
	case n.GetSubtype() == setDefault:
		a.define(true, func() { a.operands(nil, n.GetDef()) })
	case n.GetSubtype() != dropNotNull && n.GetSubtype() != dropConstraint:
		a.out.include(a.aside("ALTER DOMAIN, which goes through every row", func() {
			a.coerce(domain.OID)
			a.constraintExpressions(n.GetDef().GetConstraint(), valueScope())
			for relation := range a.schema.Relations() {
				for _, c := range relation.Columns {
					if !builtin(c.Type) && a.contains(c.Type, domain.OID) && relation.Kind != schema.View && relation.Kind != schema.CompositeType {
						a.readNamed(relation, []string{c.Name})
					}
				}
			}
		}))
	}
}

// defineBy analyses an aggregate, operator or type, whose options name the functions that it runs.
func (a *analysis) defineBy(names, options []*pg.Node, exists func(*schema.Schema, string, string) bool) {
	name := qualify(texts(names))
	namespace := a.creationSchema(name)
	a.redefines(catalog.Name{Schema: namespace, Name: name.name})
	a.define(a.known(name.name, exists, namespace), func() {
		for _, node := range options {
			option := node.GetDefElem()
			named := append(texts(option.GetArg().GetTypeName().GetNames()), texts(option.GetArg().GetList().GetItems())...)
			if text := option.GetArg().GetString_(); text != nil {
				named = []string{text.GetSval()}
			}
			if functionOptions[option.GetDefname()] {
				for _, c := range a.functionsNamed(qualify(named)) {
					a.invokeWith(c.Function, nil)
				}
			} else if operatorOptions[option.GetDefname()] {
				for _, namespace := range a.schemasFor(qualify(named)) {
					a.usesAll(a.piecesNamed(qualified{namespace, last(named)}))
				}
			}
		}
	})
}

var operatorOptions = words("commutator negator sortop")

var functionOptions = words(`function procedure sfunc sfunc1 finalfunc combinefunc serialfunc deserialfunc msfunc minvfunc mfinalfunc
	canonical subtype_diff input output receive send typmod_in typmod_out analyze subscript`)
