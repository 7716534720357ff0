package sqltext

import "strings"

// Redact returns a statement without its literals and comments, cut to a length fit for a log.
func Redact(text string, backslashEscapes bool) string {
	const longest = 4096
	var out strings.Builder
	scanner := Scanner{Text: text, BackslashEscapes: backslashEscapes}
	var previousEnd int32
	for token := scanner.Next(); token.Kind != End; token = scanner.Next() {
		if token.Start > previousEnd && out.Len() > 0 {
			out.WriteByte(' ')
		}
		previousEnd = token.End
		spelling := text[token.Start:token.End]
		unterminated := token.Kind == QuotedName && !strings.HasSuffix(spelling, `"`)
		if token.Kind == String || token.Kind == Number || unterminated {
			spelling = "?"
		}
		if out.Len()+len(spelling) > longest {
			out.WriteString("...")
			break
		}
		out.WriteString(spelling)
	}
	return strings.ToValidUTF8(out.String(), "?")
}
