package main

import (
	"io"

	"github.com/spf13/cobra"
)

func newConsentList() *cobra.Command {
	return withJSON(&cobra.Command{
		Use:   "list SUBJECT",
		Short: "Show every consent of a person, the newest first",
		Example: `  consentproxy consent list ann@example.com
  consentproxy consent list ann@example.com --json`,
		Args: asInUse,
		RunE: withStore(listConsents),
	})
}

func listConsents(s session, args []string) error {
	consents, err := s.store.List(s.cmd.Context(), args[0])
	if err != nil {
		return err
	}
	shown, noted := []shownConsent{}, map[string]bool{}
	for _, consent := range consents {
		shown = append(shown, s.show(consent))
		if !noted[consent.Purpose] {
			noted[consent.Purpose] = true
			s.noteIfGovernsNothing(consent.Purpose)
		}
	}
	return printResult(s.cmd, map[string][]shownConsent{"consents": shown}, func(w io.Writer) {
		if len(consents) == 0 {
			note(s.cmd, "%q has no consents. Subjects are compared exactly, letter case included.", args[0])
			return
		}
		printRow(w, "ID", "PURPOSE", "SCOPE", "STATUS", "GRANTED", "EXPIRES", "WITHDRAWN", "SOURCE", "TERMS")
		for _, c := range consents {
			printRow(w, c.ID, c.Purpose, string(c.Scope), string(c.Status),
				timestamp(&c.GrantedAt), timestamp(c.ExpiresAt), timestamp(c.WithdrawnAt), c.Source, c.TermsVersion)
		}
	})
}
