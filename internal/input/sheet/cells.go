package sheet

import (
	"errors"
	"io"
	"strings"
	"unicode"
)

var (
	errOpenQuote  = errors.New(`a quote (") opens here and never closes`)
	errAfterQuote = errors.New(`text follows a closing quote; inside quotes, write a quote twice ("")`)
)

// splitCells cuts a row into trimmed cells, and calls more for each further line of a quoted cell.
// encoding/csv either refuses a space beside a quote, or lets an open quote swallow the file unnoticed.
func splitCells(line, separator string, more func() (string, error)) ([]string, error) {
	cells := make([]string, 0, strings.Count(line, separator)+1)
	for found := true; found; {
		var cell string
		if rest, quoted := strings.CutPrefix(strings.TrimLeft(line, " \u00a0"), `"`); quoted {
			var err error
			if cell, rest, err = unquote(rest, more); err != nil {
				return nil, err
			}
			if rest, line, found = strings.Cut(rest, separator); trim(rest) != "" {
				return nil, errAfterQuote
			}
		} else {
			cell, line, found = strings.Cut(line, separator)
		}
		cells = append(cells, trim(cell))
	}
	return cells, nil
}

// unquote reads up to the closing quote.
func unquote(text string, more func() (string, error)) (cell, rest string, err error) {
	var out strings.Builder
	for out.Len() < longestRow {
		before, after, found := strings.Cut(text, `"`)
		out.WriteString(before)
		switch {
		case !found:
			out.WriteByte('\n')
			if text, err = more(); errors.Is(err, io.EOF) {
				return "", "", errOpenQuote
			} else if err != nil {
				return "", "", err
			}
		case strings.HasPrefix(after, `"`):
			out.WriteByte('"')
			text = after[1:]
		default:
			return out.String(), after, nil
		}
	}
	return "", "", errOpenQuote
}

func trim(cell string) string {
	return strings.TrimFunc(cell, func(c rune) bool { return unicode.IsSpace(c) || c == '\u200b' || c == '\ufeff' })
}
