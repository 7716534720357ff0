package bind

import (
	"slices"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// DefaultPath is where the configuration's unqualified names are looked up.
var DefaultPath = []string{SystemSchema, "public"}

// IsShadowed reports whether one of Findings.Names may mean something else in this session than it does in the
// committed schema under DefaultPath.
func (env *Env) IsShadowed(name syntax.Name, committed *schema.Schema) bool {
	switch live := env.Schema; name.Schema {
	case env.TempSchema: // a function with a search_path of its own may look there first
		return live.RelationNamed(name.Schema, name.Name) != nil || live.TypeNamed(name.Schema, name.Name) != nil
	case SystemSchema: // every unqualified name is looked up there
		intended := env.meaning(committed, DefaultPath, name.Name)
		// A SECURITY DEFINER function also sees the schemas of the setting that the client may not use.
		listed := env.pathFor(env.SessionPath.Setting, env.SessionPath.User).Schemas
		return !slices.Equal(env.meaning(live, env.SessionPath.Schemas, name.Name), intended) || !slices.Equal(env.meaning(live, listed, name.Name), intended)
	default:
		own := []string{name.Schema}
		return !slices.Equal(env.meaning(live, own, name.Name), env.meaning(committed, own, name.Name))
	}
}

// meaning returns the first relation and type of a name on a path, and all its functions and operators. It leaves out
// the operators of extensions, or else citext in a schema of its own would change the meaning of every =.
func (env *Env) meaning(live *schema.Schema, path []string, name string) []schema.OID {
	const relationAt, typeAt = 0, 1
	found := []schema.OID{relationAt: 0, typeAt: 0}
	for _, namespace := range path {
		if namespace == env.TempSchema {
			continue
		}
		if relation := live.RelationNamed(namespace, name); relation != nil && found[relationAt] == 0 {
			found[relationAt] = relation.OID
		}
		if t := live.TypeNamed(namespace, name); t != nil && found[typeAt] == 0 {
			found[typeAt] = t.OID
		}
		for _, function := range live.FunctionsNamed(namespace, name) {
			found = append(found, function.OID)
		}
		for _, operator := range live.OperatorsNamed(namespace, name) {
			if operator.Extension == "" {
				found = append(found, operator.OID)
			}
		}
	}
	return found
}
