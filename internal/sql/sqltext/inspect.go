package sqltext

import (
	"strings"
	"unicode/utf8"
)

// Mentions reports whether a text holds a keyword outside its strings and comments.
func Mentions(text string, backslashEscapes bool, keyword string) bool {
	scanner := Scanner{Text: text, BackslashEscapes: backslashEscapes}
	for token := scanner.Next(); token.Kind != End; token = scanner.Next() {
		if token.Kind == Word && int(token.End-token.Start) == len(keyword) && Lower(text[token.Start:token.End]) == keyword {
			return true
		}
	}
	return false
}

// DependsOnEscapes reports whether standard_conforming_strings changes where a text's tokens lie.
func DependsOnEscapes(text string) bool {
	standard, escaped := Scanner{Text: text}, Scanner{Text: text, BackslashEscapes: true}
	for {
		token := standard.Next()
		if token != escaped.Next() {
			return true
		}
		if token.Kind == End {
			return false
		}
	}
}

// DependsOnEncoding reports whether a text has a name that a server folds or cuts by its own encoding.
func DependsOnEncoding(text string, backslashEscapes bool) bool {
	if IsASCII(text) {
		return false
	}
	scanner := Scanner{Text: text, BackslashEscapes: backslashEscapes}
	for token := scanner.Next(); token.Kind != End; token = scanner.Next() {
		name := text[token.Start:token.End]
		if token.Kind != Word && token.Kind != QuotedName || IsASCII(name) {
			continue
		}
		if len(name) > MaxIdentifier || token.Kind == Word && strings.ToLower(name) != Lower(name) {
			return true
		}
	}
	return false
}

// IsASCII reports whether every encoding reads a text alike.
func IsASCII(text string) bool {
	for ; len(text) >= 8; text = text[8:] {
		if text[0]|text[1]|text[2]|text[3]|text[4]|text[5]|text[6]|text[7] >= utf8.RuneSelf {
			return false
		}
	}
	for i := range len(text) {
		if text[i] >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// HasParameters reports whether a text holds a $1 or its kin.
func HasParameters(text string, backslashEscapes bool) bool {
	scanner := Scanner{Text: text, BackslashEscapes: backslashEscapes}
	for token := scanner.Next(); token.Kind != End; token = scanner.Next() {
		if token.Kind == Param {
			return true
		}
	}
	return false
}
