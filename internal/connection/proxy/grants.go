package proxy

import (
	"fmt"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/sql/layout"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// These stand in session.granted for the two grants that the proxy makes itself.
var (
	filterGrant = layout.Need{Column: "filter"}
	readerGrant = layout.Need{Column: "reader"}
)

// ensureGrants sees to it that the role may read what a permitted statement will, or denies the statement.
// The row filter runs as the client.
func (s *session) ensureGrants(e *execution, at stage) error {
	ctx, filter := s.conn.Context(), e.decision.Internal
	if e.statement.Internal.Traits.Has(traits.ReadsAudit|traits.ReadsStore) && !s.granted[readerGrant] {
		if err := s.proxy.store.GrantReader(ctx, s.user); err != nil {
			s.proxy.log.Error("an audit reader could not be given access to the store", "role", s.user, "error", err.Error())
		} else {
			s.grant(readerGrant)
		}
	}
	if filter == nil || !filter.Filters {
		return nil
	}
	purpose := e.decision.Purpose
	if filter.ReadsConsents {
		if denial, err := s.ensureConsents(e, at); denial != nil || err != nil {
			e.decision = enforce.Decision{Purpose: purpose, Denial: denial}
			return err
		}
	}
	var unchecked []layout.Need
	for _, need := range filter.Needs {
		if !s.granted[need] {
			unchecked = append(unchecked, need)
		}
	}
	if len(unchecked) == 0 {
		return nil
	}
	missing, err := missingGrants(s.askText, "current_user", unchecked)
	if err != nil {
		return err
	}
	if missing != nil {
		e.decision = enforce.Decision{Purpose: purpose, Denial: lacksGrants(purpose, e.statement, missing)}
		return nil
	}
	for _, need := range unchecked {
		s.grant(need)
	}
	return nil
}

// ensureConsents sees to it that the filter can read the consents, and recent ones, or returns the denial.
func (s *session) ensureConsents(e *execution, at stage) (*enforce.Denial, error) {
	// The filter reads them by itself, but nothing could be recorded without the store.
	if !s.granted[filterGrant] || s.proxy.catalog.Failing() {
		if err := s.proxy.store.GrantFilter(s.conn.Context(), s.state.user); err != nil {
			s.proxy.log.Error("a role could not be given access to the valid consents", "role", s.state.user, "error", err.Error())
			return storeDown(e), nil
		}
		if s.mayLag() {
			if arrived, err := s.awaitFilterGrant(); !arrived {
				return s.behindStore(e), err
			}
		}
		s.grant(filterGrant)
	}
	if at == running && s.mayLag() {
		return s.checkLag(e)
	}
	return nil, nil
}

func (s *session) grant(need layout.Need) {
	if s.granted == nil {
		s.granted = map[layout.Need]bool{}
	}
	s.granted[need] = true
}

// textQuery is a SELECT of texts, in two parts.
type textQuery func(from string, expressions ...string) ([][]string, error)

// missingGrants asks the server what a role lacks, and has it spell the statements that would supply
// that. The role is given as SQL.
func missingGrants(ask textQuery, role string, needs []layout.Need) ([]string, error) {
	var rows []string
	for _, need := range needs {
		number := 0
		if column := need.Relation.Column(need.Column); column != nil {
			number = int(column.Number)
		} else if slices.ContainsFunc(needs, func(n layout.Need) bool { return n.Relation == need.Relation && n.Column != "" }) {
			continue
		}
		rows = append(rows, fmt.Sprintf("(%d::pg_catalog.oid, %d::pg_catalog.int2)", need.Relation.OID, number))
	}
	const equals = " OPERATOR(pg_catalog.=) "
	found, err := ask("FROM (SELECT "+role+") AS who(role), (VALUES "+strings.Join(rows, ", ")+") AS need(relation, number)"+
		" JOIN pg_catalog.pg_class c ON c.oid"+equals+"need.relation JOIN pg_catalog.pg_namespace n ON n.oid"+equals+"c.relnamespace"+
		" LEFT JOIN pg_catalog.pg_attribute a ON a.attrelid"+equals+"c.oid AND a.attnum"+equals+"need.number",
		"CASE WHEN NOT pg_catalog.has_schema_privilege(who.role, n.oid, 'USAGE')"+
			" THEN pg_catalog.format('GRANT USAGE ON SCHEMA %I TO %I', n.nspname, who.role) END",
		"CASE WHEN a.attnum IS NULL AND NOT pg_catalog.has_any_column_privilege(who.role, c.oid, 'SELECT')"+
			" THEN pg_catalog.format('GRANT SELECT ON %I.%I TO %I', n.nspname, c.relname, who.role)"+
			" WHEN NOT pg_catalog.has_column_privilege(who.role, c.oid, a.attnum, 'SELECT')"+
			" THEN pg_catalog.format('GRANT SELECT (%I) ON %I.%I TO %I', a.attname, n.nspname, c.relname, who.role) END")
	var grants []string
	for _, grant := range slices.Concat(found...) {
		if grant != "" && !slices.Contains(grants, grant) {
			grants = append(grants, grant)
		}
	}
	return grants, err
}
