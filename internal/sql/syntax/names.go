// Package syntax reads PostgreSQL's raw parse trees. It knows no catalog.
package syntax

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// Name is a name with its schema, if one was given.
type Name struct{ Schema, Name string }

// Qualify takes the last two parts of a dotted name.
func Qualify(parts []string) Name {
	if len(parts) < 2 {
		return Name{Name: Last(parts)}
	}
	return Name{parts[len(parts)-2], Last(parts)}
}

// NameOf is Qualify for the parts as the tree has them.
func NameOf(parts []*pg.Node) Name { return Qualify(Strings(parts)) }

// RelationName returns the name of a relation.
func RelationName(r *pg.RangeVar) Name { return Name{r.GetSchemaname(), r.GetRelname()} }

func (n Name) String() string {
	if n.Schema == "" {
		return n.Name
	}
	return n.Schema + "." + n.Name
}

// Strings returns the texts of a list of names, with "" for a node that is none, such as *.
func Strings(nodes []*pg.Node) []string {
	names := make([]string, len(nodes))
	for i, node := range nodes {
		names[i] = node.GetString_().GetSval()
	}
	return names
}

// Last returns the last of some names, or "".
func Last(names []string) string {
	if len(names) == 0 {
		return ""
	}
	return names[len(names)-1]
}

// LastName returns the last name in a list, which may end in * or a subscript.
func LastName(nodes []*pg.Node) string {
	for _, node := range slices.Backward(nodes) {
		if name := node.GetString_(); name != nil {
			return name.GetSval()
		}
	}
	return ""
}

// BareName returns the name in an unqualified column reference, and "" for any other node.
func BareName(node *pg.Node) string {
	if fields := node.GetColumnRef().GetFields(); len(fields) == 1 {
		return fields[0].GetString_().GetSval()
	}
	return ""
}

// NamesIn returns every keyword and identifier in SQL text.
func NamesIn(sql string) []string {
	tokens := sqltext.Tokenize(sql, false)
	var names []string
	for i := range tokens.Len() {
		if name := tokens.Name(i); name != "" {
			names = append(names, name)
		}
	}
	return names
}

// StringsInTree returns every string in a statement, among which are all the names that it gives or takes.
func StringsInTree(node *pg.Node) map[string]bool {
	names := map[string]bool{}
	sqltext.Walk(node, func(message proto.Message) bool {
		message.ProtoReflect().Range(func(field protoreflect.FieldDescriptor, v protoreflect.Value) bool {
			if field.Kind() == protoreflect.StringKind && !field.IsList() && field.Name() != "relpersistence" {
				names[v.String()] = true
			}
			return true
		})
		return true
	})
	return names
}

// Words makes a set of the words in a list.
func Words(list string) map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(list) {
		set[word] = true
	}
	return set
}
