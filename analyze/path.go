package analyze

import (
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

const (
	systemSchema = "pg_catalog"
	storeSchema  = "consent"
	tempAlias    = "pg_temp"
)

// searchPath is the schemas in which unqualified names are looked up.
type searchPath struct {
	schemas []string
	setting string
	user    string
	// guessed is set where the server may skip a schema, for lack of a privilege that is not known here.
	guessed bool
	// late is set where it is the session's path at the time that a function's body runs.
	late bool
	// anywhere is set where the path that was in force is not known, so a name could be in any schema.
	anywhere bool
}

// deparsedPath serves the texts that come from the catalog, in which all other names are qualified.
var deparsedPath = searchPath{schemas: []string{systemSchema, tempAlias}}

func (a *analysis) sessionPath() searchPath {
	return searchPath{schemas: a.session.Path, setting: a.session.PathSetting, user: a.session.User}
}

// pathFor resolves a search_path setting for a role.
func (a *analysis) pathFor(setting, user string) searchPath {
	var schemas []string
	for _, name := range sqltext.SplitIdentifiers(setting) {
		switch name {
		case "$user":
			name = user
		case tempAlias:
			name = a.session.TempSchema
		}
		if !slices.Contains(schemas, name) {
			schemas = append(schemas, name)
		}
	}
	for _, implicit := range []string{systemSchema, a.session.TempSchema} {
		if !slices.Contains(schemas, implicit) {
			schemas = slices.Insert(schemas, 0, implicit)
		}
	}
	return searchPath{schemas: schemas, setting: setting, user: user, guessed: true}
}

// formerly analyses code whose results were stored at another time, by another session. It returns the
// function that switches back.
func (a *analysis) formerly() func() {
	running := a.running
	a.running = searchPath{schemas: []string{systemSchema}, anywhere: true}
	for name := range a.schema.Namespaces() {
		if !strings.HasPrefix(name, "pg_") {
			a.running.schemas = append(a.running.schemas, name)
		}
	}
	slices.Sort(a.running.schemas[1:])
	return func() { a.running = running }
}

// qualified is a name with its schema, if one was given.
type qualified struct{ schema, name string }

func qualify(names []string) qualified {
	if len(names) < 2 {
		return qualified{name: last(names)}
	}
	return qualified{names[len(names)-2], last(names)}
}

func (q qualified) String() string {
	if q.schema == "" {
		return q.name
	}
	return q.schema + "." + q.name
}

// schemasFor returns where to look for a name.
func (a *analysis) schemasFor(name qualified) []string {
	if a.unit.probed && name.schema != "" {
		a.lookups.schemas = append(a.lookups.schemas, name.schema)
	}
	schemas := a.schemasOf(name)
	a.noteName(name.name, schemas...)
	return schemas
}

func (a *analysis) schemasOf(name qualified) []string {
	switch name.schema {
	case "":
		if schemas := a.unit.path.schemas; last(schemas) == tempAlias {
			return append(slices.Clone(schemas[:len(schemas)-1]), a.session.TempSchema)
		}
		return a.unit.path.schemas
	case tempAlias:
		return []string{a.session.TempSchema}
	case storeSchema:
		a.out.traits |= traits.ReadsStore
	}
	return []string{name.schema}
}

// certain reports whether an object in this schema is sure to hide those further down the path.
func (a *analysis) certain(namespace string) bool {
	if (a.mode.shifting || a.unit.path.anywhere) && namespace != systemSchema {
		return false
	}
	if !a.unit.path.guessed || namespace == a.session.TempSchema {
		return true
	}
	found := a.schema.Namespace(namespace)
	return found != nil && slices.Contains(found.Users, schema.Public)
}

// dependsOnPath notes that a body's meaning would change with the search_path.
func (a *analysis) dependsOnPath(name qualified) {
	if name.schema == "" && a.unit.path.late {
		a.out.traits |= traits.LateBound
	}
	if name.schema == "" && a.unit.probed {
		a.lookups.offPath = true
	}
}

// lookUp finds the relation or type that a name means, or returns nil.
func lookUp[T schema.Relation | schema.Type](a *analysis, name qualified, named func(namespace, name string) *T) *T {
	var found *T
	for _, namespace := range a.schemasFor(name) {
		candidate := named(namespace, name.name)
		if candidate == nil {
			continue
		}
		if found != nil {
			a.opaque(sqltext.QuoteIfNeeded(name.name) + " could be in more than one schema; qualify it")
			break
		}
		if found = candidate; a.certain(namespace) {
			break
		}
	}
	return found
}

func rangeName(r *pg.RangeVar) qualified { return qualified{r.GetSchemaname(), r.GetRelname()} }

func (a *analysis) findRelation(name qualified) *schema.Relation {
	a.dependsOnPath(name)
	return lookUp(a, name, a.schema.RelationNamed)
}

// relation finds a relation that has to exist.
func (a *analysis) relation(r *pg.RangeVar) *schema.Relation {
	found := a.findRelation(rangeName(r))
	if found == nil {
		a.missing("42P01", r.GetLocation(), `relation "%s" does not exist`, rangeName(r).String())
	}
	return found
}

func (a *analysis) findType(name qualified) *schema.Type {
	a.namesParameterType(name)
	found := lookUp(a, name, a.schema.TypeNamed)
	if found != nil && found.OID >= schema.FirstUserOID {
		a.dependsOnPath(name)
	}
	return found
}

// codeSchemas returns where to look for a function or operator. The temporary schema serves only by name.
func (a *analysis) codeSchemas(name qualified) []string {
	schemas := a.schemasFor(name)
	if i := slices.Index(schemas, a.session.TempSchema); i >= 0 && name.schema == "" {
		return slices.Delete(slices.Clone(schemas), i, i+1)
	}
	return schemas
}

// systemComesFirst reports whether a built-in operator that fits exactly is sure to be chosen, whatever anyone creates.
func (a *analysis) systemComesFirst() bool {
	path := a.codeSchemas(qualified{})
	return !a.unit.path.anywhere && len(path) > 0 && path[0] == systemSchema
}

// creationSchema returns the schema in which a new object of that name lands.
func (a *analysis) creationSchema(name qualified) string {
	namespace := name.schema
	if namespace == "" {
		namespace = a.firstSchema()
	}
	switch {
	case namespace == storeSchema:
		a.out.traits |= traits.AltersStore
	case namespace != "" && namespace == a.session.TempSchema:
		return tempAlias
	}
	return namespace
}

// firstSchema returns the first schema of the search path that exists, or "".
func (a *analysis) firstSchema() string {
	for _, listed := range sqltext.SplitIdentifiers(a.unit.path.setting) {
		if listed == "$user" {
			listed = a.unit.path.user
		}
		if listed == tempAlias || listed != "" && listed == a.session.TempSchema {
			return tempAlias
		}
		if a.schema.Namespace(listed) != nil && slices.Contains(a.unit.path.schemas, listed) {
			return listed
		}
	}
	return ""
}
