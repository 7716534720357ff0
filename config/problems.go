package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/consentproxy/consentproxy/catalog"
)

// reader collects what is wrong with one file, so that reading can go on after a problem.
type reader struct {
	path     string
	problems []problem
	warnings []string
	// statementTables are the tables that `statements` name, to be looked up once all are known.
	statementTables []entry[catalog.Name]
}

type problem struct {
	line    int
	message string
}

func (r *reader) errorf(line int, format string, args ...any) {
	r.problems = append(r.problems, problem{max(line, 1), fmt.Sprintf(format, args...)})
}

func (r *reader) warn(message string) { r.warnings = append(r.warnings, message) }

func (r *reader) err() error {
	slices.SortStableFunc(r.problems, func(a, b problem) int { return cmp.Compare(a.line, b.line) })
	var errs []error
	for _, p := range slices.Compact(r.problems) {
		errs = append(errs, fmt.Errorf("%s:%d: %s", r.path, p.line, p.message))
	}
	return errors.Join(errs...)
}
