package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"
)

func newAudit() *cobra.Command {
	cmd := group("audit", "Read the audit log", newAuditList(), newAuditReport())
	cmd.Example = `  consentproxy audit list --event rejected --since 1h
  consentproxy audit report --since 7d`
	return cmd
}

func addSinceFlag(cmd *cobra.Command) {
	cmd.Flags().String("since", "", "only events from `WHEN` on: a span (24h, 7d), a date (its start, UTC) or an RFC 3339 time")
}

// since returns the zero time if the flag was not given.
func since(cmd *cobra.Command) (time.Time, error) {
	if !cmd.Flag("since").Changed {
		return time.Time{}, nil
	}
	moment, err := parseMoment(flagText(cmd, "since"), time.Now(), past)
	if err != nil {
		return moment, fmt.Errorf("--since: %w", err)
	}
	return moment, nil
}
