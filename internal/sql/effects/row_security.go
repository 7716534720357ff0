package effects

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
)

// RowSecurity says which of PostgreSQL's policies are tried on the rows of a scan. What a policy touches counts
// regardless; this decides only whether its failing could tell of a hidden row.
type RowSecurity struct {
	Reader *schema.Role // whose policies apply; nil where that is not known, as in a function's body
	Idle   bool         // none is tried on a row that the filter has yet to see
}

// Scan is one way in which a statement reads a relation's rows.
type Scan struct {
	Relation *schema.Relation
	RowSecurity
}

// InView returns the row security of the tables under a view.
func (s RowSecurity) InView(a *Analysis, view *schema.Relation) RowSecurity {
	switch {
	case view.Kind == schema.MaterializedView:
		return RowSecurity{Idle: true}
	case s.Reader == nil:
		return s
	case view.Invoker:
		return RowSecurity{a.Client(), s.Idle}
	}
	return RowSecurity{a.Env.Schema.Role(view.Owner), s.Idle}
}

// Policies returns those that some commands try on the scan's rows.
func (s Scan) Policies(live *schema.Schema, events schema.Events) (policies []schema.Expression) {
	for _, command := range []schema.Events{schema.OnSelect, schema.OnUpdate, schema.OnDelete} {
		if events&command != 0 && !s.Idle {
			permissive, restrictive := live.Policies(s.Reader, s.Relation, command)
			policies = slices.Concat(policies, permissive, restrictive)
		}
	}
	return policies
}

// SortedScans returns the scans of a set in a stable order.
func SortedScans(scans Set[Scan]) []Scan {
	rank := func(s Scan) string { return fmt.Sprintf("%010d %v %v", s.Relation.OID, s.Reader, s.Idle) }
	return slices.SortedFunc(maps.Keys(scans), func(x, y Scan) int { return cmp.Compare(rank(x), rank(y)) })
}

// DescribePolicy names a policy in a message.
func DescribePolicy(relation *schema.Relation, e schema.Expression) string {
	return "policy " + e.Name + " on " + bind.NameOf(relation).String()
}

// appliedUnder is the policies of a command, with the path under which their functions run.
type appliedUnder struct {
	AppliedPolicies
	path string
}

// policies counts the policies for a command, whichever role they are for.
func (c Context) policies(relation *schema.Relation, event schema.Events) Result {
	if !relation.RowSecurity {
		return Result{}
	}
	applied := appliedUnder{AppliedPolicies{relation, event}, c.path.id}
	if !c.security.Idle {
		c.Notes.Applied.Add(applied.AppliedPolicies)
	}
	if c.inPolicies == applied {
		return Result{}
	}
	c.inPolicies = cmp.Or(c.inPolicies, applied)
	return c.apply(c.InText("").summarize(subject{kind: "policies", relation: relation, event: event}, func(c Context, s *summary) {
		tried := Scan{relation, c.security}.Policies(c.a.Env.Schema, event)
		for _, e := range relation.Expressions {
			switch {
			case e.Kind != schema.Policy || e.Events&event == 0:
			case !e.NewRows && slices.ContainsFunc(tried, func(other schema.Expression) bool { return other.Name == e.Name }):
				s.result.Add(c.Policy(relation, e))
			default:
				s.result.Add(c.Idle().Policy(relation, e))
			}
		}
	}), nil)
}

// Policy evaluates one policy's condition. What it reads of its own row is within a filter's reach.
func (c Context) Policy(relation *schema.Relation, e schema.Expression) (r Result) {
	what := DescribePolicy(relation, e)
	r.own().isPolicy = true
	b, nodes := c.a.Env.StoredExprs(e.SQL, what)
	var condition Result
	condition.Add(c.InText(what).Evaluate(b, func(w Walker) Result {
		w.text.inPolicy = true
		w.text.rows = func(c Context, _ *bind.Row, name string) Result {
			column := c.ReadColumns(relation, name)
			r.include(column.Effects)
			return Result{Flow: column.Flow}
		}
		return w.Exprs(b.Operands(bind.RowScope((&bind.Row{}).Entry(relation)), nodes...).Args...)
	}))
	if !c.security.Idle && condition.properties.has(failsOnProtected) {
		condition.markUnfilterable(what + " runs before any filter, and could fail on a hidden row's value")
	}
	r.Add(Within(what, condition))
	switch {
	case c.security.Idle || !c.PolicyMayError(relation, condition):
	case c.a.Env.Catalog.Classified(relation.OID):
		r.properties |= policyMayError
	default: // which of its rows are looked at can depend on a hidden row that they are joined to
		r.properties |= mayError
	}
	return r
}

// PolicyMayError reports whether a part of a relation's policy can fail. A client that has written the policy may have
// named a setting that only a superuser can read, so what only looks fallible then counts too.
func (c Context) PolicyMayError(relation *schema.Relation, part Result) bool {
	return part.properties.has(mayError|policyMayError) || part.properties.has(looksFallible) && !IsDBAsTable(c.a.Env.Catalog, relation)
}

// IsDBAsTable reports whether a relation's policies are known not to be a client's own work.
func IsDBAsTable(snapshot *catalog.Snapshot, relation *schema.Relation) bool {
	return snapshot.Classified(relation.OID) && !relation.Temporary
}

// IsVolatile reports whether a bound expression with this result may differ between two evaluations.
func (r Result) IsVolatile(e *bind.Expr) bool { return isVolatile(e.Has, r) }

// ScansRelation reports whether it reads a relation other than through a function or a policy.
func (r Result) ScansRelation() bool { return r.properties.has(scansRelation) }
