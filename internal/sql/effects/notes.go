package effects

import (
	"cmp"
	"maps"
	"math/bits"
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// Notes is what holds of a statement because something was analysed for it, whether or not that is ever evaluated.
type Notes struct {
	Flags     Flags
	Traits    traits.Set
	Limit     *sqltext.LimitError
	Undefined *bind.Undefined

	Collations bind.Collations
	// Converted holds the users' types that values may be converted to, and Called the users' functions that may run.
	Converted, Called Set[schema.OID]
	Written           Set[*schema.Relation]
	// Reached holds the names of the views and functions that were analysed, and Missing the parts of those not found.
	Reached, Missing Set[string]
	// Names and Used hold every name that was looked up, with and without its schema, if the assumptions ask for them.
	Names Set[syntax.Name]
	Used  Set[string]
	// HiddenParameterTypes is that of bind.Findings.
	HiddenParameterTypes []string
	// Cursors holds where code opens cursors over functions, and where it fetches.
	Cursors Set[CursorUse]
	// Secured holds the scans of relations with row security, and Applied the commands whose policies are tried.
	Secured Set[Scan]
	Applied Set[AppliedPolicies]

	always []*Effects // that count for the statement in any case
	// stores are those of the code at hand. held has them once its parameters have been taken out.
	stores []store
	held   map[heldKey]catalog.Label
	merged Set[*Notes]
}

// Flags are the notes that are only true or false.
type Flags uint32

// The flags.
const (
	// RunsDDL: a body runs DDL, so names may change their meaning midway.
	RunsDDL Flags = 1 << iota
	NeedsWholeLists
	HasOIDTypes
	UsesUserTypes
	// ReadsDetail: code reads a caught error's DETAIL.
	ReadsDetail
	// ChecksAnyRow: it may check the constraints of tables that it does not name.
	ChecksAnyRow
	TruncatesCascade
	// MeetsLock: a lock has kept a definition from being read.
	MeetsLock
	// LeavesSessionPath: some function runs under a search_path of its own.
	LeavesSessionPath
	// KeepsValues: it calls a built-in function that stores its argument, such as pg_notify.
	KeepsValues
	// CallsUnparsedBody: it calls a function whose dependencies the server does not record.
	CallsUnparsedBody
	LocksRows
	// TouchesInArguments: the arguments of an EXECUTE touch a protected column.
	TouchesInArguments
	// SortsByComputed: it sorts by something other than a column that carries no protected value, such as a test.
	SortsByComputed
	// ScansInFunction: some function reads a table.
	ScansInFunction
	// DiffersEachCall: it calls a compiled function whose result differs from one call to the next.
	DiffersEachCall
)

// Has reports whether any of some flags is set.
func (f Flags) Has(some Flags) bool { return f&some != 0 }

// CursorUse is a place where code opens a cursor whose functions depend on the search_path, or fetches from any.
type CursorUse struct {
	Path    string // bind.SearchPath.ID
	Fetches bool
	// OwnPath is set for a cursor that was analysed under that path alone, and for a fetch under another than the session's.
	OwnPath bool
}

// AppliedPolicies is a command whose policies are tried on a relation's rows.
type AppliedPolicies struct {
	Relation *schema.Relation
	Event    schema.Events
}

type store struct {
	into holder
	from *Flow
}

// heldKey is one source of a holder: a label or another holder.
type heldKey struct {
	into, from holder
	label      labelKey
}

// parameterStore is a parameter that a summary puts into a holder.
type parameterStore struct {
	into holder
	from parameter
}

func (n *Notes) store(into holder, from *Flow) {
	if from != nil {
		n.stores = append(n.stores, store{into, from})
	}
}

// Always has something count for the statement, even where the code at hand does not.
func (n *Notes) Always(r Result) {
	if r.Effects != nil && !slices.Contains(n.always, r.Effects) {
		n.always = append(n.always, r.Effects)
	}
}

// Add adds the notes of a part.
func (n *Notes) Add(other *Notes) {
	n.Flags, n.Traits = n.Flags|other.Flags, n.Traits|other.Traits
	n.Limit, n.Undefined = cmp.Or(n.Limit, other.Limit), cmp.Or(n.Undefined, other.Undefined)
	n.Collations.Add(other.Collations)
	n.Converted.AddAll(other.Converted)
	n.Called.AddAll(other.Called)
	n.Written.AddAll(other.Written)
	n.Reached.AddAll(other.Reached)
	n.Missing.AddAll(other.Missing)
	n.Names.AddAll(other.Names)
	n.Used.AddAll(other.Used)
	n.Cursors.AddAll(other.Cursors)
	n.Secured.AddAll(other.Secured)
	n.Applied.AddAll(other.Applied)
	n.HiddenParameterTypes, n.stores = append(n.HiddenParameterTypes, other.HiddenParameterTypes...), append(n.stores, other.stores...)
	for _, e := range other.always {
		n.Always(Result{Effects: e})
	}
	for key, label := range other.held {
		n.hold(key, label)
	}
}

// size grows with every note, so that two passes over recursive code can be compared.
func (n *Notes) size() int {
	return bits.OnesCount32(uint32(n.Flags)) + bits.OnesCount64(uint64(n.Traits)) + len(n.Converted) + len(n.Called) + len(n.Written) + len(n.Reached) +
		len(n.Missing) + len(n.Names) + len(n.Used) + len(n.Cursors) + len(n.Secured) + len(n.Applied) + len(n.held)
}

func (n *Notes) hold(key heldKey, label catalog.Label) {
	if n.held == nil {
		n.held = map[heldKey]catalog.Label{}
	}
	n.held[key] = label
}

// closeStores ends the code at hand, whose flows gain no more sources. It returns where its parameters go.
func (n *Notes) closeStores() (open []parameterStore) {
	var seen Set[parameterStore]
	for _, s := range n.stores {
		from := s.from.sources()
		for _, label := range from.labels {
			n.hold(heldKey{into: s.into, label: keyOf(label)}, label)
		}
		for _, h := range from.holders {
			n.hold(heldKey{into: s.into, from: h}, catalog.Label{})
		}
		for _, p := range from.parameters {
			if seen.Add(parameterStore{s.into, p}) {
				open = append(open, parameterStore{s.into, p})
			}
		}
	}
	n.stores, n.merged = nil, nil
	return open
}

// values returns what each holder gets, with its labels in order.
func (n *Notes) values() statementValues {
	n.closeStores()
	if n.held == nil {
		return nil
	}
	values := statementValues{}
	for key, label := range n.held {
		if values[key.into] == nil {
			values[key.into] = &sources{}
		}
		if held := values[key.into]; label.Class == "" {
			held.holders = append(held.holders, key.from)
		} else {
			held.labels = append(held.labels, label)
		}
	}
	for _, held := range values {
		slices.SortFunc(held.labels, func(x, y catalog.Label) int {
			return cmp.Or(compareColumns(x.Column, y.Column), cmp.Compare(x.Class, y.Class), cmp.Compare(x.Path, y.Path))
		})
		slices.SortFunc(held.holders, func(x, y holder) int { return cmp.Or(cmp.Compare(x.kind, y.kind), compareColumns(x.column, y.column)) })
	}
	return values
}

func compareColumns(x, y catalog.ColumnName) int {
	return cmp.Or(cmp.Compare(x.Table.Schema, y.Table.Schema), cmp.Compare(x.Table.Name, y.Table.Name), cmp.Compare(x.Column, y.Column))
}

// ByOID returns the relations of a set in a stable order.
func ByOID(relations Set[*schema.Relation]) []*schema.Relation {
	return slices.SortedFunc(maps.Keys(relations), func(x, y *schema.Relation) int { return cmp.Compare(x.OID, y.OID) })
}
