package scan

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"
)

// detector recognises one kind of data by its values.
type detector struct {
	kind *kind
	is   func(value string) bool
	form form
}

// form says how much a match proves.
type form uint8

const (
	plain       form = iota // half of a sample must have it
	distinctive             // it is believed once, even as one word of a longer text
	chancy                  // one number in ten passes by chance, so most of a sample must
	worded                  // only some real values are recognised, and a column's name is the better guide
)

var detectors = [...]detector{
	{&cardNumber, isCardNumber, chancy},
	{&bankAccount, isIBAN, distinctive},
	{&nationalID, isLetteredID, distinctive},
	{&nationalID, isNumericID, chancy},
	{&email, isEmail, distinctive},
	{&ipAddress, isIPAddress, plain},
	{&phone, isPhone, plain},
	{&credential, passwordHash.MatchString, plain},
	{&cardNumber, maskedCard.MatchString, plain},
	{&device, deviceForm.MatchString, plain},
	{&postalAddress, isStreetAddress, worded},
	{&fullName, isPersonName, worded},
	{&longAgo, isLongAgo, worded},
	{&freeText, isProse, worded},
}

// tally is all that is kept of a column's sample.
type tally struct {
	values int // that are not empty
	whole  [len(detectors)]int
	within [len(detectors)]int // in a text, an array or a JSON document
	keys   []naming            // what the keys of JSON objects suggest
}

func (t *tally) add(value string) {
	if value = strings.TrimSpace(value); value == "" {
		return
	}
	t.values++
	if len(value) == len(time.DateOnly) && value[4] == '-' && value[7] == '-' { // every other detector would try it in vain
		for i, d := range detectors {
			if d.kind == &longAgo && d.is(value) {
				t.whole[i]++
			}
		}
		return
	}
	var within [len(detectors)]bool
	if value[0] == '{' || value[0] == '[' {
		t.readJSON(value, &within)
	}
	words := strings.FieldsFunc(value, func(c rune) bool { return unicode.IsSpace(c) || strings.ContainsRune(`,;<>(){}[]"'=:`, c) })
	for i, d := range detectors {
		switch {
		case d.is(value):
			t.whole[i]++
		case within[i], d.form == distinctive && (len(words) != 1 || words[0] != value || strings.HasSuffix(value, ".")) && slices.ContainsFunc(words, func(word string) bool { return d.is(strings.TrimRight(word, ".!?")) }),
			d.kind == &cardNumber && d.form == chancy && len(words) > 1 && countDigits(value) >= 16 && slices.ContainsFunc(groupedCard.FindAllString(value, -1), isCardNumber):
			t.within[i]++
		}
	}
}

// readJSON goes by tokens, so that a document that was cut short still counts.
func (t *tally) readJSON(text string, within *[len(detectors)]bool) {
	decoder := json.NewDecoder(strings.NewReader(text))
	for {
		token, err := decoder.Token()
		if err != nil {
			return
		}
		content, isString := token.(string)
		if !isString {
			continue
		}
		if strings.HasPrefix(strings.TrimSpace(text[decoder.InputOffset():]), ":") {
			t.addKey(content)
			continue
		}
		for i, d := range detectors {
			within[i] = within[i] || d.form <= distinctive && d.is(content)
		}
	}
}

func (t *tally) addKey(key string) {
	const mostKeys, longestKey = 200, 63
	if len(key) <= longestKey && len(t.keys) < mostKeys && !slices.ContainsFunc(t.keys, func(n naming) bool { return n.text == key }) {
		t.keys = append(t.keys, readName(key, splitWords(key)))
	}
}

func (t *tally) shows(k *kind) bool {
	found, _, _ := t.evidence(func(candidate *kind) bool { return candidate == k })
	return found != nil
}

// mostly reports whether half of the sample is of a kind.
func (t *tally) mostly(k *kind) bool {
	for i, d := range detectors {
		if d.kind == k && t.whole[i] >= 2 && 2*t.whole[i] >= t.values {
			return true
		}
	}
	return false
}

