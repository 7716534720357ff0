package scan

import (
	"fmt"
	"hash/crc32"
	"net/netip"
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
	listed                  // one of a few short words, which a code may equal by chance, so most of a sample must
	telling                 // it is not personal, but says what the column or its table is
)

var detectors = [...]detector{
	{&cardNumber, isCardNumber, chancy},
	{&bankAccount, isIBAN, distinctive},
	{&nationalID, isLetteredID, distinctive},
	{&nationalID, isNumericID, chancy},
	{&email, isEmail, distinctive},
	{&ipAddress, isIPAddress, plain},
	{&phone, isPhone, plain},
	{&credential, passwordHash.matches, plain},
	{&cardNumber, maskedCard.matches, plain},
	{&device, deviceForm.matches, plain},
	{&postalAddress, isStreetAddress, worded},
	{&fullName, isPersonName, worded},
	{&longAgo, isLongAgo, worded},
	{&health, mentionsHealth, worded},
	{&special, namesBelief, worded},
	{&freeText, isProse, worded},
	{&trait, isTrait, listed},
	{&postalAddress, isPostcode, listed},
	{&position, isCoordinate, listed},
	{&organisation, isOrganisation, telling},
	{&caption, isCaption, telling},
	{&localAddress, isLocalAddress, telling},
	{&calendarDate, isDate, telling},
	{&serial, isSerial, telling},
}

// tries returns how many of a sample's first values the detector reads. Those that go by words are slow, and only their share matters.
func (d detector) tries(values int) int {
	const enough = 30
	if d.form >= worded {
		return min(values, enough)
	}
	return values
}

// tally is all that is kept of a column's sample.
type tally struct {
	values int    // that are not empty
	first  uint32 // a checksum of the first
	varied bool   // another differs from it
	whole  [len(detectors)]int
	within [len(detectors)]int  // in a text, an array or a JSON document
	keys   []naming             // what the keys of JSON objects suggest
	paths  map[string]*jsonPath // by their keys, joined by NULs
	// hasNull and hasEmpty tell how the application writes "nothing".
	hasNull, hasEmpty bool
	// partlyRead is set where a JSON document was cut short, or had more keys than are kept.
	partlyRead bool
}

