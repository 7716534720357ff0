package api

import (
	"cmp"
	"net/http"
	"time"

	"github.com/consentproxy/consentproxy/internal/consent/admin/person"
	"github.com/consentproxy/consentproxy/internal/consent/admin/seal"
	"github.com/consentproxy/consentproxy/internal/consent/admin/site"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

type consent struct {
	store.Consent
	GovernsAccess bool `json:"governs_access"`
}

type consents struct {
	Consents []consent `json:"consents"`
	Next     string    `json:"next,omitempty"`
}

func (a *api) show(c store.Consent) consent { return consent{c, a.GovernsAccess(c.Purpose)} }

func (a *api) showAll(stored []store.Consent, next string) consents {
	shown := make([]consent, len(stored))
	for i, c := range stored {
		shown[i] = a.show(c)
	}
	return consents{shown, next}
}

func (a *api) grant(w http.ResponseWriter, r *http.Request) error {
	in, err := readBody(w, r, "subject_id", "purpose", "scope", "expires_at", "source", "terms_version")
	if err != nil {
		return err
	}
	purpose, purposeErr := in.purpose(a.Config().Policy)
	scope, scopeErr := in.scope()
	if err := cmp.Or(in.require("subject_id", "purpose"), purposeErr, scopeErr); err != nil {
		return err
	}
	grant := store.Grant{
		SubjectID: in["subject_id"], Purpose: purpose.Name, Scope: scope, Source: in["source"], TermsVersion: in["terms_version"],
	}
	if text := in["expires_at"]; text != "" {
		expires, err := time.Parse(time.RFC3339, text)
		if err != nil {
			return invalid("expires_at", "must be a time with its zone, as in 2030-12-31T18:00:00Z")
		}
		grant.ExpiresAt = &expires
	}
	granted, err := a.Store().Grant(r.Context(), grant)
	if err != nil {
		return err
	}
	return reply(w, http.StatusCreated, a.show(granted))
}

func (a *api) withdraw(w http.ResponseWriter, r *http.Request) error {
	in, err := readBody(w, r, "consent_id", "subject_id", "purpose")
	switch {
	case err != nil:
		return err
	case len(in) == 0:
		return invalid("consent_id", "is missing; give it, or subject_id and purpose")
	case in["consent_id"] == "":
		return a.withdrawAll(w, r, in)
	case len(in) > 1:
		return invalid("consent_id", "does not go with subject_id or purpose; give it alone, or those two")
	}
	withdrawn, err := a.Store().Withdraw(r.Context(), in["consent_id"], a.OpensErasure())
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, a.show(withdrawn))
}

func (a *api) withdrawAll(w http.ResponseWriter, r *http.Request, in input) error {
	if err := in.require("subject_id", "purpose"); err != nil {
		return err
	}
	name := in["purpose"]
	purpose, unknown := in.purpose(a.Config().Policy)
	if unknown == nil {
		name = purpose.Name
	}
	// A purpose that has left the configuration can still be withdrawn.
	withdrawn, err := a.Store().WithdrawAll(r.Context(), in["subject_id"], name, a.OpensErasure())
	if err != nil {
		return err
	}
	if unknown != nil && len(withdrawn) == 0 {
		return unknown
	}
	return reply(w, http.StatusOK, a.showAll(withdrawn, ""))
}

func (a *api) list(w http.ResponseWriter, r *http.Request) error {
	in, err := readQuery(r, "subject_id", "after", "limit")
	if err != nil {
		return err
	}
	limit, err := in.limit()
	if err := cmp.Or(in.require("subject_id"), err); err != nil {
		return err
	}
	stored, err := a.Store().ListPage(r.Context(), in["subject_id"], in["after"], limit+1)
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, a.showAll(site.CutPage(stored, limit)))
}

func (a *api) check(w http.ResponseWriter, r *http.Request) error {
	in, err := readQuery(r, "subject_id", "purpose", "scope")
	if err != nil {
		return err
	}
	purpose, purposeErr := in.purpose(a.Config().Policy)
	scope, scopeErr := in.scope()
	if err := cmp.Or(in.require("subject_id", "purpose"), purposeErr, scopeErr); err != nil {
		return err
	}
	valid, err := a.Store().Check(r.Context(), in["subject_id"], purpose.Name, scope)
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, map[string]bool{"valid": valid})
}

func (a *api) link(w http.ResponseWriter, r *http.Request) error {
	in, err := readBody(w, r, "subject_id")
	if err != nil {
		return err
	}
	if err := cmp.Or(in.require("subject_id"), store.CheckSubject(in["subject_id"])); err != nil {
		return err
	}
	expires := time.Now().Add(a.Config().Admin.LinkLifetime).UTC().Truncate(time.Second)
	link, err := a.Keys.Seal(seal.Link, in["subject_id"], expires)
	if err != nil {
		return err
	}
	return reply(w, http.StatusOK, map[string]string{"url": a.LinkStart(r) + person.Path + link, "expires_at": expires.Format(time.RFC3339)})
}
