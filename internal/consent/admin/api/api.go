// Package api is the JSON interface that applications call with the admin token. openapi.yaml describes it.
package api

import (
	_ "embed"
	"net/http"
	"strings"

	"github.com/consentproxy/consentproxy/internal/consent/admin/site"
)

//go:embed openapi.yaml
var description []byte

// Options is what the API needs besides the site.
type Options struct {
	Metrics http.Handler
	// LinkStart returns what a link to a person's page starts with, for the caller of a request.
	LinkStart func(*http.Request) string
}

type api struct {
	*site.Site
	Options
}

type route struct {
	method, path string
	open         bool // it needs no token
	handle       func(http.ResponseWriter, *http.Request) error
}

func (a *api) routes() []route {
	return []route{
		{http.MethodPost, "/consent/grant", false, a.grant},
		{http.MethodPost, "/consent/withdraw", false, a.withdraw},
		{http.MethodGet, "/consent/list", false, a.list},
		{http.MethodGet, "/consent/check", false, a.check},
		{http.MethodPost, "/consent/link", false, a.link},
		{http.MethodGet, "/erasure/list", false, a.erasures},
		{http.MethodGet, "/healthz", true, a.health},
		{http.MethodGet, "/readyz", true, a.readiness},
		{http.MethodGet, "/metrics", false, a.metrics},
		{http.MethodGet, "/openapi.yaml", false, a.describe},
	}
}

// Mount adds the API's routes, and answers for every path that nothing else claims.
func Mount(mux *http.ServeMux, s *site.Site, options Options) {
	a := &api{s, options}
	for _, route := range a.routes() {
		mux.HandleFunc(route.method+" "+route.path, func(w http.ResponseWriter, r *http.Request) {
			if !route.open && !a.authorized(r) {
				w.Header().Set("WWW-Authenticate", `Bearer realm="consentproxy"`)
				a.fail(w, r, &problem{Status: http.StatusUnauthorized, Detail: "send the admin token as Authorization: Bearer TOKEN"})
			} else if err := route.handle(w, r); err != nil {
				a.fail(w, r, err)
			}
		})
		mux.HandleFunc(route.path, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Allow", route.method)
			a.fail(w, r, &problem{Status: http.StatusMethodNotAllowed, Detail: route.path + " takes " + route.method})
		})
	}
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		a.fail(w, r, &problem{Status: http.StatusNotFound, Detail: "no such route; GET /openapi.yaml lists them"})
	})
}

func (a *api) authorized(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	return strings.EqualFold(scheme, "Bearer") && a.Keys.IsToken(strings.TrimSpace(token))
}

func (a *api) health(w http.ResponseWriter, _ *http.Request) error {
	return reply(w, http.StatusOK, map[string]string{"status": "ok"})
}

// readiness gives the cause, which names hosts and roles, only to a caller with the token.
func (a *api) readiness(w http.ResponseWriter, r *http.Request) error {
	switch err := a.Ready(r.Context()); {
	case err == nil:
		return reply(w, http.StatusOK, map[string]string{"status": "ready"})
	case a.authorized(r):
		return &problem{Status: http.StatusServiceUnavailable, Detail: err.Error()}
	default:
		return &problem{Status: http.StatusServiceUnavailable, Detail: "not ready; send the admin token to see why"}
	}
}

func (a *api) metrics(w http.ResponseWriter, r *http.Request) error {
	a.Metrics.ServeHTTP(w, r)
	return nil
}

func (a *api) describe(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Type", "application/yaml")
	_, _ = w.Write(description) // the caller has left
	return nil
}
