package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"
)

func newAudit() *cobra.Command {
	cmd := group("audit", "Read, verify and prune the audit log", newAuditList(), newAuditReport(), newAuditVerify(), newAuditPrune())
	cmd.Example = `  consentproxy audit list --event rejected --since 1h
  consentproxy audit report --since 7d`
	return cmd
}

const pastMoments = "a span (24h, 7d), a date (its start, UTC) or an RFC 3339 time"

func addSinceFlag(cmd *cobra.Command) {
	cmd.Flags().String("since", "", "only events from `WHEN` on: "+pastMoments)
}

// pastMoment returns the zero time if the flag was not given.
func pastMoment(cmd *cobra.Command, flag string) (time.Time, error) {
	if !cmd.Flag(flag).Changed {
		return time.Time{}, nil
	}
	moment, err := parseMoment(flagText(cmd, flag), time.Now(), past)
	if err != nil {
		return moment, fmt.Errorf("--%s: %w", flag, err)
	}
	return moment, nil
}
