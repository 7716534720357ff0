package sqltext

import (
	"strings"
	"unicode/utf8"
)

// MaxIdentifier is the length in bytes to which PostgreSQL cuts a name.
const MaxIdentifier = 63

// Quote returns name as a quoted identifier.
func Quote(name string) string {
	return `"` + strings.ReplaceAll(name, `"`, `""`) + `"`
}

// QuoteIfNeeded quotes a name for people to read. It ignores keywords, so SQL to run takes Quote.
func QuoteIfNeeded(name string) string {
	for i := range len(name) {
		c := name[i]
		if c >= 'A' && c <= 'Z' || !isWordPart(c) || i == 0 && !isWordStart(c) {
			return Quote(name)
		}
	}
	return name
}

// Literal returns text as a string constant that reads the same under either standard_conforming_strings.
func Literal(text string) string {
	quoted := "'" + strings.ReplaceAll(text, "'", "''") + "'"
	if strings.Contains(text, `\`) {
		return "E" + strings.ReplaceAll(quoted, `\`, `\\`)
	}
	return quoted
}

// Truncate cuts a name as PostgreSQL does: to MaxIdentifier bytes, between characters.
func Truncate(name string) string {
	if len(name) <= MaxIdentifier {
		return name
	}
	end := MaxIdentifier
	for end > 0 && !utf8.RuneStart(name[end]) {
		end--
	}
	return name[:end]
}

// Lower folds the ASCII letters only, as PostgreSQL does with an unquoted name.
func Lower(name string) string {
	for i := range len(name) {
		if name[i] >= 'A' && name[i] <= 'Z' {
			lowered := []byte(name)
			for j, c := range lowered {
				if c >= 'A' && c <= 'Z' {
					lowered[j] = c + 'a' - 'A'
				}
			}
			return string(lowered)
		}
	}
	return name
}

func isWordStart(c byte) bool {
	return c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c == '_' || c >= utf8.RuneSelf
}

func isDigit(c byte) bool { return c >= '0' && c <= '9' }

func isWordPart(c byte) bool { return isWordStart(c) || isDigit(c) || c == '$' }

// SplitIdentifiers reads a setting's list of names, which unlike SQL allows any character unquoted.
func SplitIdentifiers(list string) []string {
	const space = " \t\n\r\f\v"
	var names []string
	for rest := strings.TrimLeft(list, space); rest != ""; rest = strings.TrimLeft(rest, space+",") {
		var name string
		if rest[0] != '"' {
			end := strings.IndexAny(rest+",", space+",")
			name, rest = Lower(rest[:end]), rest[end:]
		}
		for quoted := false; strings.HasPrefix(rest, `"`); quoted = true {
			var run string
			run, rest, _ = strings.Cut(rest[1:], `"`)
			if quoted {
				name += `"`
			}
			name += run
		}
		names = append(names, Truncate(name))
	}
	return names
}
