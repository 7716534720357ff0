package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/consentproxy/consentproxy/internal/consent/store"
)

const groundNames = "freedom_of_expression, legal_obligation, public_health, archiving_or_research or legal_claims"

func newErasureExempt() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "exempt ID",
		Short:   "Close a request without erasing, on a ground of Art. 17(3)",
		Example: `  consentproxy erasure exempt "$id" --ground legal_claims --note "case 2030-114"`,
		Args:    asInUse,
		RunE:    withStore(exemptRequest),
	}
	cmd.Flags().String("ground", "", "the `GROUND`: "+groundNames)
	cmd.Flags().String("note", "", "`TEXT` to keep with the request")
	return withJSON(cmd)
}

func exemptRequest(s session, args []string) error {
	ground, err := flagChoice(s.cmd, "ground", store.Grounds())
	if err != nil {
		return err
	}
	if ground == "" {
		return errors.New("--ground is missing; use " + groundNames)
	}
	request, err := s.store.Exempt(s.cmd.Context(), args[0], ground, flagText(s.cmd, "note"))
	if err != nil {
		return withIDHint(err)
	}
	return printResult(s.cmd, request, func(w io.Writer) { fmt.Fprintf(w, "%s exempt: %s\n", request.ID, request.Ground) })
}
