package analyze

import (
	"slices"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// rowSecurity says which policies the server tries on the rows that are scanned here. What a policy
// touches counts regardless; this decides only whether its failing could tell of a hidden row.
type rowSecurity struct {
	reader *schema.Role // whose policies apply; nil where that is not known, as in a function's body
	idle   bool         // none is tried on a row that the filter has yet to see
}

// under switches to other row security, and returns the function that switches back.
func (a *analysis) under(security rowSecurity) func() {
	outer := a.security
	a.security = security
	return func() { a.security = outer }
}

func (a *analysis) idly(analyse func()) {
	defer a.under(rowSecurity{a.security.reader, true})()
	analyse()
}

// client returns the session's current role, or nil.
func (a *analysis) client() *schema.Role { return a.schema.RoleNamed(a.session.User) }

// clientScan is a scan that the client's own text makes, as the filter's do.
func (a *analysis) clientScan(relation *schema.Relation) scan {
	return scan{relation, rowSecurity{reader: a.client()}}
}

// securityIn returns the row security of the tables under a view.
func (a *analysis) securityIn(view *schema.Relation) rowSecurity {
	switch {
	case view.Kind == schema.MaterializedView:
		return rowSecurity{idle: true}
	case a.security.reader == nil:
		return a.security
	case view.Invoker:
		return rowSecurity{a.client(), a.security.idle}
	}
	return rowSecurity{a.schema.Role(view.Owner), a.security.idle}
}

// policiesOn returns the policies that some commands try on a scan's rows.
func (a *analysis) policiesOn(found scan, events schema.Events) (policies []schema.Expression) {
	for _, command := range []schema.Events{schema.OnSelect, schema.OnUpdate, schema.OnDelete} {
		if events&command != 0 && !found.idle {
			permissive, restrictive := a.schema.Policies(found.reader, found.relation, command)
			policies = slices.Concat(policies, permissive, restrictive)
		}
	}
	return policies
}

// policies counts the row-security policies for a command, whichever role they are for.
func (a *analysis) policies(relation *schema.Relation, event schema.Events) {
	if !relation.RowSecurity {
		return
	}
	if !a.security.idle {
		put(&a.applied, relation, a.applied[relation]|event)
	}
	key := a.stepOf(relation, event, "policies")
	if a.cascading[key] {
		return
	}
	defer a.cascade(key)()
	tried := a.policiesOn(scan{relation, a.security}, event)
	for _, e := range relation.Expressions {
		switch {
		case e.Kind != schema.Policy || e.Events&event == 0:
		case !e.NewRows && slices.ContainsFunc(tried, func(other schema.Expression) bool { return other.Name == e.Name }):
			a.policy(relation, e)
		default:
			a.idly(func() { a.policy(relation, e) })
		}
	}
}

// policy analyses a row-security condition. What it reads of its own row is within a filter's reach.
func (a *analysis) policy(relation *schema.Relation, e schema.Expression) (fallible bool) {
	what, security := describePolicy(relation, e), a.security
	row := a.newTriggerRow(change{relation: relation, event: schema.OnDelete}, false)
	row.firing = &effects{isPolicy: true}
	conditional := false
	row.firing.include(a.aside(what, func() {
		before := a.marks
		a.overPolicy(scan{relation, security}, e, func(condition *pg.Node) {
			a.expr(condition, tableScope(relation, row.columns(a)))
			conditional = a.unit.triesConditionally
		})
		if !security.idle && a.exposures > before.exposures {
			a.unfilterable(what + " runs before any filter, and could fail on a hidden row's value")
		}
		fallible = !security.idle && a.policyFailsSince(relation, before)
	}))
	if a.out.include(row.firing); !fallible {
		if conditional { // a parallel plan evaluates its subqueries, whatever the condition says
			a.precaution()
		}
		return false
	}
	// Which of its rows are looked at can depend on a hidden row that they are joined to.
	switch a.policyHazards++; {
	case a.inPolicy: // the outer policy can fail too, though not on its own row's values
		a.hazard()
		a.placed++
	case a.catalog.Classified(relation.OID): // a view over it is filtered from outside
		a.precaution()
	default:
		a.hazard()
	}
	return true
}

// overPolicy has a policy's condition analysed, once the parts that the filter can try ahead are known.
func (a *analysis) overPolicy(on scan, e schema.Expression, analyse func(condition *pg.Node)) {
	defer a.under(on.rowSecurity)()
	outer := a.inPolicy
	a.inPolicy = true
	defer func() { a.inPolicy = outer }()
	a.stored("SELECT "+e.SQL, describePolicy(on.relation, e), func(statement *pg.Node) {
		for _, target := range statement.GetSelectStmt().GetTargetList() {
			if len(e.SQL) < longestCachedDefinition {
				a.tryAhead(on, e, target.GetResTarget().GetVal())
			}
			analyse(target.GetResTarget().GetVal())
		}
	})
}

// conditionOf returns a policy's tree, or nil if the statement has become opaque for it.
func (a *analysis) conditionOf(e schema.Expression) (condition *pg.Node) {
	a.stored("SELECT "+e.SQL, "policy "+e.Name, func(statement *pg.Node) {
		condition = statement.GetSelectStmt().GetTargetList()[0].GetResTarget().GetVal()
	})
	return condition
}

func (a *analysis) policyFailsSince(relation *schema.Relation, before marks) bool {
	if a.catalog.Classified(relation.OID) && !relation.Temporary {
		return a.realFailures() > before.realFailures()
	}
	return a.mayFailIn(relation, before) // the client may have written it, and named a setting that only a superuser can read
}

func describePolicy(relation *schema.Relation, e schema.Expression) string {
	return "policy " + e.Name + " on " + nameOf(relation).String()
}

// lockingPolicies counts the policies for UPDATE, which FOR UPDATE and FOR SHARE apply too.
func (a *analysis) lockingPolicies() {
	for i := 0; a.locksRows && i < len(a.secured); i++ {
		leave := a.under(a.secured[i].rowSecurity)
		a.policies(a.secured[i].relation, schema.OnUpdate)
		leave()
	}
}
