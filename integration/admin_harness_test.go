package integration

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
)

const (
	adminToken   = "5f1c9a7e3b2d8046c1e7a90b"
	adminSection = "admin:\n  listen: 127.0.0.1:0\n  token: " + adminToken + "\n"
)

// web is a proxy with an HTTP listener.
type web struct {
	*proxy
	t             *testing.T
	origin, token string
	client        *http.Client // follows no redirect
}

// serveWeb starts a clinic. Config follows the admin section, so its indented lines continue that.
func serveWeb(t *testing.T, config string) *web {
	t.Helper()
	return webOf(t, serveClinic(t, adminSection+config))
}

func webOf(t *testing.T, p *proxy) *web {
	t.Helper()
	client := &http.Client{
		Transport:     &http.Transport{DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	starts := p.logged(t, "serving the API and the console")
	return &web{p, t, "http://" + starts[len(starts)-1].Addr, adminToken, client}
}

type httpAnswer struct {
	t      *testing.T
	status int
	header http.Header
	body   string
}

// fetch sends a request without the token. Headers are pairs of name and value.
func (w *web) fetch(method, url, body string, headers ...string) httpAnswer {
	w.t.Helper()
	response, err := w.client.Do(w.request(method, url, body, headers))
	check(w.t, err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	check(w.t, err)
	return httpAnswer{w.t, response.StatusCode, response.Header, string(content)}
}

func (w *web) request(method, url, body string, headers []string) *http.Request {
	request, err := http.NewRequestWithContext(deadline(w.t), method, url, strings.NewReader(body))
	check(w.t, err)
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	return request
}

var apiDescription = sync.OnceValues(func() (*openapi3.T, error) {
	return openapi3.NewLoader().LoadFromFile("../internal/consent/admin/api/openapi.yaml")
})

// call uses the API, with POST if there is a body. It holds the response against the OpenAPI file,
// and the request too if it succeeded.
func (w *web) call(path, body string) httpAnswer {
	w.t.Helper()
	method, headers := http.MethodGet, []string{"Authorization", "Bearer " + w.token, "Content-Type", "application/json"}
	if body != "" {
		method = http.MethodPost
	}
	answer := w.fetch(method, w.origin+path, body, headers...)

	doc, err := apiDescription()
	check(w.t, err)
	request := w.request(method, w.origin+path, body, headers)
	item := doc.Paths.Value(request.URL.Path)
	options := &openapi3filter.Options{IncludeResponseStatus: true, AuthenticationFunc: openapi3filter.NoopAuthenticationFunc}
	input := &openapi3filter.RequestValidationInput{Request: request, Options: options, Route: &routers.Route{
		Spec: doc, Path: request.URL.Path, PathItem: item, Method: method, Operation: item.GetOperation(method),
	}}
	if answer.status < http.StatusBadRequest {
		check(w.t, openapi3filter.ValidateRequest(deadline(w.t), input))
	}
	check(w.t, openapi3filter.ValidateResponse(deadline(w.t), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Options: options,
		Status: answer.status, Header: answer.header, Body: io.NopCloser(bytes.NewBufferString(answer.body)),
	}))
	return answer
}

func (a httpAnswer) want(status int, parts ...string) httpAnswer {
	a.t.Helper()
	if a.status != status {
		a.t.Fatalf("status %d, want %d:\n%s", a.status, status, a.body[max(0, len(a.body)-600):])
	}
	wantContains(a.t, a.body, parts...)
	return a
}

// apiBody has the fields of every JSON answer that the tests read.
type apiBody struct {
	ConsentID          string `json:"consent_id"`
	SubjectID          string `json:"subject_id"`
	URL, Next          string
	Consents, Requests []apiBody
}

func (a httpAnswer) json() (body apiBody) {
	a.t.Helper()
	check(a.t, json.Unmarshal([]byte(a.body), &body))
	return body
}

func jsonObject(pairs ...string) string {
	object := map[string]string{}
	for i := 0; i < len(pairs); i += 2 {
		object[pairs[i]] = pairs[i+1]
	}
	encoded, _ := json.Marshal(object) // strings always encode
	return string(encoded)
}

// consent grants through the API, and returns the id. More holds pairs of field and value.
func (w *web) consent(subject, purpose string, more ...string) string {
	w.t.Helper()
	return w.call("/consent/grant", jsonObject(append(more, "subject_id", subject, "purpose", purpose)...)).want(201).json().ConsentID
}

func (w *web) link(subject string) string {
	w.t.Helper()
	return w.call("/consent/link", jsonObject("subject_id", subject)).want(200).json().URL
}

// post is for loads: any goroutine may call it, and it returns a failure where call would end the test.
func (w *web) post(path string, pairs ...string) (body apiBody, err error) {
	request, err := http.NewRequest(http.MethodPost, w.origin+path, strings.NewReader(jsonObject(pairs...)))
	if err != nil {
		return body, err
	}
	request.Header.Set("Authorization", "Bearer "+w.token)
	request.Header.Set("Content-Type", "application/json")
	response, err := w.client.Do(request)
	if err != nil {
		return body, err
	}
	defer response.Body.Close()
	if response.StatusCode >= http.StatusMultipleChoices {
		return body, fmt.Errorf("POST %s: %s", path, response.Status)
	}
	err = json.NewDecoder(response.Body).Decode(&body)
	return body, err
}

func (w *web) metric(name string) (value float64) {
	w.t.Helper()
	_, rest, _ := strings.Cut(w.call("/metrics", "").want(200).body, "\n"+name+" ")
	_, err := fmt.Sscan(rest, &value)
	check(w.t, err)
	return value
}

func (w *web) awaitReadiness(status int) {
	w.t.Helper()
	eventually(w.t, fmt.Sprint("/readyz to say ", status), func() bool { return w.call("/readyz", "").status == status })
}

// makeOverdue moves the deadline of a subject's erasure request three days into the past.
func (w *web) makeOverdue(subject string) {
	w.db.superuser(w.t).exec(`UPDATE consent.erasure_requests
		SET requested_at = now() - interval '33 days', deadline = now() - interval '3 days' WHERE subject_id = $1`, subject)
}
