package main

import (
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/report"
	"github.com/consentproxy/consentproxy/internal/spelling"
	"github.com/consentproxy/consentproxy/internal/store"
)

var (
	eventKinds = []store.Kind{store.Granted, store.Withdrawn, store.Rejected, store.Observed, store.Accessed}
	reasons    = []enforce.Reason{
		enforce.PurposeMissing, enforce.PurposeNotAllowed, enforce.PurposeForbidden, enforce.PurposeUnknown,
		enforce.SubjectRequired, enforce.ConsentMissing, enforce.ConsentWithdrawn, enforce.ConsentExpired,
		enforce.ScopeExceeded, enforce.Unclassified, enforce.Unanalyzable, enforce.Unfilterable, enforce.Declassifies,
		enforce.StoreUnavailable, enforce.LimitExceeded, report.Filtered,
	}
)

func newAuditList() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "list",
		Short: "Show events, the newest first",
		Example: `  consentproxy audit list --event rejected --since 1h
  consentproxy audit list --subject ann@example.com
  consentproxy audit list --reason purpose_missing --limit 0 --json`,
		Args: asInUse,
		RunE: withStore(listEvents),
	}
	cmd.Flags().String("event", "", "only this `KIND`: granted, withdrawn, rejected, observed or accessed")
	cmd.Flags().String("subject", "", "only this `SUBJECT`")
	cmd.Flags().String("purpose", "", "only this `PURPOSE`")
	cmd.Flags().String("reason", "", "only this reason `CODE`, such as purpose_missing")
	cmd.Flags().Uint32("limit", 100, "at most `N` events; 0 for all")
	addSinceFlag(cmd)
	return withJSON(cmd)
}

func listEvents(s session, _ []string) error {
	filter, err := s.eventFilter()
	if err != nil {
		return err
	}
	limit, err := s.cmd.Flags().GetUint32("limit")
	if err != nil {
		return err
	}
	if limit > 0 {
		filter.Limit = int(min(limit, math.MaxInt32-1)) + 1 // the extra one shows that there are more
	}
	events, err := s.store.Events(s.cmd.Context(), filter)
	if err != nil {
		return err
	}
	if limit > 0 && len(events) == filter.Limit {
		events = events[:len(events)-1]
		note(s.cmd, "These are the newest %d events; --limit 0 shows all.", len(events))
	}
	return printResult(s.cmd, map[string][]store.Event{"events": events}, func(w io.Writer) {
		if len(events) == 0 {
			note(s.cmd, "No events match.")
			return
		}
		printRow(w, "TIME", "ID", "EVENT", "USER", "SUBJECT", "PURPOSE", "REASON", "COLUMNS", "STATEMENT")
		for _, e := range events {
			printRow(w, timestamp(&e.OccurredAt), e.ID, string(e.Event), e.DBUser, e.SubjectID, e.Purpose, e.Reason,
				strings.Join(e.Columns, ","), e.Statement)
		}
	})
}

func (s session) eventFilter() (filter store.EventFilter, err error) {
	if err := refuseEmptyFlags(s.cmd, "subject", "purpose"); err != nil {
		return filter, err
	}
	filter.SubjectID, filter.Purpose = flagText(s.cmd, "subject"), flagText(s.cmd, "purpose")
	if filter.Purpose != "" {
		if purpose, err := findPurpose(s.cfg.Policy, filter.Purpose); err == nil {
			filter.Purpose = purpose.Name
		} else {
			note(s.cmd, "Looking for the purpose exactly as written, since the log may be older than the configuration: %v.", err)
		}
	}
	if filter.Event, err = flagChoice(s.cmd, "event", eventKinds); err != nil {
		return filter, err
	}
	reason, err := flagChoice(s.cmd, "reason", reasons)
	if err != nil {
		return filter, err
	}
	filter.Reason = string(reason)
	filter.Since, err = since(s.cmd)
	return filter, err
}

// flagChoice reads one of the choices in any case and spelling, or returns "" if the flag was not given.
func flagChoice[T ~string](cmd *cobra.Command, flag string, choices []T) (T, error) {
	if !cmd.Flag(flag).Changed {
		return "", nil
	}
	text := flagText(cmd, flag)
	var names []string
	for _, choice := range choices {
		if spelling.Fold(string(choice)) == spelling.Fold(text) {
			return choice, nil
		}
		names = append(names, string(choice))
	}
	return "", fmt.Errorf("unknown %s %q%s; use one of %s", flag, text, spelling.Suggest(text, names), strings.Join(names, ", "))
}
