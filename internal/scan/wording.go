package scan

import (
	_ "embed"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// These detectors read words rather than digits. They serve where a column's name says nothing.

//go:embed given_names.txt
var givenNameList string

var (
	givenNames  = terms(givenNameList)
	honorifics  = terms(`mr mrs ms miss dr dra prof herr frau mme mlle sr sra dott dottssa sig pan pani lek mgr dhr mevr`)
	particles   = terms(`de del della di da do dos das du la le van von der den ten ter zu el al bin y e`)
	streetWords = terms(`street st road rd avenue ave av lane ln drive close court crescent terrace way boulevard blvd bd square gardens
		~strasse ~straße str ~weg ~allee ~platz ~gasse rue chemin impasse quai place calle avenida avda plaza paseo carrer via viale piazza corso vicolo
		~straat ~laan ~plein ~gracht ~kade rua travessa praça alameda ul ulica aleja osiedle ~gatan ~vägen`)

	initialAndName = regexp.MustCompile(`^(\p{Lu}\. ?){1,3}\p{Lu}[\pL'-]{2,}$|^\p{Lu}[\pL'-]{2,},? (\p{Lu}\. ?){1,3}$`)
	houseNumber    = regexp.MustCompile(`(^|[ ,])\d{1,5}[a-zA-Z]?($|[ ,/-])`)
)

const longestPhrase = 100 // bytes

func startsUpper(word string) bool {
	first, _ := utf8.DecodeRuneInString(word)
	return unicode.IsUpper(first)
}

// isPersonName recognises a few capitalised words with a common given name, a title or initials among them.
func isPersonName(value string) bool {
	const mostWords = 5
	if len(value) > longestPhrase || strings.ContainsAny(value, "0123456789@:&_") {
		return false
	}
	written := strings.Fields(value)
	if len(written) > mostWords || slices.ContainsFunc(written, func(word string) bool { return !startsUpper(word) && !particles.whole[word] }) {
		return false
	}
	words := splitWords(value)
	return slices.ContainsFunc(words, func(word string) bool { return givenNames.whole[word] }) ||
		len(words) > 1 && (honorifics.whole[words[0]] || initialAndName.MatchString(value))
}

// isStreetAddress wants a house number, a word for a street, and a name for it.
func isStreetAddress(value string) bool {
	if len(value) > longestPhrase || countDigits(value) == 0 || !strings.Contains(value, " ") || !strings.ContainsFunc(value, unicode.IsUpper) {
		return false
	}
	namesStreet := func(word string) bool {
		return streetWords.whole[word] || slices.ContainsFunc(streetWords.inside, func(ending string) bool { return strings.HasSuffix(word, ending) })
	}
	words := strings.FieldsFunc(strings.ToLower(value), func(c rune) bool { return !unicode.IsLetter(c) })
	return slices.ContainsFunc(words, namesStreet) && houseNumber.MatchString(value)
}

// isProse recognises what someone has typed, as opposed to a label or a code.
func isProse(value string) bool {
	const fewestWords = 4
	words, lower := 0, 0
	for word := range strings.FieldsSeq(value) {
		if first, _ := utf8.DecodeRuneInString(word); unicode.IsLetter(first) {
			if words++; unicode.IsLower(first) {
				lower++
			}
		}
	}
	return words >= fewestWords && lower >= 2 && value[0] != '{' && value[0] != '['
}
