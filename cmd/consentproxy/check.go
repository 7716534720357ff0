package main

import (
	"errors"
	"fmt"
	"io"
	"io/fs"

	"github.com/spf13/cobra"

	checker "github.com/consentproxy/consentproxy/internal/dba/check"
)

func newCheck() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Hold the configuration against the live database",
		Long: `Report every problem in the file, and between the file and the database, each with its remedy.
It changes nothing. An error would stop serve, and makes the exit status 1; a warning does neither.`,
		Example: `  consentproxy check
  consentproxy check --config /etc/consentproxy.yaml --strict --json`,
		Args: asInUse,
		RunE: runCheck,
	}
	cmd.Flags().Bool("strict", false, "fail on a warning too")
	return withJSON(cmd)
}

func runCheck(cmd *cobra.Command, _ []string) error {
	path := flagText(cmd, "config")
	report, err := checker.Run(cmd.Context(), path, warningLog(cmd))
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%w; name the file with --config, or write one with `consentproxy scan`", err)
	} else if err != nil {
		return err
	}
	err = printResult(cmd, report, func(w io.Writer) {
		for _, f := range report.Findings {
			place := f.File
			if f.Line > 0 {
				place += fmt.Sprint(":", f.Line)
			}
			printRow(w, fmt.Sprintf("%s: %s: %s", place, f.Severity, f.Message))
		}
		fmt.Fprintf(w, "errors: %d, warnings: %d\n", report.Errors, report.Warnings)
	})
	if err == nil && (report.Errors > 0 || report.Warnings > 0 && flagText(cmd, "strict") == "true") {
		return fmt.Errorf("%s does not pass", path)
	}
	return err
}
