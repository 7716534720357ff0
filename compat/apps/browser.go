package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"strings"
	"time"

	"github.com/PuerkitoBio/goquery"
)

// browser sends requests to one server, with a cookie jar for each person.
type browser struct {
	host string
	jars map[string]http.CookieJar
}

// sendAll returns a page for each request, whatever became of it.
func sendAll(ctx context.Context, port int, list []request) (pages []page) {
	b := browser{host: address(port), jars: map[string]http.CookieJar{}}
	for _, r := range list {
		got := page{request: r, start: time.Now()}
		if err := b.send(ctx, r, &got); err != nil {
			got.failure = err.Error()
		}
		got.end, got.mentions = time.Now(), mentionsIn(got.body)
		if !strings.Contains(got.body, r.Shows) {
			got.lacks = r.Shows
		}
		pages = append(pages, got)
	}
	return pages
}

func (b browser) send(ctx context.Context, r request, got *page) error {
	if r.API != "" {
		method, path, _ := strings.Cut(r.API, " ")
		call, err := http.NewRequestWithContext(ctx, method, "http://"+b.host+path, strings.NewReader(r.JSON))
		if err != nil {
			return err
		}
		call.Header.Set("Content-Type", "application/json")
		call.SetBasicAuth(r.As, password)
		return b.fetch(call, nil, got)
	}

	if b.jars[r.As] == nil {
		jar, err := cookiejar.New(nil)
		if err != nil {
			return err
		}
		b.jars[r.As] = jar
	}
	get, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+b.host+r.Get, nil)
	if err != nil {
		return err
	}
	if err := b.fetch(get, b.jars[r.As], got); err != nil || r.Form == "" {
		return err
	}
	document, err := goquery.NewDocumentFromReader(strings.NewReader(got.body))
	if err != nil {
		return err
	}
	post, err := submission(get, document.Find(r.Form), r.Set)
	if err != nil {
		return fmt.Errorf("form %s: %w", r.Form, err)
	}
	return b.fetch(post, b.jars[r.As], got)
}

// fetch follows redirects, adds each status to got, and replaces its path and body.
func (b browser) fetch(call *http.Request, jar http.CookieJar, got *page) error {
	client := http.Client{
		Jar:       jar,
		Timeout:   patience,
		Transport: serverTransport{b.host, func(status int) { got.statuses = append(got.statuses, status) }},
	}
	response, err := client.Do(call)
	if err != nil {
		return err
	}
	body, err := io.ReadAll(response.Body)
	got.path, got.body = response.Request.URL.Path, string(body)
	return errors.Join(err, response.Body.Close())
}

// serverTransport reaches one server only, wherever a redirect or a form points, and reports each status.
type serverTransport struct {
	host     string
	onStatus func(int)
}

func (t serverTransport) RoundTrip(call *http.Request) (*http.Response, error) {
	if call.URL.Host != t.host {
		return nil, errors.New("not the application's address")
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(call)
	if err == nil {
		t.onStatus(response.StatusCode)
	}
	return response, err
}
