package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/consentproxy/consentproxy/internal/consent/store"
)

func newConsentWithdraw() *cobra.Command {
	return withJSON(&cobra.Command{
		Use:   "withdraw ID",
		Short: "End a consent for good",
		Long: `Withdraw one consent. It no longer counts from the next statement, on every proxy.
The person's other consents stay. Repeating the command changes nothing.
Withdrawing their last valid consent opens an erasure request, unless erasure.on_last_withdrawal is false.`,
		Example: `  consentproxy consent list ann@example.com
  consentproxy consent withdraw 019b3f4e-7c1a-7d52-9a40-6f1f0c2d8e77`,
		Args: asInUse,
		RunE: withStore(withdrawConsent),
	})
}

func withdrawConsent(s session, args []string) error {
	consent, err := s.store.Withdraw(s.cmd.Context(), args[0], s.cfg.Erasure.OnLastWithdrawal)
	if _, invalid := errors.AsType[*store.InvalidError](err); invalid || errors.Is(err, store.ErrNoSuchConsent) {
		return fmt.Errorf("%w; `consentproxy consent list SUBJECT` shows the ids", err)
	} else if err != nil {
		return err
	}
	s.noteIfGovernsNothing(consent.Purpose)
	s.noteRemaining(consent)
	s.notePendingErasure(consent.SubjectID)
	return printResult(s.cmd, s.show(consent), func(w io.Writer) {
		fmt.Fprintf(w, "%s withdrawn at %s\n", consent.ID, timestamp(consent.WithdrawnAt))
	})
}

// noteRemaining cannot fail the command: the withdrawal has been committed.
func (s session) noteRemaining(withdrawn store.Consent) {
	if withdrawn.SubjectID == "" { // erased
		return
	}
	consents, err := s.store.List(s.cmd.Context(), withdrawn.SubjectID)
	if err != nil {
		note(s.cmd, "Cannot tell whether the subject has other consents: %v", err)
	}
	for _, other := range consents {
		if other.Purpose == withdrawn.Purpose && other.Status == store.StatusValid {
			note(s.cmd, "%s still consents to %s through %s (%s).", other.SubjectID, other.Purpose, other.ID, other.Scope)
		}
	}
}

// notePendingErasure cannot fail the command either.
func (s session) notePendingErasure(subject string) {
	if subject == "" {
		return
	}
	requests, err := s.store.ErasureRequests(s.cmd.Context(), store.ErasureFilter{SubjectID: subject})
	if err != nil {
		note(s.cmd, "Cannot tell whether an erasure request is open: %v", err)
	}
	for _, request := range requests {
		if request.Pending() {
			s.noteRequest(request)
		}
	}
}
