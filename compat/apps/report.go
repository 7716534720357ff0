package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// report prints the differences and the table. It returns an error if a run that must match does not.
func report(w io.Writer, comparisons []comparison, verbose bool) error {
	var errs []error
	for _, c := range comparisons {
		if c.fails() {
			errs = append(errs, fmt.Errorf("%s, %s: does not match the direct run", c.application, c.scenario.name))
		}
		if c.fails() || verbose && len(c.differences) > 0 {
			fmt.Fprintf(w, "== %s, %s\n%s\n\n", c.application, c.scenario.name, strings.Join(c.differences, "\n"))
		}
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "application\trun\tsame status\tsame page\tshown without consent\ttables that differ\tdenied\tobserved\tresult")
	for _, c := range comparisons {
		fmt.Fprintf(table, "%s\t%s\t%d of %d\t%d of %d\t%d\t%d\t%d\t%d\t%s\n", c.application, c.scenario.name,
			c.sameStatus, c.requests, c.samePage, c.requests, c.withoutConsent, len(c.differingTables), c.denied, c.observed, c.verdict())
	}
	return errors.Join(append(errs, table.Flush())...)
}

func (c comparison) fails() bool { return c.scenario.mustMatch && len(c.differences) > 0 }

func (c comparison) verdict() string {
	switch {
	case c.fails():
		return "MISMATCH"
	case len(c.differences) == 0:
		return "matches"
	case !c.started:
		return "only counted; did not start"
	default:
		return "only counted"
	}
}
