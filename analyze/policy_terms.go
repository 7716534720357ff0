package analyze

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// policyTerm is an operand of a policy's AND, OR, NOT or CASE. Its outcome may decide whether any other is evaluated.
type policyTerm struct {
	relation  *schema.Relation
	policy    string
	reads     []string // the columns of its own row
	protected string   // the full name of a protected one among them, or ""
	// failure identifies the part of it that can fail, or is "". Equal ones fail alike, whatever the row.
	failure string
	byRow   bool // whether it fails can depend on the row
	lookup  bool // it only looks for the row at the other end of its `via` key
}

func (t policyTerm) canFail() bool { return t.byRow || t.failure != "" }

// decides reports whether a term's row can have a say in whether one of the terms fails.
func (t policyTerm) decides(terms []policyTerm) bool {
	return t.reads != nil && slices.ContainsFunc(terms, func(other policyTerm) bool {
		return other.byRow || other.failure != "" && other.failure != t.failure
	})
}

func failsByRow(terms []policyTerm) bool {
	return slices.ContainsFunc(terms, func(t policyTerm) bool { return t.decides(terms) })
}

type policySet struct {
	scan
	events schema.Events
}

// policyTerms takes apart the policies that some commands apply to a table's existing rows.
func (a *analysis) policyTerms(on scan, events schema.Events) (terms []policyTerm) {
	if known, found := a.terms[policySet{on, events}]; found || !on.relation.RowSecurity {
		return known
	}
	var seen []string
	for _, e := range a.policiesOn(on, events) {
		if slices.Contains(seen, e.SQL) {
			continue
		}
		seen = append(seen, e.SQL)
		what := describePolicy(on.relation, e)
		a.aside(what, func() {
			a.overPolicy(on, e, func(condition *pg.Node) {
				for _, node := range a.termsOf(condition) {
					terms = append(terms, a.policyTerm(on.relation, node, what, len(terms)))
				}
			})
		})
	}
	put(&a.terms, policySet{on, events}, terms)
	return terms
}

func (a *analysis) termsOf(node *pg.Node) (terms []*pg.Node) {
	parts := node.GetBoolExpr().GetArgs()
	if n := node.GetCaseExpr(); n != nil && n.GetArg() == nil {
		parts = append(parts, n.GetDefresult())
		for _, when := range n.GetArgs() {
			parts = append(parts, when.GetCaseWhen().GetExpr(), when.GetCaseWhen().GetResult())
		}
	}
	if parts == nil || a.unit.tried[node] {
		return []*pg.Node{node}
	}
	for _, part := range parts {
		terms = append(terms, a.termsOf(part)...)
	}
	return terms
}

func (a *analysis) policyTerm(relation *schema.Relation, node *pg.Node, policy string, position int) policyTerm {
	whole := a.overPolicyRow(relation, node)
	term := policyTerm{relation: relation, policy: policy, reads: whole.reads}
	if i := slices.IndexFunc(whole.reads, func(name string) bool { return a.flowOf(relation, name).isProtected() }); i >= 0 {
		term.protected = nameOf(relation).String() + "." + whole.reads[i]
	}
	if whole.failures == 0 {
		return term
	}
	route := a.catalog.Route(relation.OID)
	if term.lookup = slices.Equal(whole.reads, []string{route.Column}) && slices.Equal(whole.tables, []schema.OID{route.Other}) &&
		whole.failures == whole.policies; term.lookup {
		return term
	}
	fallible := node
	if whole.reads != nil {
		fallible = a.fallibleSide(relation, node.GetAExpr(), whole)
	}
	switch {
	case fallible == nil:
		term.byRow = true
	case whole.volatile || a.mode.noisy: // it may succeed once and then fail, and so equals no other
		term.failure = numbered(policy, position)
	default:
		term.failure = shapeOf(fallible)
	}
	return term
}

// fallibleSide returns the side of a comparison that holds all that can fail and reads no column, or nil.
// An operator evaluates both sides for any row, unless the planner replaces it by its function's body.
func (a *analysis) fallibleSide(relation *schema.Relation, n *pg.A_Expr, whole policyPart) (fallible *pg.Node) {
	bodies := 0
	for _, side := range sidesOf(n) {
		found := a.overPolicyRow(relation, side)
		if bodies += found.bodies; found.reads == nil && found.failures == whole.failures {
			fallible = side
		}
	}
	if bodies < whole.bodies {
		return nil
	}
	return fallible
}

// policyPart is what an expression within a policy does.
type policyPart struct {
	reads                      []string
	tables                     []schema.OID
	failures, policies, bodies int
	volatile                   bool
}

func (a *analysis) overPolicyRow(relation *schema.Relation, node *pg.Node) (found policyPart) {
	row := make([]*column, len(relation.Columns))
	for i, definition := range relation.Columns {
		row[i] = newColumn(definition.Name, value{typ: definition.Type})
		row[i].load = func() { found.reads = append(found.reads, definition.Name) }
	}
	before, first := a.marks, len(a.scans)
	a.expr(node, tableScope(relation, row))
	for _, scanned := range a.scans[first:] {
		found.tables = append(found.tables, scanned.relation.OID)
	}
	found.failures = a.realFailures() - before.realFailures()
	found.policies, found.bodies, found.volatile = a.policyHazards-before.policyHazards, a.bodies-before.bodies, a.volatile > before.volatile
	return found
}

// mayBeUnset recognises the arguments of current_setting('app.name', true), as the deparser spells them.
func mayBeUnset(arguments []*pg.Node) bool {
	return len(arguments) == 2 && arguments[1].GetAConst().GetBoolval().GetBoolval() &&
		strings.Contains(arguments[0].GetTypeCast().GetArg().GetAConst().GetSval().GetSval(), ".")
}

// flowOf returns what a column carries, without counting a use of it.
func (a *analysis) flowOf(relation *schema.Relation, name string) (carried *flow) {
	a.aside("", func() { carried = a.readNamed(relation, []string{name}) })
	return carried
}

// shapeOf returns a text that two expressions share if they differ in nothing but their place.
func shapeOf(node *pg.Node) string {
	twin := proto.CloneOf(node)
	sqltext.Walk(twin, func(message proto.Message) bool {
		if field := message.ProtoReflect().Descriptor().Fields().ByName("location"); field != nil {
			message.ProtoReflect().Clear(field)
		}
		return true
	})
	return twin.String()
}
