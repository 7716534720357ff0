package proxy

import (
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/internal/sql/bind"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
)

// A migration is many DDL statements, each of which outdates the catalog that the next would be analysed in. Under an
// unrestricted purpose most are allowed whatever it holds. So where that catalog is not at hand, such a statement
// runs as one that cannot be analysed, and the catalog is read when some other statement needs it.

var ddlWords = []string{"create", "alter", "drop", "comment", "grant", "revoke"}

// mayForgoCatalog reports whether a statement looks like DDL, and nothing in the state last read needs its analysis.
func (s *serverState) mayForgoCatalog(src *source) bool {
	return !s.schema.mustBeFresh && slices.Contains(ddlWords, sqltext.FirstWord(src.SQL)) && s.isUnrestricted() &&
		s.client.rule.Statements == nil && !s.client.config.LogAll && s.hasLatestConfig() && s.commit.isEmpty() &&
		s.settings.tempSchema == "" && !slices.Contains(s.settings.path, bind.StoreSchema) &&
		!strings.Contains(strings.ToLower(s.settings.pathSetting), tempAlias)
}

// wantFactsOf has the check that DDL is about to wait for also read the names in it, which are seldom known.
func (d *decider) wantFactsOf(src *source) error {
	view := &d.state.schema
	if !slices.Contains(ddlWords, sqltext.FirstWord(src.SQL)) || view.isFresh() {
		return nil
	}
	statement, err := d.shapes.once(d.state.env, src.Source, view.catalog.live.Snapshot(), nil)
	if err == nil {
		readsOf(statement).Reclaim()
		missing := readsOf(statement).Missing().Shared
		view.wanted = missing[:min(len(missing), mostForUnrestricted)]
	}
	return err
}

// decideMigration returns the execution of such a statement, or nil for any other.
func (d *decider) decideMigration(r request) (*execution, error) {
	if !d.state.mayForgoCatalog(r.source) {
		return nil, nil
	}
	wasCurrent := d.state.isCurrent()
	if err := d.state.refreshSettings(); err != nil || !d.state.mayForgoCatalog(r.source) {
		return nil, err
	}
	statement, err := d.shapes.once(d.state.env, r.source.Source, d.state.schema.catalog.live.Snapshot(), nil)
	if err != nil {
		return nil, err
	}
	facts := &statement.Internal
	isExact := wasCurrent && !readsOf(statement).Missing().Any()
	if isExact || !facts.OnlyDefines || statement.Moves != nil || facts.IsOnTemporary || facts.Traits.Has(traits.ReadsStore|traits.AltersStore|traits.ReadsAudit) {
		return nil, nil
	}
	e := d.newExecution(r.source, opaque("it is DDL under an unrestricted purpose"))
	e.statement.Internal.Traits, e.statement.Internal.OnlyDefines = traits.ChangesSchema, true
	return e, d.applyPolicy(e, r.stage)
}
