//go:build verify

package verify

import (
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
	"github.com/consentproxy/consentproxy/enforce"
)

// variant breaks one part of the real system. The zero value breaks nothing.
type variant struct {
	name     string
	violates property
	sql      string                  // run on the store
	config   string                  // added to the file
	lookUp   func(*enforce.Standing) // edits what the decision is told
}

const activeWhere = "CREATE OR REPLACE VIEW consent.active AS SELECT subject_id, purpose, scope FROM consent.consents WHERE "

func onConsents(event, body string) string {
	return "CREATE FUNCTION fault() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN " + body + "; RETURN NEW; END$$;" +
		"CREATE TRIGGER fault " + event + " ON consent.consents FOR EACH ROW WHEN (pg_trigger_depth() = 0) EXECUTE FUNCTION fault()"
}

var (
	filterKeepsWithdrawn = variant{name: "the filter keeps withdrawn consents", violates: withdrawnIsInvalid,
		sql: activeWhere + "expires_at IS NULL OR expires_at > statement_timestamp()"}
	filterExpiresLate = variant{name: "the filter keeps a consent at the instant of its expiry", violates: expiredIsInvalid,
		sql: activeWhere + "withdrawn_at IS NULL AND (expires_at IS NULL OR expires_at >= statement_timestamp())"}
	withdrawalSpreads = variant{name: "a withdrawal takes the subject's other consents", violates: independence,
		sql: onConsents("AFTER UPDATE", "UPDATE consent.consents SET withdrawn_at = NEW.withdrawn_at WHERE subject_id = NEW.subject_id AND withdrawn_at IS NULL")}
)

var variants = []variant{
	filterKeepsWithdrawn, filterExpiresLate, withdrawalSpreads,
	{name: "marketing permits phi", violates: classesAreLimited, config: "purposes: {marketing: {classes: [pii, phi]}}"},
	{name: "contractual lacks pci", violates: classesAreLimited, config: "purposes: {contractual: {classes: [pii, sensitive, phi, financial, confidential]}}"},
	{name: "the lookup counts withdrawn consents", violates: consentIsRequired, lookUp: func(s *enforce.Standing) { s.Valid = slices.Concat(s.Valid, s.Withdrawn) }},
	{name: "the lookup counts expired consents", violates: expiredIsInvalid, lookUp: func(s *enforce.Standing) { s.Valid = slices.Concat(s.Valid, s.Expired) }},
	{name: "the lookup ignores scopes", violates: consentIsRequired, lookUp: func(s *enforce.Standing) { s.Valid = slices.Repeat([]catalog.Scope{catalog.AllData}, len(s.Valid)) }},
	{name: "research needs no consent", violates: lawfulBasis, config: "purposes: {research: {needs_consent: false}}"},
	{name: "a grant loses its time", violates: consentIsOnRecord, sql: onConsents("BEFORE INSERT", "NEW.granted_at := 'epoch'")},
	{name: "a withdrawal can be undone", violates: consentIsOnRecord, sql: "DROP TRIGGER withdrawal_is_final ON consent.consents"},
}
