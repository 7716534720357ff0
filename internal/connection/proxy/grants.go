package proxy

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/database/livecatalog"
	"github.com/consentproxy/consentproxy/internal/sql/plan"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// grants makes sure that the client's role can run the SQL which the proxy adds, since that runs as the client.
// The proxy grants access to its own store itself; for the application's tables it can only name what is missing.
type grants struct {
	server   *backend
	client   *client
	settings *settings
	replica  *replicaCheck
	store    *store.Store
	catalog  *livecatalog.Catalog
	objects  *filterObjects
	usual    *usualNeeds
	log      *slog.Logger

	// What the role is known to have, until the role, or the roles and namespaces, change. A relation
	// whose privileges change is another Need.
	readsStore    bool // as an audit reader
	readsConsents bool
	readsColumns  map[plan.Need]bool
	atLogin       *loginGrants // or nil

	inlineGrantFailed bool
}

// forget has all privileges checked again.
func (g *grants) forget() {
	g.readsStore, g.readsConsents, g.readsColumns, g.atLogin = false, false, nil, nil
}

// remember has the role's next sessions ask about some needs at login.
func (g *grants) remember(needs roleNeeds) {
	if g.settings.user == g.client.user && g.settings.tempSchema == "" {
		g.usual.add(g.catalog.Snapshot(), g.client.user, needs)
	}
}

// adoptLoginAnswer sets readsConsents if the store has said so at login.
func (g *grants) adoptLoginAnswer() {
	g.readsConsents = g.readsConsents || g.settings.user == g.client.user && !g.replica.mayLag() && g.atLogin.coversConsents()
}

// ensure makes sure that the role may read what an allowed execution will, or denies the execution.
func (g *grants) ensure(e *execution, at stage) error {
	if e.statement.Internal.Traits.Has(traits.ReadsAudit|traits.ReadsStore) && !g.readsStore {
		err := g.store.GrantReader(g.server.conn.Context(), g.client.user)
		if g.readsStore = err == nil; err != nil {
			g.log.Error("an audit reader could not be given access to the store", "role", g.client.user, "error", err.Error())
		}
	}
	if !e.isFilteredOrMasked() {
		return nil
	}
	if edited := e.decision.Internal; edited.ReadsConsents || edited.CallsStore {
		if denial, err := g.ensureConsents(e, at); denial != nil || err != nil {
			e.deny(denial)
			return err
		}
	}
	return g.checkColumns(e)
}

// ensureConsents makes sure that the filter can read the consents, and recent ones, or returns the denial.
func (g *grants) ensureConsents(e *execution, at stage) (*enforce.Denial, error) {
	g.adoptLoginAnswer()
	// The filter works without the proxy's own connection, but nothing could be recorded. So while that
	// connection is failing, the grant is repeated as a test of the store.
	if !g.readsConsents || g.catalog.Failing() || g.objects.isInDoubt() {
		isInstalled := g.objects.ensure(g.server.conn.Context())
		if err := g.store.GrantFilter(g.server.conn.Context(), g.settings.user); err != nil {
			g.log.Error("a role could not be given access to the valid consents", "role", g.settings.user, "error", err.Error())
			return storeDown(e), nil
		}
		if g.replica.mayLag() {
			if arrived, err := g.replica.awaitFilterGrant(); !arrived {
				return g.replica.lagDenial(e), err
			}
		}
		g.readsConsents = isInstalled
		g.remember(roleNeeds{consents: true})
	}
	if at == running && e.decision.Internal.ReadsConsents && g.replica.mayLag() {
		return g.replica.checkLag(e)
	}
	return nil, nil
}

// checkColumns denies an execution whose filter reads columns that the role may not.
func (g *grants) checkColumns(e *execution) error {
	// A session asks for itself at first. After that it takes another's answer, which a change of privileges outdates
	// along with the rewrite. Else each connection of a pool would ask about each table of each tenant.
	edited := e.decision.Internal
	if g.readsColumns != nil && edited.NeedsMet.Load() {
		return nil
	}
	var unchecked []plan.Need
	for _, need := range edited.Needs {
		if !g.readsColumns[need] && !g.atLogin.covers(need) {
			unchecked = append(unchecked, need)
		}
	}
	if len(unchecked) == 0 {
		edited.NeedsMet.CompareAndSwap(false, true)
		return nil
	}
	missing, err := missingGrants(g.server.selectText, "current_user", unchecked)
	if err != nil {
		return err
	}
	if missing != nil {
		e.deny(lacksGrants(e.decision.Purpose, e.statement, missing))
		return nil
	}
	if g.readsColumns == nil {
		g.readsColumns = map[plan.Need]bool{}
	}
	for _, need := range unchecked {
		g.readsColumns[need] = true
	}
	edited.NeedsMet.Store(true)
	g.remember(roleNeeds{columns: unchecked})
	return nil
}

// ensureInlineCheck reports whether the role can read the consents, as an inline consent check must. A failure is
// no denial, since the consent can be looked up instead.
func (g *grants) ensureInlineCheck() bool {
	if g.adoptLoginAnswer(); !g.readsConsents {
		g.readsConsents = g.objects.ensure(g.server.conn.Context()) && g.store.GrantFilter(g.server.conn.Context(), g.settings.user) == nil
		g.inlineGrantFailed = !g.readsConsents
		g.remember(roleNeeds{consents: g.readsConsents})
	}
	return g.readsConsents
}

// inlineCheckFailed reports whether ensureInlineCheck has failed, and is not worth trying again.
func (g *grants) inlineCheckFailed() bool { return g.inlineGrantFailed && !g.readsConsents }

// textQuery runs "SELECT expressions from", and returns the values as texts.
type textQuery func(from string, expressions ...string) ([][]string, error)

// missingGrants asks the server what a role lacks, and has it spell the statements that would supply
// that. The role is given as SQL.
func missingGrants(query textQuery, role string, needs []plan.Need) ([]string, error) {
	var rows []string
	for _, need := range needs {
		number := 0
		if column := need.Relation.Column(need.Column); column != nil {
			number = int(column.Number)
		} else if slices.ContainsFunc(needs, func(n plan.Need) bool { return n.Relation == need.Relation && n.Column != "" }) {
			continue
		}
		rows = append(rows, fmt.Sprintf("(%d::pg_catalog.oid, %d::pg_catalog.int2)", need.Relation.OID, number))
	}
	const equals = " OPERATOR(pg_catalog.=) "
	found, err := query("FROM (SELECT "+role+") AS who(role), (VALUES "+strings.Join(rows, ", ")+") AS need(relation, number)"+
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
