package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/consentproxy/consentproxy/internal/dba/report"
)

func newAuditReport() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report",
		Short: "Group what was denied or observed, and show how to resolve it",
		Long: `Group the rejected and observed events by client, purpose, reason, columns and statement shape,
the most frequent first, and print the configuration lines that would resolve each group.

The lines are proposals: whether a client really serves a purpose is for you to judge.
Words in capitals are for you to fill in.`,
		Example: `  consentproxy audit report
  consentproxy audit report --since 24h --json`,
		Args: asInUse,
		RunE: withStore(reportEvents),
	}
	addSinceFlag(cmd)
	return withJSON(cmd)
}

func reportEvents(s session, _ []string) error {
	from, err := pastMoment(s.cmd, "since")
	if err != nil {
		return err
	}
	stored, err := s.store.Report(s.cmd.Context(), from)
	if err != nil {
		return err
	}
	groups := report.Build(s.cfg, stored)
	return printResult(s.cmd, map[string][]report.Group{"groups": groups}, func(w io.Writer) {
		if len(groups) == 0 {
			note(s.cmd, "Nothing was rejected or observed.")
		}
		for i, g := range groups {
			if i > 0 {
				fmt.Fprintln(w)
			}
			printGroup(w, g)
		}
	})
}

func printGroup(w io.Writer, g report.Group) {
	fmt.Fprintf(w, "%s: %d rejected, %d observed, last at %s\n", safe(g.Reason), g.Rejected, g.Observed, timestamp(&g.Last))
	for _, field := range [][2]string{
		{"user", g.DBUser}, {"application", g.ApplicationName}, {"purpose", g.Purpose},
		{"columns", strings.Join(g.Columns, ", ")}, {"statement", g.Statement}, {"hint", g.Hint},
	} {
		if field[1] != "" {
			fmt.Fprintf(w, "  %-12s %s\n", field[0], safe(field[1]))
		}
	}
	label := "fix"
	for _, fix := range g.Fixes {
		fmt.Fprintf(w, "  %-12s %s\n", label, safe(fix.Advice))
		for line := range strings.Lines(fix.Config) {
			fmt.Fprintf(w, "%17s%s\n", "", safe(strings.TrimSuffix(line, "\n")))
		}
		label = "or"
	}
}
