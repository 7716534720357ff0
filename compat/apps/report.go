package main

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
)

// report prints the differences, the table and the exceptions. It returns an error if a run does not match.
func report(w io.Writer, comparisons []comparison) error {
	var errs []error
	for _, c := range comparisons {
		if c.fails() {
			errs = append(errs, fmt.Errorf("%s, %s: does not match the direct run", c.application, c.scenario.name))
			fmt.Fprintf(w, "== %s, %s\n%s\n\n", c.application, c.scenario.name, strings.Join(c.differences, "\n"))
		}
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "application\trun\tsame status\tsame page\tshown without consent\twithheld values\tpages with one\ttables that differ\tdenied\tobserved\tresult")
	for _, c := range comparisons {
		fmt.Fprintf(table, "%s\t%s\t%d of %d\t%d of %d\t%d\t%d\t%d\t%d\t%d\t%d\t%s\n", c.application, c.scenario.name, c.sameStatus, c.requests,
			c.samePage, c.requests, c.withoutConsent, c.secrets, c.leakingPages, len(c.differingTables), c.denied, c.observed, c.verdict())
	}
	fmt.Fprintln(table)
	for _, c := range comparisons {
		for _, line := range c.exceptions {
			fmt.Fprintf(table, "%s\t%s\t%s\n", c.application, c.scenario.name, line)
		}
	}
	return errors.Join(append(errs, table.Flush())...)
}

func (c comparison) fails() bool { return len(c.differences) > 0 }

func (c comparison) verdict() string {
	switch {
	case c.fails():
		return "MISMATCH"
	case len(c.exceptions) > 0:
		return fmt.Sprintf("matches, with %d exceptions", len(c.exceptions))
	default:
		return "matches"
	}
}
