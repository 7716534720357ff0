package schema

import (
	"context"
	"slices"
)

const (
	// Public stands for every role in a list of them.
	Public OID = 0
	// readsAllData is pg_read_all_data.
	readsAllData OID = 6181
)

// Role is a row of pg_roles.
type Role struct {
	OID                            OID
	Name                           string
	Superuser, BypassesRowSecurity bool
	Inherits                       []OID // the roles whose privileges it has at first hand
}

type roles struct {
	byOID  map[OID]*Role
	byName map[string]*Role
}

// Since version 16, a membership says for itself whether it is inherited.
const rolesSQL = `(SELECT json_agg(json_build_object(
	'OID', r.oid::int8, 'Name', rolname, 'Superuser', rolsuper, 'BypassesRowSecurity', rolbypassrls, 'Inherits', ARRAY(
		SELECT roleid::int8 FROM pg_auth_members m WHERE member = r.oid AND coalesce((to_json(m) ->> 'inherit_option')::bool, rolinherit)
		UNION ALL SELECT 'pg_database_owner'::regrole::int8 FROM pg_database
		WHERE datname = current_database() AND datdba = r.oid AND pg_has_role(r.oid, 'pg_database_owner', 'USAGE'))))
	FROM pg_roles r)`

func (r *reader) roles(ctx context.Context) (listed []*Role, err error) {
	err = r.json(ctx, &listed, rolesSQL)
	return listed, err
}

func indexRoles(listed []*Role) roles {
	read := roles{map[OID]*Role{}, map[string]*Role{}}
	for _, role := range listed {
		read.byOID[role.OID], read.byName[role.Name] = role, role
	}
	return read
}

// Role returns the role with that OID.
func (s *Schema) Role(oid OID) *Role { return s.globals().roles.byOID[oid] }

// RoleNamed returns the role of that name.
func (s *Schema) RoleNamed(name string) *Role { return s.globals().roles.byName[name] }

// ActsAs reports whether a role has the privileges of any of some others.
func (s *Schema) ActsAs(role *Role, others ...OID) bool {
	if role.Superuser || slices.Contains(others, Public) {
		return true
	}
	seen := map[OID]bool{role.OID: true}
	for queue := []*Role{role}; len(queue) > 0; queue = queue[1:] {
		if slices.Contains(others, queue[0].OID) {
			return true
		}
		for _, oid := range queue[0].Inherits {
			if next := s.Role(oid); next != nil && !seen[oid] {
				seen[oid], queue = true, append(queue, next)
			}
		}
	}
	return false
}

// MayUse reports whether a role may look names up in a schema.
func (s *Schema) MayUse(role *Role, namespace string) bool {
	found := s.Namespace(namespace)
	return found != nil && (s.ActsAs(role, found.Users...) || s.ActsAs(role, readsAllData))
}

// Exempts reports whether none of a relation's row security applies to a role, which may be nil.
func (s *Schema) Exempts(role *Role, r *Relation) bool {
	return !r.RowSecurity || role != nil && (role.Superuser || role.BypassesRowSecurity || !r.ForcesRowSecurity && s.ActsAs(role, r.Owner))
}

// Policies returns the conditions that the server tries on a relation's existing rows for one command.
// For a nil role it returns all that it might try.
func (s *Schema) Policies(role *Role, r *Relation, command Events) (permissive, restrictive []Expression) {
	if s.Exempts(role, r) {
		return nil, nil
	}
	for _, e := range r.Expressions {
		switch {
		case e.Kind != Policy || e.NewRows || e.Events&command == 0 || role != nil && !s.ActsAs(role, e.Roles...):
		case e.Restrictive:
			restrictive = append(restrictive, e)
		default:
			permissive = append(permissive, e)
		}
	}
	if permissive == nil { // no row passes
		return nil, nil
	}
	if i := slices.IndexFunc(permissive, Expression.isTrue); i >= 0 && role != nil { // the planner drops the others
		permissive = permissive[i : i+1]
	}
	return permissive, restrictive
}

// Hides reports whether row security may keep some of a relation's rows from a role, which may be nil.
func (s *Schema) Hides(role *Role, r *Relation) bool {
	permissive, restrictive := s.Policies(role, r, OnSelect)
	return !s.Exempts(role, r) && (role == nil || restrictive != nil || !slices.ContainsFunc(permissive, Expression.isTrue))
}

func (e Expression) isTrue() bool { return e.SQL == "true" }
