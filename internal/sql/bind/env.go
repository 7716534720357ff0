package bind

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/internal/database/schema"
)

// Env is what all the texts of one analysis are bound in.
type Env struct {
	Catalog *catalog.Snapshot
	Schema  *schema.Schema
	// SessionPath is the session's search path, and TempSchema its temporary schema, or "".
	SessionPath SearchPath
	TempSchema  string
	Parser      *Parser
	Budget      *Budget
	Assumptions
	// Created holds the tables that a body has created so far, which no catalog knows yet.
	Created map[string]*CreatedTable
}

// Assumptions is what has to be known before binding starts. An analysis that finds one wrong starts again.
type Assumptions struct {
	// WholeLists has long lists parsed in full.
	WholeLists bool
	// BodyRunsDDL says that names may change their meaning while the statement runs.
	BodyRunsDDL bool
	// Reshaped holds the tables whose columns a body changes: true if their positions may change, false if only their types.
	Reshaped map[string]bool
	// TracksNames asks for Findings.Names, as BodyRunsDDL does.
	TracksNames bool
}

// CreatedTable is a table that a body creates.
type CreatedTable struct {
	Name catalog.Name
	// Columns holds their names, with "" for any number of unknown ones. It is nil for an enum type.
	Columns     []string
	PartitionOf []*schema.Relation // whose triggers it gets
}

// The schemas that have a meaning of their own.
const (
	SystemSchema = "pg_catalog"
	StoreSchema  = "consent"
	TempAlias    = "pg_temp"
)

// NameOf returns a relation's name as the configuration and messages spell it.
func NameOf(relation *schema.Relation) catalog.Name {
	if relation.Temporary {
		return catalog.Name{Schema: TempAlias, Name: relation.Name}
	}
	return catalog.Name{Schema: relation.Namespace, Name: relation.Name}
}

// Describe names a function in a message.
func Describe(function *schema.Function) string {
	if function.Name == "" {
		return "the DO block"
	}
	return "function " + catalog.Name{Schema: function.Namespace, Name: function.Name}.String()
}

// IsDeclared reports whether the DBA says what a function touches, so that its body is not analysed.
func (env *Env) IsDeclared(function *schema.Function) bool {
	_, declared := env.Catalog.Declared(function.OID)
	return declared
}

// HasPermanentType reports whether a type or table outside the session's temporary schema has a name.
func (env *Env) HasPermanentType(name string) bool {
	return slices.ContainsFunc(env.mayHold(name), func(namespace string) bool {
		return namespace != env.TempSchema && env.Schema.TypeNamed(namespace, name) != nil
	})
}

// TypesCalled returns the types of a name, in any schema.
func (env *Env) TypesCalled(name string) (types []*schema.Type) {
	for _, namespace := range env.mayHold(name) {
		if t := env.Schema.TypeNamed(namespace, name); t != nil {
			types = append(types, t)
		}
	}
	return types
}

func (env *Env) mayHold(name string) []string {
	return slices.Sorted(slices.Values(env.Schema.MayHold(name, slices.Collect(env.Schema.Namespaces()))))
}

// HidesType reports whether both a temporary type or table and a permanent one have a name.
func (env *Env) HidesType(name string) bool {
	return env.TempSchema != "" && env.Schema.TypeNamed(env.TempSchema, name) != nil && env.HasPermanentType(name)
}
