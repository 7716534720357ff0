package bind

import (
	"encoding/json"
	"maps"
	"slices"
	"strconv"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// jsonPaths finds the keys that built-in operators and functions read of a column with `paths`, and records them as
// the Paths of the reference to it.
type jsonPaths struct{ b *Binder }

// jsonPart is the JSON value under some keys of the document that a reference reads.
type jsonPart struct {
	reference *Expr
	keys      []string
}

// narrow records that only some paths under the part are read, and returns the part under the first.
func (p *jsonPart) narrow(paths ...[]string) *jsonPart {
	if len(paths) == 0 {
		return nil
	}
	full := make([][]string, len(paths))
	for i, path := range paths {
		if full[i] = slices.Concat(p.keys, path); len(full[i]) == 0 {
			return nil
		}
	}
	p.reference.Paths = full
	return &jsonPart{p.reference, full[0]}
}

// Source returns the column of a table or view that this one passes on unchanged, as a RelationColumn, or nil.
func (c *Column) Source() *Expr {
	e := c.Expr
	for e.Kind == ColumnRef {
		e = e.Column.Expr
	}
	if e.Kind != RelationColumn {
		return nil
	}
	return e
}

// HasPaths reports whether some of a column's labels come from an entry with `paths`.
func HasPaths(snapshot *catalog.Snapshot, labels []catalog.Label) bool {
	return snapshot.HasPaths() && slices.ContainsFunc(labels, func(label catalog.Label) bool {
		entry := snapshot.Entry(label.Column)
		return entry != nil && entry.Paths != nil
	})
}

// partOf returns what an operand is of a column that may have paths, or nil. Only then are its keys consulted, so that
// other statements of the shape still share the analysis.
func (j jsonPaths) partOf(operand *Expr) *jsonPart {
	snapshot := j.b.env.Catalog
	if operand.Kind != ColumnRef || !snapshot.HasPaths() || !isJSON(j.b.typer.types.Base(operand.Type)) {
		return operand.part
	}
	source := operand.Column.Source()
	if source == nil || !IsDerived(source.Entry.Relation) && !HasPaths(snapshot, snapshot.Labels(source.Entry.Relation.OID, source.Name)) {
		return nil
	}
	return &jsonPart{reference: operand}
}

// operator narrows an operand of e, which applies the operator of n.
func (j jsonPaths) operator(e *Expr, n *pg.A_Expr, left, right *Expr) {
	if n.GetKind() != pg.A_Expr_Kind_AEXPR_OP || e.Calls != nil { // only a user's operator makes a call
		return
	}
	name, operand := syntax.LastName(n.GetName()), n.GetRexpr()
	if name == "<@" {
		name, left, operand = "@>", right, n.GetLexpr()
	}
	part := j.partOf(left)
	if part == nil {
		return
	}
	switch name {
	case "->":
		e.part = part.narrow(j.key(operand)...)
	case "->>", "?":
		part.narrow(j.key(operand)...)
	case "#>":
		e.part = part.narrow(j.path(operand)...)
	case "#>>":
		part.narrow(j.path(operand)...)
	case "?|", "?&":
		if keys, known := j.b.constants.array(operand); known {
			part.narrow(slices.Collect(slices.Chunk(keys, 1))...)
		}
	case "@>":
		part.narrow(j.contained(operand)...)
	}
}

// call narrows the first argument of json_extract_path and its relatives.
func (j jsonPaths) call(e *Expr, n *pg.FuncCall, arguments []argument) {
	if len(arguments) < 2 || slices.ContainsFunc(arguments, func(given argument) bool { return given.name != "" }) {
		return
	}
	yieldsJSON := callsBuiltin(e, "json_extract_path") || callsBuiltin(e, "jsonb_extract_path")
	part := j.partOf(arguments[0].Expr)
	if part == nil || !yieldsJSON && !callsBuiltin(e, "json_extract_path_text") && !callsBuiltin(e, "jsonb_extract_path_text") {
		return
	}
	if n.GetFuncVariadic() {
		part = part.narrow(j.path(n.GetArgs()[1])...)
	} else if keys, known := j.b.constants.texts(n.GetArgs()[1:]...); known {
		part = part.narrow(keys)
	} else {
		return
	}
	if yieldsJSON {
		e.part = part
	}
}

func (j jsonPaths) subscript(e, container *Expr, n *pg.A_Indices) {
	if part := j.partOf(container); part != nil && !n.GetIsSlice() {
		e.part = part.narrow(j.key(n.GetUidx())...)
	}
}

// cast lets a chain go on after a cast between json and jsonb.
func (j jsonPaths) cast(e, operand *Expr) {
	if isJSON(e.Type) && e.Calls == nil {
		e.part = j.partOf(operand)
	}
}

// key returns the one path that a constant key or position is, or none.
func (j jsonPaths) key(node *pg.Node) [][]string {
	if position, known := j.b.constants.integer(node); known {
		return [][]string{{strconv.Itoa(int(position))}}
	}
	if key, known := j.b.constants.texts(node); known {
		return [][]string{key}
	}
	return nil
}

// path is key for an array of keys.
func (j jsonPaths) path(node *pg.Node) [][]string {
	if keys, known := j.b.constants.array(node); known {
		return [][]string{keys}
	}
	return nil
}

// contained returns the paths to the leaves of a constant document, or none.
func (j jsonPaths) contained(node *pg.Node) [][]string {
	if j.b.Names.isCastTo(node, schema.JSONB, false) {
		node = node.GetTypeCast().GetArg()
	}
	const longest = 4096 // bounds the paths' number and length
	text, known := j.b.constants.text(node)
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	var document any
	if !known || len(text) > longest || decoder.Decode(&document) != nil {
		return nil
	}
	return slices.CompactFunc(leaves(document, nil), slices.Equal)
}

// leaves returns the paths that end at a scalar or an empty container. They pass through arrays.
func leaves(value any, keys []string) (paths [][]string) {
	switch container := value.(type) {
	case map[string]any:
		for _, key := range slices.Sorted(maps.Keys(container)) {
			paths = append(paths, leaves(container[key], append(slices.Clip(keys), key))...)
		}
	case []any:
		for _, element := range container {
			paths = append(paths, leaves(element, keys)...)
		}
	}
	if paths == nil {
		return [][]string{keys}
	}
	return paths
}
