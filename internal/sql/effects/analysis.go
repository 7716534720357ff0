package effects

import (
	"strconv"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/internal/sql/types"
)

// Session is what effects depend on, besides what names are bound in.
type Session struct {
	User string // current_user
	// Committed is the catalog as other sessions see it; nil if that is the session's own.
	Committed *catalog.Snapshot
	// Copies returns the protected data in a column of a temporary table. It is nil where there is none.
	Copies func(catalog.ColumnName) []*Copy
	// HadBackslashEscapes is set once standard_conforming_strings has been off.
	HadBackslashEscapes bool
	// ListsOpen asks for Facts.Open.
	ListsOpen bool
}

// Hooks is the analysis of DDL, and the defences against code that a client writes. Both lie outside this package,
// and may hold state for one analysis.
type Hooks interface {
	// Utility analyses DDL or maintenance, and takes the findings of the statement's binder.
	Utility(w Walker, statement *bind.Statement) Result
	// CompiledTypes returns the other types with which the server may have compiled a function's variables, or inlined
	// it. doubted says that a name in it has been seen to be ambiguous.
	CompiledTypes(env *bind.Env, function *schema.Function, doubted bool) []schema.OID
	// Fresh returns the hooks for another analysis.
	Fresh() Hooks
}

// Analysis is the state of analysing one statement.
type Analysis struct {
	Env     *bind.Env
	Session *Session
	Notes   Notes

	hooks       Hooks
	summaries   summaries
	types       types.Catalog
	sessionPath *runningPath
}

// runningPath is the search path under which a function's body would resolve its names.
type runningPath struct {
	bind.SearchPath
	id  string // see SearchPath.ID
	key string // tells apart all that a summary could depend on
}

func newRunningPath(path bind.SearchPath) *runningPath {
	id := path.ID()
	return &runningPath{path, id, id + "\x00" + path.Setting + strconv.FormatBool(path.Late) + strconv.FormatBool(path.Guessed)}
}

// NewAnalysis starts an analysis. Without hooks, a utility statement is opaque; without a cache, nothing is shared.
func NewAnalysis(env *bind.Env, session *Session, hooks Hooks, cache *Cache) *Analysis {
	path := env.SessionPath
	path.Late = true
	a := &Analysis{Env: env, Session: session, hooks: hooks, types: types.Catalog{Schema: env.Schema}, sessionPath: newRunningPath(path)}
	a.summaries.analysis, a.summaries.cache = a, cache
	return a
}

// Context returns that of the client's own text.
func (a *Analysis) Context() Context {
	return Context{a: a, Notes: &a.Notes, conditions: conditions{path: a.sessionPath, security: RowSecurity{Reader: a.Client()}}, inClientText: true}
}

// Client returns the session's current role, or nil.
func (a *Analysis) Client() *schema.Role { return a.Env.Schema.RoleNamed(a.Session.User) }

// Probe returns the context of another analysis, for a question about something that the statement does not run.
func (a *Analysis) Probe(assumptions bind.Assumptions) Context {
	env := *a.Env
	env.Assumptions, env.Created = assumptions, nil
	var hooks Hooks
	if a.hooks != nil {
		hooks = a.hooks.Fresh()
	}
	return NewAnalysis(&env, a.Session, hooks, a.summaries.cache).Context().InText("")
}

// Statement returns what a client's statement does.
func (a *Analysis) Statement(bound *bind.ClientStatement) (r Result) {
	c := a.Context()
	r.Add(c.Evaluate(bound.Binder, func(w Walker) Result { return w.Statement(bound.Statement) }))
	a.Notes.Traits |= bound.Own
	// FOR UPDATE and FOR SHARE also apply the policies for UPDATE, which may scan further tables.
	for done := (Set[Scan]{}); a.Notes.Flags.Has(LocksRows) && len(done) < len(a.Notes.Secured); {
		for _, scan := range SortedScans(a.Notes.Secured) {
			if done.Add(scan) {
				r.Add(c.Under(scan.RowSecurity).policies(scan.Relation, schema.OnUpdate))
			}
		}
	}
	return r
}

// Outcome is what a whole statement does.
type Outcome struct {
	Facts
	Notes *Notes
	// SortedBy is the protected columns that it may sort or group by.
	SortedBy []catalog.Label
}

// Finish gathers what a statement's effects lead to, once nothing more is to be added.
func (a *Analysis) Finish(statement Result) *Outcome {
	var root Result
	root.Add(statement)
	if a.Notes.Flags.Has(ReadsDetail) {
		a.Notes.Traits |= traits.ReadsDetail
		for _, relation := range ByOID(a.Notes.Written) { // a constraint's error prints the whole row
			c := a.Context().Aside()
			a.Notes.store(holder{kind: errorText}, root.Add(Within("a caught error's DETAIL", c.ReadAll(relation))))
		}
	}
	for _, e := range a.Notes.always {
		root.include(e)
	}
	values := a.Notes.values()
	facts := gather(root.Effects, values).Facts
	if a.Notes.Flags.Has(UsesUserTypes) && facts.Touches != nil {
		touched := &Flow{}
		for _, t := range facts.Touches {
			touched.labels = append(touched.labels, t.Label)
		}
		a.Notes.store(holder{kind: anyTouched}, touched)
		values = a.Notes.values()
		facts = gather(root.Effects, values).Facts
	}
	if a.Env.Budget.Exhausted() {
		facts.Opaque = bind.TooComplex
	}
	facts.Traits |= a.Notes.Traits
	return &Outcome{facts, &a.Notes, values.labelsOf(holder{kind: sortKeys}.flow())}
}
