package store

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// The indexes events_by_word and consents_by_word narrow the search for a name to the rows that have all of its words.
// These expressions must be spelled as in the indexes.
var (
	eventWords = wordsOf("client_addr", "CASE WHEN repeats IS NULL THEN "+spaced("db_user", "application_name", "statement", "hint",
		"source", "terms_version", "array_to_tsvector(array_remove(array_remove(columns, NULL), ''))::text")+" END")
	consentWords = "(source IS NOT NULL OR terms_version IS NOT NULL) AND " + wordsOf("source", "terms_version")
)

// wordsOf returns SQL for the words of some texts: each run of ASCII letters and digits, in lower case, with a colon or
// dollar sign before it, and outsideASCII for any such character. No locale has a say.
func wordsOf(texts ...string) string {
	return `regexp_split_to_array(regexp_replace(replace(replace(lower((` + spaced(texts...) + `) COLLATE "C"), ':', ' :'), '$', ' $'),
		'[^\x01-\x7f]+', ' ` + outsideASCII + ` ', 'g'), '[^a-z0-9:$]+')::varchar(32)[]::text[]`
}

// spaced is concat_ws(' ', …), which an index may not call.
func spaced(texts ...string) string {
	return "coalesce(" + strings.Join(texts, ", '') || ' ' || coalesce(") + ", '')"
}

// eventsWithWords is withWords for the log. It adds the repeats of what it finds, and those whose original is pruned.
var eventsWithWords = `(WITH originals AS (` + withWords("seq", "consent.events", eventWords) + `)
	TABLE originals
	UNION SELECT seq FROM consent.events WHERE repeats IS NOT NULL AND seq - repeats = ANY (ARRAY(TABLE originals))
	UNION SELECT seq FROM consent.events WHERE repeats IS NOT NULL AND seq - repeats < (SELECT min(seq) FROM consent.events))`

// markRepeats returns a batch in which each entry that repeats an earlier one says so, which saves indexing its words.
// The subject must be the same too: then any erasure changes the text of both alike.
func markRepeats(batch []entry) []entry {
	type text struct{ subject, user, application, statement, hint, columns string }
	batch, originals := slices.Clone(batch), map[text]int{}
	for i := range batch {
		e := &batch[i]
		key := text{e.SubjectID, e.DBUser, e.ApplicationName, e.Statement, e.Hint, strings.Join(e.Columns, "\x00")}
		if original, isRepeat := originals[key]; isRepeat {
			e.Repeats = i - original
		} else {
			originals[key] = i
		}
	}
	return batch
}

const (
	longestWord = 32
	// outsideASCII is no word of any text, in which a colon can only come first.
	outsideASCII = "0:"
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
		words = append(words, outsideASCII)
	}
	return strings.Join(words, " ")
}
