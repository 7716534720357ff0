package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"
)

func newAuditVerify() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Check the log's hash chain, and the consent records against the log",
		Long: `Name the first event that was changed, removed or inserted, or the consent records that disagree
with the log. If there are none, print the head hash.

Keep that hash outside the database and pass it to a later run. Without it, a log whose end was
cut off, or that was rewritten with new hashes, still verifies.`,
		Example: `  consentproxy audit verify
  consentproxy audit verify --head "$(cat last-head)"`,
		Args: asInUse,
		RunE: withStore(verifyLog),
	}
	cmd.Flags().String("head", "", "the head `HASH` of an earlier run, which must still be in the log")
	return withJSON(cmd)
}

func verifyLog(s session, _ []string) error {
	if err := refuseEmptyFlags(s.cmd, "head"); err != nil {
		return err
	}
	v, err := s.store.Verify(s.cmd.Context(), flagText(s.cmd, "head"))
	if err != nil {
		return err
	}
	err = printResult(s.cmd, v, func(w io.Writer) {
		for _, finding := range v.Findings {
			printRow(w, finding.Message)
		}
		if len(v.Findings) > 0 {
			return
		}
		fmt.Fprintf(w, "verified\t%d events\n", v.Events)
		if v.PrunedThrough > 0 {
			fmt.Fprintf(w, "pruned\tthrough event %d\n", v.PrunedThrough)
		}
		if v.Dropped > 0 {
			fmt.Fprintf(w, "dropped\t%d events while the store was down; see audit list --event dropped\n", v.Dropped)
		}
		if v.Spooled > 0 {
			fmt.Fprintf(w, "spooled\t%d events, which a proxy has yet to chain\n", v.Spooled)
		}
		printRow(w, "head", v.Head)
	})
	if err == nil && len(v.Findings) > 0 {
		return errors.New("the audit log does not verify")
	}
	return err
}
