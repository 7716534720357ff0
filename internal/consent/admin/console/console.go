// Package console serves the pages on which the DBA and the data-protection officer read the audit log,
// the catalog, one subject's records and the erasure queue. It changes nothing in the store.
package console

import (
	"embed"
	"errors"
	"html/template"
	"net/http"

	"github.com/consentproxy/consentproxy/internal/consent/admin/site"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

const (
	home     = "/console/"
	pageSize = 50
)

//go:embed pages
var files embed.FS

func parse(name string) *template.Template {
	return site.Template(files, "pages/shared.html", "pages/"+name+".html")
}

type console struct{ *site.Site }

// page is one of the console's pages behind the login.
type page struct {
	section  string // the entry of the menu that it belongs to
	template *template.Template
}

// framed is what the template of every such page gets.
type framed[T any] struct {
	Section, CSRF string
	Page          T
}

var troublePage = parse("trouble")

type trouble struct{ Title, Text string }

var errNoSuchPage = errors.New("no such page")

// Mount adds the console under /console/, and leads there from /.
func Mount(mux *http.ServeMux, s *site.Site) {
	c := console{s}
	pages := http.NewServeMux()
	pages.HandleFunc("GET /console/login", c.showLogin)
	pages.HandleFunc("POST /console/login", c.login)
	pages.HandleFunc("GET /console/enter/{ticket}", c.enter)
	pages.HandleFunc("POST /console/logout", c.logout)
	pages.Handle("GET /console/{$}", show(c, page{"overview", parse("overview")}, c.overview))
	pages.Handle("GET /console/events", show(c, page{"events", parse("events")}, c.events))
	pages.Handle("GET /console/catalog", show(c, page{"catalog", parse("catalog")}, c.catalog))
	pages.Handle("GET /console/subject", show(c, page{"subject", parse("subject")}, c.subject))
	pages.Handle("GET /console/erasure", show(c, page{"erasure", parse("erasure")}, c.erasure))
	pages.Handle("GET /console/", show(c, page{}, func(*http.Request) (struct{}, error) { return struct{}{}, errNoSuchPage }))

	guarded := http.NewCrossOriginProtection().Handler(pages)
	mux.HandleFunc(home, func(w http.ResponseWriter, r *http.Request) {
		// Under no-referrer a browser hides the origin of the console's own forms too.
		w.Header().Set("Referrer-Policy", "same-origin")
		r.Body = http.MaxBytesReader(w, r.Body, maxForm)
		guarded.ServeHTTP(w, r)
	})
	mux.Handle("GET /{$}", http.RedirectHandler(home, http.StatusSeeOther))
}

// show puts a page behind the login.
func show[T any](c console, p page, load func(*http.Request) (T, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		csrf, signedIn := c.session(r)
		if !signedIn {
			http.Redirect(w, r, loginPath, http.StatusSeeOther)
			return
		}
		content, err := load(r)
		if err == nil {
			c.Render(w, r, http.StatusOK, p.template, framed[T]{p.section, csrf, content})
			return
		}
		status, explained := c.explain(r, err)
		c.Render(w, r, status, troublePage, framed[trouble]{p.section, csrf, explained})
	})
}

func (c console) explain(r *http.Request, err error) (int, trouble) {
	if errors.Is(err, errNoSuchPage) {
		return http.StatusNotFound, trouble{"There is no such page", "Choose one from the menu."}
	}
	if _, invalid := errors.AsType[*store.InvalidError](err); invalid {
		return http.StatusBadRequest, trouble{"That cannot be looked up", err.Error() + "."}
	}
	c.LogFailure(r, err)
	return http.StatusServiceUnavailable, trouble{"The consent store is unavailable", err.Error() + "."}
}
