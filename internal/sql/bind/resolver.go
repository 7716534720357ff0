package bind

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// Resolver looks up the names in one text, and keeps what it finds out on the way.
type Resolver struct {
	env   *Env
	text  *Text
	found *Findings
}

// MarkOpaque records that the text cannot be analysed.
func (r Resolver) MarkOpaque(reason string) {
	if r.text.What != "" {
		reason = "in " + r.text.What + ", " + reason
	}
	r.found.Opaque = cmp.Or(r.found.Opaque, reason)
}

// MarkUnknown records a kind of node that no stage knows.
func (r Resolver) MarkUnknown(node *pg.Node) {
	r.MarkOpaque("the analyser does not know " + syntax.KindOf(node))
}

// MarkStale records that a newer catalog might know more.
func (r Resolver) MarkStale() { r.found.Traits |= traits.Stale }

// markMissing records a name that does not exist.
func (r Resolver) markMissing(sqlState string, location int32, format, name string) {
	if r.text.isInMask(location) { // explain works before the store exists
		return
	}
	r.MarkStale()
	r.found.Missing = append(r.found.Missing, strings.FieldsFunc(name, func(c rune) bool { return c == '.' || c == '"' })...)
	message := fmt.Sprintf(format, name)
	switch {
	case r.text.Tolerant:
	case !r.text.Top:
		r.MarkOpaque(message)
	case r.found.Undefined == nil:
		r.found.Undefined = &Undefined{SQLState: sqlState, Message: message, Offset: int(max(location, 0))}
	}
}

// SchemasFor returns where the server looks for a name.
func (r Resolver) SchemasFor(name syntax.Name) []string {
	switch name.Schema {
	case "":
		if schemas := r.text.Path.Schemas; syntax.Last(schemas) == TempAlias {
			return append(slices.Clone(schemas[:len(schemas)-1]), r.env.TempSchema)
		}
		return r.text.Path.Schemas
	case TempAlias:
		return []string{r.env.TempSchema}
	case StoreSchema:
		r.found.Traits |= traits.ReadsStore
	}
	return []string{name.Schema}
}

// Use is SchemasFor for a name that the text depends on.
func (r Resolver) Use(name syntax.Name) []string {
	if name.Schema != "" && !slices.Contains(r.found.Qualifiers, name.Schema) {
		r.found.Qualifiers = append(r.found.Qualifiers, name.Schema)
	}
	schemas := r.SchemasFor(name)
	for i := 0; (r.env.BodyRunsDDL || r.env.TracksNames) && i < len(schemas); i++ {
		r.found.Names = append(r.found.Names, syntax.Name{Schema: schemas[i], Name: name.Name})
	}
	return schemas
}

// hidesRestOfPath reports whether an object in this schema is sure to hide those further down the path.
func (r Resolver) hidesRestOfPath(namespace string) bool {
	if (r.env.BodyRunsDDL || r.text.Path.Anywhere) && namespace != SystemSchema {
		return false
	}
	if !r.text.Path.Guessed || namespace == r.env.TempSchema {
		return true
	}
	found := r.env.Schema.Namespace(namespace)
	return found != nil && slices.Contains(found.Users, schema.Public)
}

// dependOnPath notes that the text's meaning would change with the search_path.
func (r Resolver) dependOnPath(name syntax.Name) {
	if name.Schema != "" {
		return
	}
	r.found.OffSystemPath = true
	if r.text.Path.Late {
		r.found.Traits |= traits.LateBound
	}
}

func lookUp[T schema.Relation | schema.Type](r Resolver, name syntax.Name, named func(namespace, name string) *T) *T {
	var found *T
	namespaces := r.Use(name)
	if r.text.Path.Anywhere && name.Schema == "" {
		namespaces = r.env.Schema.MayHold(name.Name, namespaces)
	}
	for _, namespace := range namespaces {
		candidate := named(namespace, name.Name)
		if candidate == nil {
			continue
		}
		if found != nil {
			r.MarkOpaque(sqltext.QuoteIfNeeded(name.Name) + " could be in more than one schema; qualify it")
			break
		}
		if found = candidate; r.hidesRestOfPath(namespace) {
			break
		}
	}
	return found
}

// FindRelation returns the relation that a name means, or nil.
func (r Resolver) FindRelation(name syntax.Name) *schema.Relation {
	r.dependOnPath(name)
	return lookUp(r, name, r.env.Schema.RelationNamed)
}

