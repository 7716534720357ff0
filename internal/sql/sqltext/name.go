package sqltext

import "strings"

// SplitName reads a dotted name by SQL's rules. It returns nil if text is anything else.
func SplitName(text string) []string {
	tokens := Tokenize(text, false)
	var parts []string
	for i, end := 0, 0; ; i += 2 {
		part, spelt := tokens.Name(i), tokens.Between(i, i+1)
		// The scanner skips comments, which would turn a--b into a.
		gap := strings.TrimSpace(text[end:tokens.At(i).Start])
		separated := i == 0 && gap == "" || i > 0 && gap == "."
		if part == "" || !separated || strings.Count(spelt, `"`)%2 != 0 || InTypographicQuotes(spelt) {
			return nil
		}
		parts, end = append(parts, part), int(tokens.At(i).End)
		if end == len(text) {
			return parts
		}
	}
}

// InTypographicQuotes recognises the work of a word processor. YAML and SQL take such quotes for letters.
func InTypographicQuotes(text string) bool { return strings.IndexAny(text, "“„‘«") == 0 }
