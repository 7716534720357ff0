package store

import (
	"regexp"
	"strings"
	"unicode/utf8"
)

// The indexes events_by_word and consents_by_word narrow the search for a name to the rows that have all of its words.
// These expressions must be spelled as in the indexes.
var (
	eventWords = wordsOf("db_user", "application_name", "client_addr", "statement", "hint", "source", "terms_version",
		"array_to_tsvector(array_remove(array_remove(columns, NULL), ''))::text")
	consentWords = "(source IS NOT NULL OR terms_version IS NOT NULL) AND " + wordsOf("source", "terms_version")
)

// wordsOf returns SQL for the words of some texts: each run of ASCII letters and digits, in lower case, with a colon or
// dollar sign before it, and "?" for any character outside ASCII. No locale has a say.
func wordsOf(texts ...string) string {
	joined := "(coalesce(" + strings.Join(texts, ", '') || ' ' || coalesce(") + `, '')) COLLATE "C"`
	return `(regexp_split_to_array(replace(replace(lower(` + joined + `), ':', ' :'), '$', ' $'), '[^a-z0-9:$]+')::varchar(32)[]::text[]
		|| CASE WHEN ` + joined + ` ~ '[^\x01-\x7f]' THEN '{?}'::text[] END)`
}

const (
	longestWord = 32
	// foldsToASCII are the letters whose other case is an ASCII one: İ, ı, ſ and the Kelvin sign.
	foldsToASCII = "\u0130\u0131\u017f\u212a"
)

var (
	wordSyntax = regexp.MustCompile("[:$]?[A-Za-z0-9" + foldsToASCII + "]+")
	neverASCII = regexp.MustCompile(`[^\x00-\x7f` + foldsToASCII + "]")
)

// withWords returns a query for a column of the rows whose words include one of the lists in @words.
func withWords(column, table, words string) string {
	return "SELECT " + column + " FROM unnest(@words::text[]) list, LATERAL (SELECT " + column + " FROM " + table +
		" WHERE " + words + " @> string_to_array(list, ' ') OFFSET 0) found"
}

// wordLists returns lists of words, separated by spaces. For any text that wordPattern(names) matches, wordsOf
// gives all the words of one list.
func wordLists(names []string) (lists []string) {
	for _, name := range names {
		lists = append(lists, wordList(name), wordList(":"+name))
	}
	return lists
}

func wordList(name string) string {
	var words []string
	for _, word := range wordSyntax.FindAllString(name, -1) {
		if utf8.RuneCountInString(word) == len(word) { // another case of any other could be split differently
			words = append(words, strings.ToLower(word[:min(len(word), longestWord)]))
		}
	}
	if neverASCII.MatchString(name) {
		words = append(words, "?")
	}
	return strings.Join(words, " ")
}
