package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/consentproxy/consentproxy/internal/connection/proxy"
)

func newExplain() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain SQL",
		Short: "Show what the proxy would do with a statement",
		Long: `Show the columns that a statement touches, the way to each, the decision and the rewritten SQL.
It runs nothing, and records nothing. Give - to read the SQL from stdin.`,
		Example: `  consentproxy explain --purpose marketing 'SELECT name, email FROM customers'
  consentproxy explain --user crm --subject ann@example.com --json - < report.sql`,
		Args: asInUse,
		RunE: withStore(explain),
	}
	cmd.Flags().String("user", "", "the login `ROLE`, whose rule, search_path and privileges then apply")
	cmd.Flags().String("application-name", "", "the client's application `NAME`, for its rule")
	cmd.Flags().String("purpose", "", "the `PURPOSE` (default the rule's)")
	cmd.Flags().String("subject", "", "the `SUBJECT` (default none)")
	return withJSON(cmd)
}

func explain(s session, args []string) error {
	question := proxy.Question{
		SQL: args[0], User: flagText(s.cmd, "user"), ApplicationName: flagText(s.cmd, "application-name"),
		Purpose: flagText(s.cmd, "purpose"), Subject: flagText(s.cmd, "subject"),
	}
	if question.Purpose != "" {
		if _, err := findPurpose(s.cfg.Policy, question.Purpose); err != nil {
			return err
		}
	}
	if question.SQL == "-" {
		text, err := io.ReadAll(io.LimitReader(s.cmd.InOrStdin(), s.cfg.Limits.StatementBytes+1))
		if err != nil {
			return fmt.Errorf("read the SQL from stdin: %w", err)
		}
		if int64(len(text)) > s.cfg.Limits.StatementBytes {
			return fmt.Errorf("the SQL is larger than limits.statement_size, %d bytes", s.cfg.Limits.StatementBytes)
		}
		question.SQL = strings.TrimPrefix(string(text), "\ufeff")
	}
	explanations, err := proxy.Explain(s.cmd.Context(), s.cfg, s.store, warningLog(s.cmd), question)
	if err != nil {
		return err
	}
	return printResult(s.cmd, map[string][]proxy.Explanation{"statements": explanations}, func(w io.Writer) {
		for i, explanation := range explanations {
			if i > 0 {
				fmt.Fprintln(w)
			}
			if len(explanations) > 1 {
				printLines(w, "statement:", explanation.Statement)
				fmt.Fprintln(w)
			}
			printExplanation(w, explanation)
		}
	})
}

func printExplanation(w io.Writer, e proxy.Explanation) {
	if len(e.Columns) > 0 {
		printRow(w, "COLUMN", "CLASS", "THROUGH")
		for _, column := range e.Columns {
			printRow(w, column.Column, column.Class, strings.Join(column.Through, " > "))
		}
		fmt.Fprintln(w)
	}
	decision := e.Decision
	if e.Reason != "" {
		decision += " (" + e.Reason + ")"
	}
	if e.Observed && (e.Decision == "deny" || e.Decision == "filter" || e.Decision == "mask") {
		decision += ", but only observed: the statement is forwarded unchanged"
	}
	if e.PurposeLine != 0 {
		e.Purpose += fmt.Sprintf(" (by the entry on line %d, under `statements:`)", e.PurposeLine)
	}
	printRow(w, "purpose:", e.Purpose)
	printRow(w, "decision:", decision)
	printRow(w, "because:", e.Message)
	printLines(w, "hint:", e.Hint)
	printLines(w, "rewritten:", e.SQL)
}

// printLines writes a text under one label, keeping its line breaks.
func printLines(w io.Writer, label, text string) {
	for line := range strings.Lines(text) {
		fmt.Fprintf(w, "%s\t%s\n", label, safe(strings.ReplaceAll(strings.TrimRight(line, "\r\n"), "\t", " ")))
		label = ""
	}
}
