package main

import (
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/consentproxy/consentproxy/internal/connection/proxy"
	"github.com/consentproxy/consentproxy/internal/dba/report"
)

func newAuditReport() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report",
		Short: "Show the causes of what was denied or observed, and how to settle them",
		Long: `Find the causes of the rejected and observed events, the most frequent first. Print the configuration
lines that would settle each, and what those lines would expose. Then say what enforcement would mask and filter.

The lines are proposals: whether a client really serves a purpose is for you to judge.
Words in capitals are for you to fill in.`,
		Example: `  consentproxy audit report
  consentproxy audit report --since 10min --full
  consentproxy audit report --since 24h --json`,
		Args: asInUse,
		RunE: withStore(reportEvents),
	}
	addSinceFlag(cmd)
	cmd.Flags().Bool("full", false, "print every cause, and shorten nothing")
	cmd.Flags().Bool("statements", false, "print a group for each client and statement shape, in place of the causes")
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
	found := report.Build(s.cfg, stored, s.explainAll)
	return printResult(s.cmd, found, func(w io.Writer) {
		switch {
		case len(found.Groups) == 0:
			note(s.cmd, "Nothing was rejected or observed.")
		case flagText(s.cmd, "statements") == "true":
			reportPrinter{w, true}.printGroups(found.Groups)
		default:
			reportPrinter{w, flagText(s.cmd, "full") == "true"}.print(found)
		}
	})
}

// explainAll is a report.Explainer. The report is of use without its answers, so a failure is only noted.
func (s session) explainAll(user string, statements []string) map[string]string {
	question := proxy.Question{SQL: strings.Join(statements, ";\n"), User: user}
	explanations, err := proxy.Explain(s.cmd.Context(), s.cfg, s.store, warningLog(s.cmd), question)
	if err != nil {
		note(s.cmd, "Cannot tell why the statements of %s were not analysed: %v", user, err)
	}
	messages := map[string]string{}
	for _, explanation := range explanations {
		if explanation.Decision != "error" {
			messages[explanation.Statement] = explanation.Message
		}
	}
	return messages
}