// evidence returns what the sample shows most clearly among the kinds that are plausible, or nil.
func (t *tally) evidence(plausible func(*kind) bool) (found *kind, reason string, whole bool) {
	for i, d := range detectors {
		n := t.whole[i]
		enough := n > 0 && (d.form == distinctive || 2*n >= t.values)
		if d.form == chancy {
			enough = n >= 2 && 5*n >= 4*t.values
		}
		if enough && d.form != worded && plausible(d.kind) {
			return d.kind, t.count(d.kind, n), 2*n >= t.values
		}
	}
	for i, d := range detectors {
		if n := t.within[i]; n > 0 && plausible(d.kind) {
			return d.kind, fmt.Sprintf("%s inside %d of %d sampled values", d.kind.label, n, t.values), false
		}
	}
	return nil, "", false
}

// wording returns what the words of a good part of the sample suggest among the kinds that are plausible, or nil.
func (t *tally) wording(plausible func(*kind) bool) (found *kind, reason string) {
	for i, d := range detectors {
		if n := t.whole[i]; d.form == worded && n >= 2 && 10*n >= 3*t.values && plausible(d.kind) {
			return d.kind, t.count(d.kind, n)
		}
	}
	return nil, ""
}

func (t *tally) count(k *kind, n int) string {
	return fmt.Sprintf("%s in %d of %d sampled values", k.label, n, t.values)
}

var (
	emailForm    = regexp.MustCompile(`^[\pL\d._%+'-]+@[\pL\d-]+(\.[\pL\d-]+)*\.\pL{2,}$`)
	imageName    = regexp.MustCompile(`@\dx\.\w+$`)
	phoneForm    = regexp.MustCompile(`^(\+[1-9][\d ()./-]+|\(?0\d{1,4}\)?[ ./-][\d ./-]+|(1[ -])?\(?[2-9]\d\d\)?[ .-]?\d{3}[ .-]\d{4})$`)
	dateForm     = regexp.MustCompile(`^\d\d[./-]\d\d[./-]\d{4}`)
	signedNumber = regexp.MustCompile(`^\+\d+\.\d+$`)
	groupedCard  = regexp.MustCompile(`\b\d{4}[ -]\d{4}[ -]\d{4}[ -]\d{4}\b`)
	passwordHash = regexp.MustCompile(`^(\$(2[abxy]|argon2(id|i|d)|scrypt|[56])\$|pbkdf2[_:]sha\d+|SCRAM-SHA-256\$|\$[PH1y]\$|\{(S?SHA\d*|MD5|CRYPT|bcrypt)\})\S{20,}$`)
	maskedCard   = regexp.MustCompile(`^(\d{4}[ -]?(\d\d)?)?([*xX•][ -]?){4,12}\d{4}$`)
	deviceForm   = regexp.MustCompile(`^(Mozilla/\d|([[:xdigit:]]{2}[:-]){5}[[:xdigit:]]{2}$)`)
)

func isEmail(value string) bool {
	return strings.Contains(value, "@") && emailForm.MatchString(value) && !imageName.MatchString(value)
}

func isPhone(value string) bool {
	digits := countDigits(value)
	return digits >= 9 && digits <= 15 && phoneForm.MatchString(value) && !dateForm.MatchString(value) && !signedNumber.MatchString(value)
}

// isLongAgo recognises a date on which someone who is now an adult could have been born.
func isLongAgo(value string) bool {
	if len(value) != len(time.DateOnly) {
		return false
	}
	date, err := time.Parse(time.DateOnly, value)
	years := time.Now().Year() - date.Year()
	return err == nil && years > 18 && years < 110
}

func isIPAddress(value string) bool {
	const longest = 45
	if len(value) > longest || !strings.ContainsAny(value, ".:") {
		return false
	}
	address, err := netip.ParseAddr(value)
	if err != nil {
		return false
	}
	// A version such as 1.2.0.4 has the same form.
	return !address.Is4() || slices.ContainsFunc(address.AsSlice(), func(part byte) bool { return part > 20 }) || address.IsPrivate()
}
