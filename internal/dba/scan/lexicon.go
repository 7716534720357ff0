package scan

import (
	"regexp"
	"slices"
	"strings"
	"sync"
)

// lexicon is a set of terms. A term matches a run of whole words, written together: firstname matches
// first_name. One that is listed with a leading ~ also matches inside a word, as in a German compound.
// It is indexed when first used, since most runs of the program do not scan.
type lexicon func() *index

type index struct {
	whole     map[string]bool
	inside    []string
	starts    map[string]bool     // the first half or more of a term
	skeletons map[string][]string // terms by what is left of them without vowels
	initials  map[byte][]string   // terms by their first letter
}

func terms(list string) lexicon {
	return sync.OnceValue(func() *index {
		x := &index{whole: map[string]bool{}, starts: map[string]bool{}, skeletons: map[string][]string{}, initials: map[byte][]string{}}
		for term := range strings.FieldsSeq(list) {
			term, inside := strings.CutPrefix(term, "~")
			if x.whole[term] = true; inside {
				x.inside = append(x.inside, term)
			}
			const shortestStart = 5
			for n := max(shortestStart, (len(term)+1)/2); n < len(term); n++ {
				x.starts[term[:n]] = true
			}
			x.initials[term[0]] = append(x.initials[term[0]], term)
			x.skeletons[skeleton(term)] = append(x.skeletons[skeleton(term)], term)
		}
		return x
	})
}

// pattern is a regular expression that is compiled when first used.
type pattern func() *regexp.Regexp

func compile(expression string) pattern {
	return sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(expression) })
}

func (p pattern) matches(text string) bool { return p().MatchString(text) }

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

// lists reports whether a word is a term, letter for letter.
func (l lexicon) lists(word string) bool { return l().whole[word] }

// has reports whether a word is a term or its plural.
func (l lexicon) has(word string) bool {
	whole := l().whole
	return whole[word] || slices.ContainsFunc(pluralEndings, func(ending [2]string) bool {
		stem, found := strings.CutSuffix(word, ending[0])
		return found && len(stem) >= shortestStem && whole[stem+ending[1]]
	})
}

// opens reports whether a word is a term, or a compound that starts with one.
func (l lexicon) opens(word string) bool {
	x := l()
	return x.whole[word] || slices.ContainsFunc(x.inside, func(term string) bool { return term[0] == word[0] && strings.HasPrefix(word, term) })
}

// heads reports whether a word is a term, or a compound that ends in one.
func (l lexicon) heads(word string) bool {
	const longStem = 7 // a shorter word that ends in e is seldom a German plural
	stem, _ := strings.CutSuffix(word, "e")
	return l.has(word) || len(stem) >= longStem && l.lists(stem) || slices.ContainsFunc(singulars(word), func(form string) bool {
		return slices.ContainsFunc(l().inside, func(term string) bool { return strings.HasSuffix(form, term) })
	})
}

// shortFor reports whether a word is the start of a term, as equip is, or a term with its vowels, and perhaps more, left out, as cstmr is.
func (l lexicon) shortFor(word string) bool {
	if len(word) < 3 {
		return false
	}
	fits := leavesOut
	if strings.ContainsAny(word[1:], "aeiouy") {
		fits = func(word, term string) bool {
			return len(word) > 3 && 2*len(word) >= len(term) && strings.HasPrefix(term, word)
		}
	}
	return slices.ContainsFunc(l().initials[word[0]], func(term string) bool { return fits(word, term) })
}

// shortenedTo reports whether a word is the first half or more of a term, as passw is, or lacks only its vowels, as pstcd does.
func (l lexicon) shortenedTo(word string) bool {
	bones := skeleton(word)
	telling := len(bones) >= 4 || len(bones) == 3 && bones == word
	return l().starts[word] || telling && slices.ContainsFunc(l().skeletons[bones], func(term string) bool { return leavesOut(word, term) })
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
	x := l()
	for _, r := range runs {
		for _, form := range r.forms {
			if x.whole[form] && len(form) > best.letters {
				best = match{r.start, r.end, len(form), nil}
			}
		}
		if r.end-r.start > 1 {
			continue
		}
		for _, term := range x.inside {
			if len(term) > best.letters && len(term) < len(r.forms[0]) {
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
