package bind

import (
	"slices"
	"strconv"
	"strings"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// SearchPath is the schemas in which unqualified names are looked up.
type SearchPath struct {
	Schemas []string
	Setting string // search_path
	User    string // what $user stands for
	// Guessed is set where the server may skip a schema, for lack of a privilege that is not known here.
	Guessed bool
	// Late is set where it is the session's path at the time that a function's body runs.
	Late bool
	// Anywhere is set where the path that was in force is not known, so a name could be in any schema.
	Anywhere bool
}

// DeparsedPath serves the texts that come from the catalog, in which all other names are qualified.
var DeparsedPath = SearchPath{Schemas: []string{SystemSchema, TempAlias}}

// ID is equal for two paths under which a name means the same.
func (p SearchPath) ID() string {
	return strings.Join(p.Schemas, "\x00") + strconv.FormatBool(p.Anywhere) + p.User
}

// AnyPath is for code whose results were stored at another time, by another session.
func (env *Env) AnyPath() SearchPath {
	path := SearchPath{Schemas: []string{SystemSchema}, Anywhere: true}
	for name := range env.Schema.Namespaces() {
		if !strings.HasPrefix(name, "pg_") {
			path.Schemas = append(path.Schemas, name)
		}
	}
	slices.Sort(path.Schemas[1:])
	return path
}

// BodyPath returns the path under which the server resolves the names in a function's body.
func (env *Env) BodyPath(function *schema.Function, caller SearchPath) SearchPath {
	setting, fixed := function.Settings["search_path"]
	user, changesUser := function.Settings["role"]
	if other, set := function.Settings["session_authorization"]; set && !changesUser {
		user, changesUser = other, true
	}
	if function.SecurityDefiner {
		user, changesUser = function.Owner, true
	}
	if !fixed && (!changesUser || caller.Anywhere) {
		return caller
	}
	if !fixed {
		setting = caller.Setting
	}
	if !changesUser {
		user = caller.User
	}
	own := env.pathFor(setting, user)
	own.Late, own.Anywhere = !caller.Anywhere, caller.Anywhere
	if caller.Anywhere {
		own.Schemas = slices.DeleteFunc(own.Schemas, func(name string) bool { return name == env.TempSchema })
	}
	return own
}

// pathFor resolves a search_path setting for a role, as recomputeNamespacePath does.
func (env *Env) pathFor(setting, user string) SearchPath {
	var schemas []string
	for _, name := range sqltext.SplitIdentifiers(setting) {
		switch name {
		case "$user":
			name = user
		case TempAlias:
			name = env.TempSchema
		}
		if !slices.Contains(schemas, name) {
			schemas = append(schemas, name)
		}
	}
	for _, implicit := range []string{SystemSchema, env.TempSchema} {
		if !slices.Contains(schemas, implicit) {
			schemas = slices.Insert(schemas, 0, implicit)
		}
	}
	return SearchPath{Schemas: schemas, Setting: setting, User: user, Guessed: true}
}
