// Package person serves "Your consents", the page on which one person sees and withdraws their consents.
// Its link is the only credential. No cookie is involved, so another site cannot forge a request.
package person

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"net/http"
	"net/url"
	"slices"

	"github.com/consentproxy/consentproxy/internal/consent/admin/seal"
	"github.com/consentproxy/consentproxy/internal/consent/admin/site"
	"github.com/consentproxy/consentproxy/internal/consent/people"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

// Path is what comes before a link's credential.
const Path = "/my/"

const maxForm = 4 << 10

var (
	//go:embed *.html
	files        embed.FS
	consentsPage = site.Template(files, "consents.html")
	messagePage  = site.Template(files, "message.html")
)

type pages struct{ *site.Site }

type message struct{ Title, Text string }

// Mount adds the page under Path.
func Mount(mux *http.ServeMux, s *site.Site) {
	p := pages{s}
	mux.Handle("GET "+Path+"{link}", p.forSubject(p.show))
	mux.Handle("POST "+Path+"{link}", p.forSubject(p.withdraw))
	mux.Handle(Path, NotFound(s))
}

// NotFound answers a request that is no link at all.
func NotFound(s *site.Site) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { pages{s}.fail(w, r, seal.ErrInvalid) })
}

// forSubject hands on the ids under which the link's person is stored, their subject id first.
func (p pages) forSubject(handle func(w http.ResponseWriter, r *http.Request, ids []string) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name, err := p.Keys.Open(seal.Link, r.PathValue("link"))
		var ids []string
		if err == nil {
			ids, err = p.Subjects().OfLink(r.Context(), name)
		}
		if err == nil {
			err = handle(w, r, ids)
		}
		if err != nil {
			p.fail(w, r, err)
		}
	})
}

func (p pages) fail(w http.ResponseWriter, r *http.Request, err error) {
	_, malformed := errors.AsType[*store.InvalidError](err)
	_, isPartial := errors.AsType[*store.PartialError](err)
	switch {
	case errors.Is(err, seal.ErrExpired):
		p.Render(w, r, http.StatusGone, messagePage, message{"This link has expired",
			"Links work for a limited time, to protect your data. Nothing was changed. Please get a new link where you got this one."})
	case errors.Is(err, seal.ErrInvalid):
		p.Render(w, r, http.StatusNotFound, messagePage, message{"This link does not work",
			"Please check that you copied all of it, or get a new link where you got this one."})
	case malformed || errors.Is(err, store.ErrNoSuchConsent):
		p.Render(w, r, http.StatusNotFound, messagePage, message{"We could not find that consent",
			"Nothing was changed. Please open your link again."})
	case isPartial:
		p.LogFailure(r, err)
		p.Render(w, r, http.StatusServiceUnavailable, messagePage, message{"We have recorded your withdrawal",
			"We could not pass it on to all of our records just now. Please reload this page in a moment to send it again."})
	default:
		p.LogFailure(r, err)
		p.Render(w, r, http.StatusServiceUnavailable, messagePage, message{"Please try again in a moment",
			"We cannot reach your records just now. If you were withdrawing a consent, open your link again to see whether it went through."})
	}
}

func (p pages) withdraw(w http.ResponseWriter, r *http.Request, ids []string) error {
	r.Body = http.MaxBytesReader(w, r.Body, maxForm)
	withdrawn, withdraw := r.PostFormValue("consent_id"), p.withdrawStored
	if purpose := r.PostFormValue("purpose"); purpose != "" {
		withdrawn, withdraw = purpose, p.withdrawInApplication
	}
	if err := withdraw(r.Context(), ids, withdrawn); err != nil {
		return err
	}
	// http.Redirect would make this absolute, and lose the prefix of a reverse proxy.
	w.Header().Set("Location", "?withdrawn="+url.QueryEscape(withdrawn))
	w.WriteHeader(http.StatusSeeOther)
	return nil
}

func (p pages) withdrawStored(ctx context.Context, ids []string, consentID string) error {
	consent, err := p.Store().Consent(ctx, consentID)
	if err != nil {
		return err
	}
	if !slices.Contains(ids, consent.SubjectID) {
		return store.ErrNoSuchConsent
	}
	_, err = p.Subjects().Withdraw(ctx, consent.ID, p.OpensErasure())
	return err
}

func (p pages) withdrawInApplication(ctx context.Context, ids []string, purpose string) error {
	answers, err := p.Subjects().Answers(ctx, ids[0])
	if err == nil && answers[purpose] == people.NotAsked {
		return store.ErrNoSuchConsent
	}
	if known := p.Config().Policy.Purpose(purpose); known == nil || known.Name != purpose {
		return cmp.Or(err, store.ErrNoSuchConsent)
	}
	// A table that cannot be read must not keep the no off the record.
	_, err = p.Subjects().WithdrawAll(ctx, ids[0], purpose, p.OpensErasure())
	return err
}
