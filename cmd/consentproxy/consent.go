package main

import (
	"github.com/spf13/cobra"

	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/database/livecatalog"
)

func newConsent() *cobra.Command {
	cmd := group("consent", "Record, withdraw, look up and import consents",
		newConsentGrant(), newConsentWithdraw(), newConsentList(), newConsentCheck(), newConsentCoverage(), newConsentImport(), newConsentRekey())
	cmd.Example = `  id=$(consentproxy consent grant ann@example.com marketing)
  consentproxy consent list ann@example.com
  consentproxy consent withdraw "$id"`
	return cmd
}

// shownConsent is a consent as the commands print it.
type shownConsent struct {
	store.Consent
	GovernsAccess bool `json:"governs_access"`
}

// subjects returns the store under the file's `people` and `consent_from`. It reads the schema only if there are any.
func (s session) subjects() (store.Subjects, error) {
	if c := s.cfg.Classification; len(c.People)+len(c.ConsentSources) == 0 {
		return s.store.Subjects(nil), nil
	}
	live, err := livecatalog.Open(s.cmd.Context(), s.cfg.Database, s.cfg.Classification, s.cfg.Path, s.store, warningLog(s.cmd))
	if err != nil {
		return store.Subjects{}, err
	}
	live.Close()
	return s.store.Subjects(live.Snapshot()), nil
}

func (s session) show(consent store.Consent) shownConsent {
	return shownConsent{consent, s.governsAccess(consent.Purpose)}
}

func (s session) governsAccess(purposeName string) bool {
	purpose := s.cfg.Policy.Purpose(purposeName)
	return purpose != nil && purpose.NeedsConsent
}

func (s session) noteIfGovernsNothing(purposeName string) {
	switch purpose := s.cfg.Policy.Purpose(purposeName); {
	case purpose == nil:
		note(s.cmd, "%s is not a purpose in %s, so a consent for it governs no access.", purposeName, s.cfg.Path)
	case !purpose.NeedsConsent:
		note(s.cmd, "%s needs no consent, so a consent for it is recorded but governs no access. "+
			"To change that, set `purposes: {%[1]s: {needs_consent: true}}`.", purpose.Name)
	}
}
