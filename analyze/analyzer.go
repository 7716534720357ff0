package analyze

import (
	"context"
	"errors"
	"maps"

	"github.com/maypok86/otter/v2"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// Session is the state of the connection that a statement is sent on.
type Session struct {
	Catalog *catalog.Snapshot
	// Committed is the catalog as other sessions see it; nil if that is Catalog.
	Committed *catalog.Snapshot
	// Path is what current_schemas(true) returns.
	Path []string
	// PathSetting is the search_path setting, which a SECURITY DEFINER function resolves anew.
	PathSetting string
	User        string // current_user
	TempSchema  string // such as pg_temp_3; "" until the session has one
	// HadBackslashEscapes is set once standard_conforming_strings has been off, since the server
	// keeps function bodies as it first read them.
	HadBackslashEscapes bool
	// RestrictsViews is set where restrict_nonsystem_relation_kind keeps the session from using views.
	RestrictsViews bool
	// ListsOpen asks for Statement.Open, which no decision needs.
	ListsOpen bool
	// Copies is the protected data in temporary tables.
	Copies map[catalog.ColumnName][]Copy
}

// Source is a statement's text, and what the server was told about it.
type Source struct {
	SQL              string
	BackslashEscapes bool     // standard_conforming_strings was off when the server read it
	ParameterTypes   []uint32 // from the Parse message; 0 leaves a type to the server
	// Executes is the prepared statement that an EXECUTE in SQL names.
	Executes *Source
}

// Analyzer analyses statements within limits that all its callers share. It is safe for concurrent use.
type Analyzer struct {
	parser *sqltext.Parser
	// definitions holds the trees of the short texts that come from the catalog.
	definitions *otter.Cache[string, *sqltext.Tree]
}

const (
	longestCachedDefinition = 4 << 10
	cachedDefinitionBytes   = 512 << 10 // of text; the trees take about a hundred times as much
)

// New returns an analyzer that refuses statements nested deeper than maxDepth, and whose syntax trees
// together take at most about memory bytes.
func New(maxDepth int, memory int64) *Analyzer {
	return &Analyzer{
		parser: sqltext.NewParser(maxDepth, memory),
		definitions: otter.Must(&otter.Options[string, *sqltext.Tree]{
			MaximumWeight: cachedDefinitionBytes,
			Weigher:       func(text string, _ *sqltext.Tree) uint32 { return uint32(len(text)) + 16 },
		}),
	}
}

// Analyze analyses one statement. The session must not be changed afterwards.
func (z *Analyzer) Analyze(session *Session, source Source) *Statement {
	return z.AnalyzeContext(context.Background(), session, source)
}

// AnalyzeContext is Analyze that gives up once ctx is done. The statement is then opaque, and is not worth keeping.
func (z *Analyzer) AnalyzeContext(ctx context.Context, session *Session, source Source) *Statement {
	a := z.run(session, source, mode{done: ctx.Done()})
	if ctx.Err() != nil {
		return &Statement{Opaque: "its analysis was canceled", Internal: internalFacts{Canceled: true}}
	}
	statement := a.summarize()
	facts := &statement.Internal
	facts.BackslashEscapes, facts.RestrictsViews = source.BackslashEscapes, session.RestrictsViews
	if facts.Text = source.SQL; len(source.SQL) <= sqltext.LongestShape {
		facts.Pinned = a.pinned(source, facts.Traits)
	}
	if source.Executes != nil {
		if facts.Executed = z.AnalyzeContext(ctx, session, *source.Executes); facts.Executed.Internal.Canceled {
			return facts.Executed
		}
	}
	if len(statement.Touches) == 0 && !facts.Traits.Has(traits.ReadsAudit) {
		return statement
	}
	settled := a.mode
	settled.done = nil
	settled.applied = a.applied
	settled.noisy = facts.noisy || facts.Traits.Has(traits.Sets|traits.MayChangeSettings)
	facts.Layout = func(text string, filter bool) *layout.Statement {
		drawing := settled
		drawing.drawing = true
		if filter {
			drawing.filtered = facts.tables
		}
		twin := source
		twin.SQL = text
		a := z.run(session, twin, drawing)
		if text != source.SQL && !within(a.pinned(twin, facts.Traits), facts.Pinned) {
			return nil
		}
		return a.finishLayout(statement)
	}
	return statement
}

// mode is what one pass over a statement assumes. A pass that finds an assumption wrong is repeated.
type mode struct {
	done     <-chan struct{}
	whole    bool // long lists are parsed in full
	shifting bool // a function body runs DDL, so names may change their meaning midway
	naming   bool // the names that it uses are kept
	// reshaped holds the tables whose columns a body changes: true if their places may change, false if only their types.
	reshaped map[string]bool
	oddTypes bool // there are OID types about, whose implicit casts can fail
	// mixedCollations: two values may meet whose collations conflict, which fails only at run time.
	mixedCollations bool
	// noisy: code that the planner takes to be free of effects has some, so how often it runs can be seen;
	// or a setting changes midway, so that what has succeeded once may yet fail.
	noisy    bool
	drawing  bool // the layout is recorded
	filtered map[catalog.Name]bool
	applied  map[*schema.Relation]schema.Events // what the first pass has found for policyUses.applied
}

func (z *Analyzer) run(session *Session, source Source, m mode) *analysis {
	for {
		a := newAnalysis(z, session, m)
		a.source(source, true, nil)
		a.lockingPolicies()
		a.judgePolicies()
		a.temporaryCode()
		a.loadsTemporary()
		a.rewiring()
		for _, tree := range a.trees {
			tree.Release()
		}
		if a.next.whole == m.whole && a.next.shifting == m.shifting && maps.Equal(a.next.reshaped, m.reshaped) {
			a.mode.oddTypes, a.mode.mixedCollations = a.next.oddTypes, len(a.collations) > 1
			return a
		}
		m = a.next
	}
}

// source analyses a client's text, and returns the columns of its result.
func (a *analysis) source(source Source, outermost bool, arguments []value) []*column {
	tree, err := a.analyzer.parser.Parse(source.SQL, sqltext.Options{BackslashEscapes: source.BackslashEscapes, Whole: a.mode.whole})
	if err != nil {
		a.syntax = outermost && errors.Is(err, sqltext.ErrSyntax)
		a.unreadable(err)
		return nil
	}
	if a.trees = append(a.trees, tree); outermost {
		a.tree = tree
	}
	a.checkNames(source.SQL, source.BackslashEscapes)
	u := &unit{tree: tree, path: a.sessionPath(), client: &source, parameterTypes: source.ParameterTypes, top: outermost, arguments: arguments}
	if a.mode.drawing && outermost {
		u.text = &layout.Text{SQL: source.SQL, Tokens: tree.Tokens()}
		a.drawn.Text = u.text
	}
	defer a.enter(u)()
	for _, parameterType := range source.ParameterTypes {
		a.coerce(parameterType)
	}
	switch len(tree.Statements) {
	case 0:
		a.traits |= traits.Inert
	case 1:
		return a.statement(tree.Statements[0].GetStmt(), nil)
	default:
		a.syntax = outermost
		a.opaque("it is several statements")
	}
	return nil
}

// definition parses SQL that comes from the catalog, or returns nil.
func (a *analysis) definition(sql string) *sqltext.Tree {
	a.checkNames(sql, false)
	tree, found := a.analyzer.definitions.GetIfPresent(sql)
	if found {
		return tree
	}
	tree, err := a.analyzer.parser.Parse(sql, sqltext.Options{Whole: a.mode.whole})
	switch {
	case err != nil:
		a.unreadable(err)
	case len(sql) <= longestCachedDefinition:
		a.analyzer.definitions.Set(sql, tree)
	default:
		a.trees = append(a.trees, tree)
	}
	return tree
}

// checkNames finds the names that a server with another encoding would fold or cut differently.
func (a *analysis) checkNames(sql string, backslashEscapes bool) {
	if encoding := a.schema.Encoding(); encoding != "UTF8" && sqltext.DependsOnEncoding(sql, backslashEscapes) {
		a.opaque("a long or capitalised name outside ASCII may be read otherwise under server encoding " + encoding + "; quote or shorten it")
	}
}

func (a *analysis) unreadable(err error) {
	if limit, ok := errors.AsType[*sqltext.LimitError](err); ok {
		a.limit = limit
	}
	a.opaque(err.Error())
}

func nameOf(relation *schema.Relation) catalog.Name {
	if relation.Temporary {
		return catalog.Name{Schema: tempAlias, Name: relation.Name}
	}
	return catalog.Name{Schema: relation.Namespace, Name: relation.Name}
}
