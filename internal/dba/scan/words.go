package scan

import (
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// plainLetters spells out the letters that lose no accent by decomposition.
var plainLetters = strings.NewReplacer("ß", "ss", "ł", "l", "Ł", "L", "ø", "o", "Ø", "O", "æ", "ae", "œ", "oe")

// splitWords cuts a name in any case style into lower-case words without accents.
func splitWords(name string) []string {
	letters := []rune(name)
	if len(letters) < len(name) {
		letters = slices.DeleteFunc([]rune(norm.NFD.String(plainLetters.Replace(name))), func(c rune) bool { return unicode.Is(unicode.Mn, c) })
	}
	var spaced strings.Builder
	for i, c := range letters {
		if i > 0 {
			before := letters[i-1]
			acronymEnds := unicode.IsUpper(before) && i+1 < len(letters) && unicode.IsLower(letters[i+1])
			if unicode.IsUpper(c) && (unicode.IsLower(before) || acronymEnds) || unicode.IsDigit(c) != unicode.IsDigit(before) {
				spaced.WriteByte(' ')
			}
		}
		spaced.WriteRune(unicode.ToLower(c))
	}
	return strings.FieldsFunc(spaced.String(), func(c rune) bool { return !unicode.IsLetter(c) && !unicode.IsDigit(c) })
}

const shortestStem = 3

var pluralEndings = [][2]string{{"s", ""}, {"es", ""}, {"ies", "y"}, {"en", ""}, {"en", "e"}, {"i", "o"}, {"i", "e"}, {"i", "io"}, {"oes", "ao"}, {"aux", "al"}}

// singulars returns a word and what it may be the plural of.
func singulars(word string) []string {
	forms := []string{word}
	for _, ending := range pluralEndings {
		if stem, found := strings.CutSuffix(word, ending[0]); found && len(stem) >= shortestStem {
			forms = append(forms, stem+ending[1])
		}
	}
	return forms
}

// nouns drops the words of a table's name that say nothing about its rows, as in tbl_customer_v2.
func nouns(words []string) []string {
	kept := slices.DeleteFunc(slices.Clone(words), func(word string) bool {
		return len(word) == 1 || unicode.IsDigit(rune(word[0])) || fillerWords.has(word)
	})
	if len(kept) == 0 {
		return words
	}
	return kept
}
