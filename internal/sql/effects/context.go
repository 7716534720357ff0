package effects

import (
	"cmp"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// Context is where something is evaluated. It is passed by value; the methods that change it return a copy.
type Context struct {
	// Notes is where notes go: the statement's own, or those of the summary in the making.
	Notes *Notes

	a *Analysis
	conditions
	what                 string // such as "function f", for messages
	inClientText, inBody bool
}

// conditions is the part of a context that what is summarised in it can depend on.
type conditions struct {
	path     *runningPath
	security RowSecurity
	// tolerant is set where nothing runs, so that an unknown name in a body can be left to the server.
	tolerant bool
	// checking is set where the server parses the code now, though it runs none of it.
	checking bool
	// removesFreely is set where deleting a row is no touch of its columns.
	removesFreely bool
	// inPolicies is the outermost policies that are being analysed. The server does not apply them within themselves.
	inPolicies appliedUnder
}

// Analysis returns the analysis that the context belongs to.
func (c Context) Analysis() *Analysis { return c.a }

// Path returns the search path under which a function that is called from here resolves its names.
func (c Context) Path() bind.SearchPath { return c.path.SearchPath }

// InBody reports whether the text at hand is a function's body or a DO block.
func (c Context) InBody() bool { return c.inBody }

// WithNotes has notes go elsewhere.
func (c Context) WithNotes(notes *Notes) Context {
	c.Notes = notes
	return c
}

// Under switches to other row security.
func (c Context) Under(security RowSecurity) Context {
	c.security = security
	return c
}

// Aside is for what the server runs apart from the statement's own plan, where it is not known whose policies apply.
func (c Context) Aside() Context { return c.Under(RowSecurity{}) }

// Idle is for scans on whose rows no policy is tried before the filter has seen them.
func (c Context) Idle() Context { return c.Under(RowSecurity{c.security.Reader, true}) }

// Formerly is for code whose results were stored at another time, by another session.
func (c Context) Formerly() Context { return c.underPath(c.a.Env.AnyPath()) }

func (c Context) underPath(path bind.SearchPath) Context {
	if next := newRunningPath(path); next.key != c.path.key {
		c.path = next
	}
	return c
}

func (c Context) isUnderOwnPath() bool { return c.path.id != c.a.sessionPath.id }

// Tolerant is for code that is defined but not run.
func (c Context) Tolerant(tolerant bool) Context {
	c.tolerant = c.tolerant || tolerant
	return c
}

// Checking says whether the server parses the code now.
func (c Context) Checking(checking bool) Context {
	c.checking = checking
	return c
}

// InText is for a text that comes from the catalog.
func (c Context) InText(what string) Context {
	c.what, c.inClientText, c.inBody, c.tolerant = what, false, false, false
	return c
}

// AsBody is for statements of the text at hand that run one after another, as a body's do.
func (c Context) AsBody() Context {
	c.inBody = true
	return c
}

// Opaque returns the result of something that cannot be analysed.
func (c Context) Opaque(reason string) (r Result) {
	if c.what != "" {
		reason = "in " + c.what + ", " + reason
	}
	r.MarkOpaque(reason)
	return r
}

// stale is Opaque for something that a newer catalog might know.
func (c Context) stale(reason string) Result {
	c.Notes.Traits |= traits.Stale
	return c.Opaque(reason)
}

func (c Context) locked(name string) Result {
	c.Notes.Flags |= MeetsLock
	return c.stale("the definition of " + name + " is locked by a change in progress")
}

// UseName notes an object that the statement depends on without naming it.
func (c Context) UseName(namespace, name string) {
	if env := c.a.Env; env.BodyRunsDDL || env.TracksNames {
		c.Notes.Names.Add(syntax.Name{Schema: namespace, Name: name})
		c.Notes.Used.Add(name)
	}
}

// Take notes what binding has found, and returns the part of it that counts only if the text is evaluated.
func (c Context) Take(found bind.Findings) (r Result) {
	const always = traits.Stale | traits.ReadsAudit
	r.MarkOpaque(found.Opaque)
	r.AddTraits(found.Traits &^ always)
	n := c.Notes
	n.Traits, n.Limit, n.Undefined = n.Traits|found.Traits&always, cmp.Or(n.Limit, found.Limit), cmp.Or(n.Undefined, found.Undefined)
	n.HiddenParameterTypes = append(n.HiddenParameterTypes, found.HiddenParameterTypes...)
	n.Collations.Add(found.Collations)
	if found.NeedsWholeLists {
		n.Flags |= NeedsWholeLists
	}
	if found.HasOIDTypes {
		n.Flags |= HasOIDTypes
	}
	for _, name := range found.Missing {
		n.Missing.Add(name)
	}
	for _, name := range found.Names {
		c.UseName(name.Schema, name.Name)
	}
	return r
}

// Evaluate has a new walker evaluate what a binder binds, and takes the binder's findings.
func (c Context) Evaluate(b *bind.Binder, evaluate func(Walker) Result) Result {
	return c.walker().Taking(b, evaluate)
}

// Inspect gathers the facts of a part of the statement. It counts as work, since many parts can lead to the same code.
func (c Context) Inspect(r Result) *Facts {
	budget := c.a.Env.Budget
	if budget.Exhausted() {
		return &Facts{}
	}
	g := gather(r.Effects, nil)
	budget.Spend(len(g.visited) / 4)
	return &g.Facts
}

// Forbid guards code that the server runs at a moment when the proxy cannot follow a change of settings: before it
// resolves the statement's names, or after the statement.
func (c Context) Forbid(changes traits.Set, what string, code Result) Result {
	r := Result{Flow: code.Flow}
	if r.Add(code); c.Inspect(code).Traits.Has(changes) {
		r.MarkOpaque(what + " may change a setting or the schema, at a moment when that cannot be followed")
	}
	return r
}

// StoredExpr evaluates an expression from the catalog over the columns of an entry, which may be nil. rows reads the
// fields of a bind.Row.
func (c Context) StoredExpr(sql, what string, over func(*bind.Binder) *bind.RangeEntry, rows RowReader) Result {
	b, nodes := c.a.Env.StoredExprs(sql, what)
	var s *bind.Scope
	if over != nil {
		s = bind.RowScope(over(b))
	}
	return c.InText(what).Evaluate(b, func(w Walker) (r Result) {
		w.text.rows = rows
		for _, node := range nodes {
			r.Flow = Merge(r.Flow, r.Add(w.Expr(b.Expr(node, s))))
		}
		return r
	})
}

// OverTable is StoredExpr's entry for the columns of a relation.
func OverTable(relation *schema.Relation) func(*bind.Binder) *bind.RangeEntry {
	return func(b *bind.Binder) *bind.RangeEntry { return b.TableEntry(relation) }
}

func overRow(relation *schema.Relation) func(*bind.Binder) *bind.RangeEntry {
	return func(*bind.Binder) *bind.RangeEntry { return (&bind.Row{}).Entry(relation) }
}
