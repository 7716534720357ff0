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
	letters := slices.DeleteFunc([]rune(norm.NFD.String(plainLetters.Replace(name))), func(c rune) bool { return unicode.Is(unicode.Mn, c) })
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

var pluralEndings = [][2]string{{"s", ""}, {"es", ""}, {"ies", "y"}, {"en", ""}, {"en", "e"}, {"i", "o"}, {"i", "e"}, {"i", "io"}}

// singulars returns a word and what it may be the plural of.
func singulars(word string) []string {
	forms := []string{word}
	for _, ending := range pluralEndings {
		if stem, found := strings.CutSuffix(word, ending[0]); found && len(stem) >= 3 {
			forms = append(forms, stem+ending[1])
		}
	}
	return forms
}

// lexicon is a set of terms. A term matches a run of whole words, written together: firstname matches
// first_name. One that is listed with a leading ~ also matches inside a word, as in a German compound.
type lexicon struct {
	whole     map[string]bool
	inside    []string
	starts    map[string]bool     // the first half or more of a term
	skeletons map[string][]string // terms by what is left of them without vowels
}

func terms(list string) lexicon {
	l := lexicon{whole: map[string]bool{}, starts: map[string]bool{}, skeletons: map[string][]string{}}
	for term := range strings.FieldsSeq(list) {
		term, inside := strings.CutPrefix(term, "~")
		if l.whole[term] = true; inside {
			l.inside = append(l.inside, term)
		}
		const shortestStart = 5
		for n := max(shortestStart, (len(term)+1)/2); n < len(term); n++ {
			l.starts[term[:n]] = true
		}
		l.skeletons[skeleton(term)] = append(l.skeletons[skeleton(term)], term)
	}
	return l
}

// skeleton keeps a word's first letter and its consonants, a doubled one once.
func skeleton(word string) string {
	kept := make([]byte, 0, len(word))
	for i := range len(word) {
		if i == 0 || !strings.ContainsRune("aeiou", rune(word[i])) && word[i] != word[i-1] {
			kept = append(kept, word[i])
		}
	}
	return string(kept)
}

// leavesOut reports whether a word is a term less some of the letters after its first.
func leavesOut(word, term string) bool {
	rest, found := strings.CutPrefix(term, word[:1])
	for i := 1; found && i < len(word); i++ {
		_, rest, found = strings.Cut(rest, word[i:i+1])
	}
	return found
}

func (l lexicon) has(word string) bool {
	return slices.ContainsFunc(singulars(word), func(form string) bool { return l.whole[form] })
}

// heads reports whether a word is a term, or a compound that ends in one.
func (l lexicon) heads(word string) bool {
	return l.has(word) || slices.ContainsFunc(singulars(word), func(form string) bool {
		return slices.ContainsFunc(l.inside, func(term string) bool { return strings.HasSuffix(form, term) })
	})
}

// abbreviatedAs reports whether a word is a term with its vowels, and perhaps more, left out, as cstmr is.
func (l lexicon) abbreviatedAs(word string) bool {
	if len(word) < 3 || strings.ContainsAny(word[1:], "aeiouy") {
		return false
	}
	for term := range l.whole {
		if leavesOut(word, term) {
			return true
		}
	}
	return false
}

// shortenedTo reports whether a word is the first half or more of a term, as passw is, or lacks only its vowels, as pstcd does.
func (l lexicon) shortenedTo(word string) bool {
	bones := skeleton(word)
	telling := len(bones) >= 4 || len(bones) == 3 && bones == word
	return l.starts[word] || telling && slices.ContainsFunc(l.skeletons[bones], func(term string) bool { return leavesOut(word, term) })
}

func (l lexicon) anywhereIn(words []string) bool { return l.find(runsOf(words)).letters > 0 }

// run is some consecutive words of a name.
type run struct {
	start, end int
	forms      []string // the words written together, then its singulars
}

func runsOf(words []string) []run {
	const longestTerm = 4 // words
	var runs []run
	for start := range words {
		for end := start + 1; end <= min(len(words), start+longestTerm); end++ {
			runs = append(runs, run{start, end, singulars(strings.Join(words[start:end], ""))})
		}
	}
	return runs
}

// match is where a term was found. The zero value means nowhere.
type match struct {
	start, end int      // in words
	letters    int      // of the term
	rest       []string // what is left of a compound
}

// find returns the longest term among the runs.
func (l lexicon) find(runs []run) (best match) {
	for _, r := range runs {
		for _, form := range r.forms {
			if l.whole[form] && len(form) > best.letters {
				best = match{r.start, r.end, len(form), nil}
			}
		}
		if r.end-r.start > 1 {
			continue
		}
		for _, term := range l.inside {
			if len(term) > best.letters {
				if before, after, found := strings.Cut(r.forms[0], term); found {
					best = match{r.start, r.end, len(term), []string{before, after}}
				}
			}
		}
	}
	return best
}

// others returns the words around the match.
func (m match) others(words []string) []string {
	return slices.DeleteFunc(slices.Concat(words[:m.start], m.rest, words[m.end:]), func(w string) bool { return w == "" })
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
