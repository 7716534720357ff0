// Package person serves "Your consents", the page on which one person sees and withdraws their consents.
// Its link is the only credential. No cookie is involved, so another site cannot forge a request.
package person

import (
	"embed"
	"errors"
	"net/http"

	"github.com/consentproxy/consentproxy/internal/consent/admin/seal"
	"github.com/consentproxy/consentproxy/internal/consent/admin/site"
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

func (p pages) forSubject(handle func(w http.ResponseWriter, r *http.Request, subject string) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		subject, err := p.Keys.Open(seal.Link, r.PathValue("link"))
		if err == nil {
			err = handle(w, r, subject)
		}
		if err != nil {
			p.fail(w, r, err)
		}
	})
}

func (p pages) fail(w http.ResponseWriter, r *http.Request, err error) {
	_, malformed := errors.AsType[*store.InvalidError](err)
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
	default:
		p.LogFailure(r, err)
		p.Render(w, r, http.StatusServiceUnavailable, messagePage, message{"Please try again in a moment",
			"We cannot reach your records just now. If you were withdrawing a consent, open your link again to see whether it went through."})
	}
}

func (p pages) withdraw(w http.ResponseWriter, r *http.Request, subject string) error {
	r.Body = http.MaxBytesReader(w, r.Body, maxForm)
	consent, err := p.Store().Consent(r.Context(), r.PostFormValue("consent_id"))
	if err != nil {
		return err
	}
	if consent.SubjectID != subject {
		return store.ErrNoSuchConsent
	}
	if _, err := p.Store().Withdraw(r.Context(), consent.ID, p.OpensErasure()); err != nil {
		return err
	}
	// http.Redirect would make this absolute, and lose the prefix of a reverse proxy.
	w.Header().Set("Location", "?withdrawn="+consent.ID)
	w.WriteHeader(http.StatusSeeOther)
	return nil
}
