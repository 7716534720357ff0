package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// exception is how a request differs from the direct run's under a purpose that needs consent. It allows that one
// difference, and a run fails if the difference is not there.
type exception struct {
	Kind   exceptionKind
	Person string // the login of the one who is exposed
	Column string // as table.column, where the derived value is stored
	Reason string
}

type exceptionKind string

const (
	// search: the request looks for a withheld value. It has direct's status, and lacks the expected text.
	search exceptionKind = "search"
	// overwrite: the request changes a withheld value. The proxy denies that, and the data is as if it had not been sent.
	overwrite exceptionKind = "overwrite"
	// derived: the application works a value out from a blank, and stores it. That one cell differs.
	derived exceptionKind = "derived"
	// exposure: the page names a person without consent, by a way that no mask can close.
	exposure exceptionKind = "exposure"
)

func (e exception) validate() error {
	switch {
	case e == exception{}:
		return nil
	case !slices.Contains([]exceptionKind{search, overwrite, derived, exposure}, e.Kind):
		return fmt.Errorf("there is no exception %q", e.Kind)
	case e.Reason == "":
		return errors.New("an exception needs a reason")
	case (e.Kind == exposure) != (e.Person != ""):
		return errors.New("an exposure, and no other exception, needs a person")
	case (e.Kind == derived) != (e.Column != ""):
		return errors.New("a derived value, and no other exception, needs a column")
	}
	return nil
}

// withoutOverwrites returns the list with the forms that the proxy will deny only opened, and whether there are any.
func withoutOverwrites(list []request) (opened []request, changed bool) {
	opened = slices.Clone(list)
	for i := range opened {
		if r := &opened[i]; r.Except.Kind == overwrite {
			r.Form, r.Shows, changed = "", "", true
		}
	}
	return opened, changed
}

// withCellOf returns got with want's value in the first row that differs in a column, and whether one does.
func withCellOf(want, got data, name string) (data, bool) {
	table, column, _ := strings.Cut(name, ".")
	for i, r := range got[table] {
		if i < len(want[table]) && r[column] != want[table][i][column] {
			got = maps.Clone(got)
			got[table] = slices.Clone(got[table])
			got[table][i] = maps.Clone(r)
			got[table][i][column] = want[table][i][column]
			return got, true
		}
	}
	return got, false
}
