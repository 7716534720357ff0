package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// request is one entry of a request list. It has either Get or API.
type request struct {
	Name string
	As   string // a login; the administrator's by default

	Get  string            // a path to open in that person's browser
	Form string            // a CSS selector for a form on that page, to submit as the page filled it in
	Set  map[string]string // the fields to change in that form

	API  string // a method and a path, sent with the person's password
	JSON string // its body

	Status int    // the last status of a direct run; 200 by default
	Shows  string // text that the page has in a direct run, such as a count
	Except exception
}

// sends reports whether a value is part of the request, as a search's words and the login in a form are.
func (r request) sends(value string) bool {
	sent := append(slices.Collect(maps.Values(r.Set)), r.Get, r.API, r.JSON)
	return slices.ContainsFunc(sent, func(text string) bool { return strings.Contains(text, value) })
}

func loadRequests(name string) ([]request, error) {
	text, err := testdata.ReadFile("testdata/" + name)
	if err != nil {
		return nil, err
	}
	return parseRequests(name, text)
}

func parseRequests(name string, text []byte) (list []request, err error) {
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	if err := decoder.Decode(&list); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	for i := range list {
		r := &list[i]
		if (r.Get == "") == (r.API == "") {
			return nil, fmt.Errorf("%s: entry %d needs either get or api", name, i+1)
		}
		if err := r.Except.validate(); err != nil {
			return nil, fmt.Errorf("%s: entry %d: %w", name, i+1, err)
		}
		r.Name = cmp.Or(r.Name, r.Get, r.API)
		r.As = cmp.Or(r.As, people[0].Login())
		r.Status = cmp.Or(r.Status, http.StatusOK)
	}
	return list, nil
}

// withSignIns puts a sign-in before each person's first page.
func withSignIns(list []request, signIn func(login string) request) (all []request) {
	signedIn := map[string]bool{}
	for _, r := range list {
		if r.Get != "" && !signedIn[r.As] {
			signedIn[r.As] = true
			first := signIn(r.As)
			first.Name, first.As, first.Status = "sign in as "+r.As, r.As, http.StatusOK
			all = append(all, first)
		}
		all = append(all, r)
	}
	return all
}

// checkExpectations holds a direct run against the list. Without it, two runs that fail alike would match.
func checkExpectations(list []request, pages []page) error {
	var errs []error
	for i, got := range pages {
		if r := list[i]; got.failure != "" || got.lastStatus() != r.Status || got.lacks != "" {
			errs = append(errs, fmt.Errorf("%s: want status %d, got %s", r.Name, r.Status, got))
		}
	}
	return errors.Join(errs...)
}
