package scan

import (
	"maps"
	"slices"
	"strings"
	"sync"
)

// knownWords holds every term that a compound may be made of.
var knownWords lexicon = sync.OnceValue(func() *index {
	all := &index{whole: map[string]bool{}}
	lexicons := []lexicon{
		personWords, thingWords, careWords, homeWords, moneyWords, cardWords, settingWords, actorWords, deliveryWords, ownWords, aboutWords,
		bookkeepingWords, fillerWords, formWords, captionWords, limitWords, commonWords,
	}
	for _, k := range kinds {
		lexicons = append(lexicons, k.terms)
	}
	for _, l := range lexicons {
		maps.Copy(all.whole, l().whole)
	}
	return all
})

var (
	// shortParts are the only parts of two letters, since nearly any word could be spelled with the others.
	shortParts = terms(`id no nr cd dt nm ts yn kz ip cc by ph pw tx sv dl ni ln hm wk fl kd pc`)

	// endings are cut off a word even if the rest of it is unknown.
	endings = terms(`nr cd dt nm ts yn kz amt num nbr dat date name addr flag flg code type typ stat desc txt pct qty cnt tel mas mst hdr dtl`)

	// beginnings do the same in names of three letters and three, such as FECNAC.
	beginnings = terms(`cod num fec dat imp mnt tel nom dir adr cta tip typ flg lib`)
)

// splitCompounds cuts up the words that were written together, as in homepostcode or GEBDT.
func splitCompounds(words []string) (parts []string) {
	for _, word := range words {
		parts = append(parts, splitCompound(word)...)
	}
	return parts
}

func splitCompound(word string) []string {
	if len(word) < 4 || knownWords.has(word) {
		return []string{word}
	}
	if parts := knownParts(word); parts != nil {
		return parts
	}
	// Beside an unknown rest, a short term would be there by chance, as city is in capacity.
	const shortestTerm, shortestRest = 5, 3
	for n := len(word) - shortestRest; n >= shortestTerm; n-- {
		if cut := len(word) - n; knownWords.has(word[cut:]) {
			return []string{word[:cut], word[cut:]}
		}
		if knownWords.lists(word[:n]) && !slices.ContainsFunc(kinds, func(k *kind) bool { return k.terms().starts[word] }) {
			return []string{word[:n], word[n:]}
		}
	}
	for cut := 2; cut < len(word)-1; cut++ {
		// After a vowel or in a plural, two letters are just the end of a word.
		if end := word[cut:]; endings.lists(end) && (len(end) > 2 || end != "ts" || !strings.ContainsAny(word, "aeiou")) {
			return []string{word[:cut], end}
		}
	}
	if len(word) == 6 && beginnings.lists(word[:3]) {
		return []string{word[:3], word[3:]}
	}
	return []string{word}
}

// knownParts returns the fewest known words that spell a compound, or nil.
func knownParts(word string) []string {
	const mostParts = 4
	best := make([][]string, len(word)+1) // by the letters that they cover
	for end := 2; end <= len(word); end++ {
		for start := 0; start <= end-2; start++ {
			before, part := best[start], word[start:end]
			if start > 0 && before == nil || len(before) == mostParts || best[end] != nil && len(best[end]) <= len(before)+1 {
				continue
			}
			if len(part) == 2 && shortParts.lists(part) || len(part) > 2 && knownWords.has(part) {
				best[end] = append(slices.Clone(before), part)
			}
		}
	}
	return best[len(word)]
}

func isUnknown(word string) bool { return len(word) > 2 && !knownWords.has(word) }
