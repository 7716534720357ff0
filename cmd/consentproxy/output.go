package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/spf13/cobra"
)

// withJSON gives a command the flag that printResult obeys.
func withJSON(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Bool("json", false, "print the result as JSON")
	return cmd
}

// printResult writes result as JSON if that was asked for, and otherwise what text writes.
func printResult[T any](cmd *cobra.Command, result T, text func(io.Writer)) error {
	var out bytes.Buffer
	if flagText(cmd, "json") == "true" {
		encoded, err := json.MarshalIndent(result, "", "  ")
		if err != nil {
			return err
		}
		fmt.Fprintln(&out, safeJSON(string(encoded)))
	} else {
		table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
		text(table)
		if err := table.Flush(); err != nil {
			return err
		}
	}
	_, err := out.WriteTo(cmd.OutOrStdout())
	return err
}

// printRow writes one row of a table, with a dash for an empty cell.
func printRow(w io.Writer, cells ...string) {
	for i, cell := range cells {
		if cells[i] = safe(cell); cell == "" {
			cells[i] = "-"
		}
	}
	fmt.Fprintln(w, strings.Join(cells, "\t"))
}

// note tells the user something that is no part of the result.
func note(cmd *cobra.Command, format string, args ...any) {
	fmt.Fprintln(cmd.ErrOrStderr(), safe(fmt.Sprintf(format, args...)))
}

// safe spells out what a terminal would obey or hide: control and formatting characters, and invalid bytes.
func safe(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		c, size := utf8.DecodeRuneInString(text)
		if strconv.IsGraphic(c) && c != utf8.RuneError {
			out.WriteRune(c)
		} else {
			out.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return out.String()
}

// safeJSON escapes the characters that JSON allows raw but a terminal would obey.
func safeJSON(encoded string) string {
	var out strings.Builder
	for _, c := range encoded {
		if c == '\n' || strconv.IsGraphic(c) {
			out.WriteRune(c)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, c) {
			fmt.Fprintf(&out, `\u%04x`, unit)
		}
	}
	return out.String()
}

func timestamp(moment *time.Time) string {
	if moment == nil {
		return ""
	}
	return moment.UTC().Format(time.RFC3339)
}