func (t *tally) add(value string) {
	if value = strings.TrimSpace(value); value == "" {
		return
	}
	if sum := crc32.ChecksumIEEE([]byte(value)); t.values == 0 {
		t.first = sum
	} else if sum != t.first {
		t.varied = true
	}
	t.values++
	if isShortFigure(value) { // every other detector would try it in vain
		for i, d := range detectors {
			if (d.kind == &longAgo || d.kind == &calendarDate || d.kind == &position || d.kind == &serial) && d.tries(t.values) == t.values && d.is(value) {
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
		case d.tries(t.values) < t.values:
		case d.is(value):
			t.whole[i]++
		case within[i], d.form == distinctive && (len(words) != 1 || words[0] != value || strings.HasSuffix(value, ".")) && slices.ContainsFunc(words, func(word string) bool { return d.is(strings.TrimRight(word, ".!?")) }),
			d.kind == &cardNumber && d.form == chancy && len(words) > 1 && countDigits(value) >= 16 && slices.ContainsFunc(groupedCard().FindAllString(value, -1), isCardNumber):
			t.within[i]++
		}
	}
}

// isShortFigure recognises a date, or a number too short to be a phone's or an id.
func isShortFigure(value string) bool {
	digits := countDigits(value)
	return len(value) == len(time.DateOnly) && value[4] == '-' && value[7] == '-' ||
		digits <= 8 && digits == len(strings.Replace(strings.TrimPrefix(value, "-"), ".", "", 1))
}

func (t *tally) shows(k *kind) bool {
	found, _, _ := t.evidence(func(candidate *kind) bool { return candidate == k })
	return found != nil
}

// share returns how much of the sample is of a kind. One value alone proves nothing.
func (t *tally) share(k *kind) (most float64) {
	for i, d := range detectors {
		if d.kind == k && t.whole[i] >= 2 {
			most = max(most, float64(t.whole[i])/float64(d.tries(t.values)))
		}
	}
	return most
}

func (t *tally) mostly(k *kind) bool { return t.share(k) >= 0.5 }
func (t *tally) always(k *kind) bool { return t.share(k) >= 0.9 }

// names reports whether the sample is of people's names. No list has them all, so a few do if the rest are written like them.
func (t *tally) names() bool {
	return t.mostly(&fullName) || t.share(&fullName) >= 0.25 && t.share(&caption) < 0.2 && t.share(&organisation) == 0
}

// constant reports whether the sample is one value over and over, which tells nobody apart.
func (t *tally) constant() bool { return t.values > 1 && !t.varied }

// evidence returns what the sample shows most clearly among the kinds that are plausible, or nil.
func (t *tally) evidence(plausible func(*kind) bool) (found *kind, reason string, whole bool) {
	for i, d := range detectors {
		n := t.whole[i]
		enough := n > 0 && (d.form == distinctive || 2*n >= t.values)
		if d.form == chancy {
			enough = n >= 2 && 5*n >= 4*t.values
		}
		if enough && d.form < worded && plausible(d.kind) {
			return d.kind, t.count(d, n), 2*n >= t.values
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
		n, tried := t.whole[i], d.tries(t.values)
		if n >= 2 && (d.form == worded && 10*n >= 3*tried || d.form == listed && 10*n >= 9*tried) && plausible(d.kind) {
			return d.kind, t.count(d, n)
		}
	}
	return nil, ""
}

func (t *tally) count(d detector, n int) string {
	return fmt.Sprintf("%s in %d of %d sampled values", d.kind.label, n, d.tries(t.values))
}

var (
	emailForm    = compile(`^[\pL\d._%+'-]+@[\pL\d-]+(\.[\pL\d-]+)*\.\pL{2,}$`)
	imageName    = compile(`@\dx\.\w+$`)
	phoneForm    = compile(`^(\+[1-9][\d ()./-]+|\(?0\d{1,4}\)?[ ./-][\d ./-]+|0[67]\d{8,9}|\(\d\d\) ?9?\d{4}-\d{4}|(1[ -])?\(?[2-9]\d\d\)?[ .-]?\d{3}[ .-]\d{4})$`)
	dateForm     = compile(`^\d\d[./-]\d\d[./-]\d{4}`)
	signedNumber = compile(`^\+\d+\.\d+$`)
	groupedCard  = compile(`\b\d{4}[ -]\d{4}[ -]\d{4}[ -]\d{4}\b`)
	passwordHash = compile(`^(\$(2[abxy]|argon2(id|i|d)|scrypt|[56])\$|pbkdf2[_:]sha\d+|SCRAM-SHA-256\$|\$[PH1y]\$|\{(S?SHA\d*|MD5|CRYPT|bcrypt)\})\S{20,}$`)
	maskedCard   = compile(`^(\d{4}[ -]?(\d\d)?)?([*xX•][ -]?){4,12}\d{4}$`)
	postcodeForm = compile(`^([A-Z]{1,2}\d[A-Z\d]? \d[A-Z]{2}|\d{4} [A-Z]{2}|\d\d-\d{3}|[A-Z]\d[A-Z] \d[A-Z]\d|\d{5}-\d{3,4})$`)
	degreesForm  = compile(`^-?(1[0-7]\d|[1-9]\d?)\.\d{3}\d*[1-9]\d*(, ?-?\d{1,3}\.\d{4,})?$`)
	deviceForm   = compile(`^(Mozilla/\d|([[:xdigit:]]{2}[:-]){5}[[:xdigit:]]{2}$)`)
)

func isEmail(value string) bool {
	return strings.Contains(value, "@") && emailForm.matches(value) && !imageName.matches(value)
}

func isPhone(value string) bool {
	digits := countDigits(value)
	return digits >= 9 && digits <= 15 && phoneForm.matches(value) && !dateForm.matches(value) && !signedNumber.matches(value)
}

// yearOf reads a date, also one that is kept as text or as a number. It returns 0 for anything else.
func yearOf(value string) int {
	if len(value) > len(time.DateOnly) || countDigits(value) != 8 {
		return 0
	}
	for _, layout := range []string{time.DateOnly, "20060102", "02.01.2006", "02/01/2006", "01/02/2006", "02-01-2006", "2006/01/02"} {
		if len(layout) != len(value) {
			continue
		}
		if date, err := time.Parse(layout, value); err == nil {
			return date.Year()
		}
	}
	return 0
}

func isDate(value string) bool {
	year := yearOf(value)
	return year >= 1900 && year < 2100
}

// isLongAgo recognises a date on which someone who is now an adult could have been born.
func isLongAgo(value string) bool {
	year := yearOf(value)
	return year > 0 && time.Now().Year()-year > 18 && time.Now().Year()-year < 110
}

// isPostcode recognises those that are more than a number.
func isPostcode(value string) bool {
	const longest = 10
	return len(value) <= longest && postcodeForm.matches(value)
}

// isCoordinate recognises degrees to within some metres, alone or as a pair.
func isCoordinate(value string) bool {
	return strings.Contains(value, ".") && degreesForm.matches(value)
}

// isSerial recognises a number that was issued to someone or something, as opposed to a code from a short list.
func isSerial(value string) bool {
	const longest = 24
	return len(value) <= longest && countDigits(value) >= 5 && !strings.ContainsAny(value, ":.")
}

func isLocalAddress(value string) bool {
	if !strings.HasPrefix(value, "1") || strings.Count(value, ".") != 3 {
		return false
	}
	address, err := netip.ParseAddr(strings.TrimSuffix(value, "/32"))
	return err == nil && address.IsPrivate()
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
