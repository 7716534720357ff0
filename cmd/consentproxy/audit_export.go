package main

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"regexp"
	"strings"
	"time"

	"github.com/consentproxy/consentproxy/internal/consent/store"
)

// exportJSON writes {"events": […]} an event at a time, so that a log of any size fits.
func exportJSON(w io.Writer, events iter.Seq2[store.Event, error]) error {
	const opening = "{\n  \"events\": ["
	before, closing := opening, opening+"]\n}\n"
	for event, err := range events {
		if err != nil {
			return err
		}
		encoded, err := json.MarshalIndent(event, "    ", "  ")
		if err != nil {
			return err
		}
		if _, err := fmt.Fprint(w, before, "\n    ", safeJSON(string(encoded))); err != nil {
			return err
		}
		before, closing = ",", "\n  ]\n}\n"
	}
	_, err := io.WriteString(w, closing)
	return err
}

func exportCSV(w io.Writer, events iter.Seq2[store.Event, error]) error {
	out := csv.NewWriter(w)
	err := out.Write([]string{
		"seq", "id", "occurred_at", "event", "subject_id", "purpose", "reason", "db_user", "application_name", "client_addr",
		"columns", "statement", "hint", "policy_version", "consent_id", "scope", "consents", "request_id", "detail",
	})
	if err != nil {
		return err
	}
	for e, err := range events {
		if err != nil {
			return err
		}
		cells := []string{
			fmt.Sprint(e.Seq), e.ID, e.OccurredAt.Format(time.RFC3339Nano), string(e.Event), e.SubjectID, e.Purpose, e.Reason,
			e.DBUser, e.ApplicationName, e.ClientAddr, strings.Join(e.Columns, " "), e.Statement, e.Hint, e.PolicyVersion,
			e.ConsentID, string(e.Scope), strings.Join(e.Consents, " "), e.RequestID, string(e.Detail),
		}
		for i, cell := range cells {
			cells[i] = inertCell(cell)
		}
		if err := out.Write(cells); err != nil {
			return err
		}
	}
	out.Flush()
	return out.Error()
}

// formulaStart matches where a spreadsheet could see a formula begin: at the start of a cell, or after a
// semicolon, which separates cells in many locales.
var formulaStart = regexp.MustCompile(`(^|;)([\p{Z}"]*[-=+@＝＋－＠])`)

// inertCell keeps text from being read as a formula, by an apostrophe before it.
func inertCell(text string) string { return formulaStart.ReplaceAllString(safe(text), "$1'$2") }
