// Package spelling matches the names that people type against the names that exist.
package spelling

import (
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// Fold reduces a name to what all its spellings share: LegalObligation, legal-obligation and
// legal_obligation fold to the same string.
func Fold(name string) string {
	return strings.Map(func(r rune) rune {
		if r == '_' || r == '-' || unicode.IsSpace(r) {
			return -1
		}
		return unicode.ToLower(r)
	}, name)
}

// closestTo returns the candidate that name most likely misspells, or "" if none is close.
func closestTo(name string, candidates []string) string {
	const longestName = 256 // keeps the quadratic distance cheap
	if len(name) > longestName {
		return ""
	}
	folded := Fold(name)
	length := utf8.RuneCountInString(folded)
	best, bestDistance := "", max(2, length/3)+1
	for _, candidate := range candidates {
		distance := levenshtein.ComputeDistance(folded, Fold(candidate))
		if distance < bestDistance && distance < length {
			best, bestDistance = candidate, distance
		}
	}
	return best
}

// Suggest returns ` (did you mean "x"?)` to append to a message, or "".
func Suggest(name string, candidates []string) string {
	if closest := closestTo(name, candidates); closest != "" {
		return ` (did you mean "` + closest + `"?)`
	}
	return ""
}