// Existing finds the relation that a utility statement acts on. If a fresh catalog lacks it too, the server's own
// answer, an error or a notice, does no harm.
func (r Resolver) Existing(name *pg.RangeVar) *schema.Relation {
	relation := r.FindRelation(syntax.RelationName(name))
	if relation == nil {
		r.MarkStale()
	}
	return relation
}

// FindType returns the type that a name means, or nil.
func (r Resolver) FindType(name syntax.Name) *schema.Type {
	client := r.text.Client
	if client != nil && name.Schema == "" && r.env.HidesType(name.Name) && sqltext.HasParameters(client.SQL, client.BackslashEscapes) {
		r.found.HiddenParameterTypes = append(r.found.HiddenParameterTypes, name.Name)
	}
	found := lookUp(r, name, r.env.Schema.TypeNamed)
	if found != nil && !schema.IsBuiltin(found.OID) {
		r.dependOnPath(name)
	}
	return found
}

// codeSchemas returns where to look for a function or operator. The temporary schema serves only by name.
func (r Resolver) codeSchemas(name syntax.Name) []string {
	schemas := r.Use(name)
	if i := slices.Index(schemas, r.env.TempSchema); i >= 0 && name.Schema == "" {
		return slices.Delete(slices.Clone(schemas), i, i+1)
	}
	return schemas
}

// Functions returns every function that a name could mean, whatever the arguments.
func (r Resolver) Functions(name syntax.Name) (found []*schema.Function) {
	for _, namespace := range r.codeSchemas(name) {
		found = append(found, r.env.Schema.FunctionsNamed(namespace, name.Name)...)
	}
	return found
}

// isCallable reports whether t.name could be anything but a column.
func (r Resolver) isCallable(name string) bool {
	return r.Functions(syntax.Name{Name: name}) != nil || r.FindType(syntax.Name{Name: name}) != nil
}

// systemComesFirst reports whether a built-in operator that fits exactly is sure to be chosen, whatever anyone creates.
func (r Resolver) systemComesFirst() bool {
	path := r.codeSchemas(syntax.Name{})
	return !r.text.Path.Anywhere && len(path) > 0 && path[0] == SystemSchema
}

// isCastTo reports whether an expression is a cast to a type, or to an array of it.
func (r Resolver) isCastTo(node *pg.Node, target schema.OID, array bool) bool {
	name := node.GetTypeCast().GetTypeName()
	if name == nil || len(name.GetArrayBounds()) > 0 != array {
		return false
	}
	t := r.FindType(syntax.NameOf(name.GetNames()))
	return t != nil && t.OID == target
}

// CreationSchema returns the schema in which a new object of that name lands.
func (r Resolver) CreationSchema(name syntax.Name) string {
	namespace := name.Schema
	if namespace == "" {
		namespace = r.FirstSchema()
	}
	switch {
	case namespace == StoreSchema:
		r.found.Traits |= traits.AltersStore
	case namespace != "" && namespace == r.env.TempSchema:
		return TempAlias
	}
	return namespace
}

// FirstSchema returns the first schema of the search path that exists, or "".
func (r Resolver) FirstSchema() string {
	path := r.text.Path
	for _, listed := range sqltext.SplitIdentifiers(path.Setting) {
		if listed == "$user" {
			listed = path.User
		}
		if listed == TempAlias || listed != "" && listed == r.env.TempSchema {
			return TempAlias
		}
		if r.env.Schema.Namespace(listed) != nil && slices.Contains(path.Schemas, listed) {
			return listed
		}
	}
	return ""
}

// parseStored parses SQL that comes from the catalog, or returns nil.
func (r Resolver) parseStored(sql string) *sqltext.Tree {
	r.checkEncoding(sql, false)
	if !r.env.Budget.Spend(len(sql) / 4) {
		return nil
	}
	tree, err := r.env.Parser.parseStored(sql, r.env.WholeLists)
	if err != nil {
		r.markUnreadable(err)
	}
	return tree
}

// checkEncoding finds the names that a server with another encoding would fold or cut differently.
func (r Resolver) checkEncoding(sql string, backslashEscapes bool) {
	if encoding := r.env.Schema.Encoding(); encoding != "UTF8" && sqltext.DependsOnEncoding(sql, backslashEscapes) {
		r.MarkOpaque("a long or capitalised name outside ASCII may be read otherwise under server encoding " + encoding + "; quote or shorten it")
	}
}

func (r Resolver) markUnreadable(err error) {
	if limit, ok := errors.AsType[*sqltext.LimitError](err); ok {
		r.found.Limit = limit
	}
	r.MarkOpaque(err.Error())
}
