package scan

import (
	"strconv"
	"strings"
)

var (
	separators = strings.NewReplacer(" ", "", "-", "", ".", "")
	cardForm   = compile(`^(4\d{12}(\d{3}){0,2}|(5[0-8]|2[2-7]|35|6\d)\d{14}|3[47]\d{13}|3[068]\d{12})$`)
	ibanForm   = compile(`^[A-Z]{2}\d\d[A-Z\d]{11,30}$`)
	americanID = compile(`^[0-8]\d\d-\d\d-\d{4}$`)
	britishID  = compile(`^[A-CEGHJ-PR-TW-Z][A-CEGHJ-NPR-TW-Z]\d{6}[A-D]$`)
	spanishID  = compile(`^[\dXYZ]\d{7}[A-Z]$`)
	italianID  = compile(`^[A-Z]{6}\d\d[A-EHLMPRST]\d\d[A-Z]\d{3}[A-Z]$`)
	foreigners = strings.NewReplacer("X", "0", "Y", "1", "Z", "2") // the first letter of a Spanish NIE
)

// compact removes the separators from what may be a number with check digits, and returns "" for anything else.
func compact(value string) string {
	if len(value) < 9 || len(value) > 42 || countDigits(value) < 6 {
		return ""
	}
	return strings.ToUpper(separators.Replace(value))
}

func countDigits(value string) (digits int) {
	for i := range len(value) {
		if value[i] >= '0' && value[i] <= '9' {
			digits++
		}
	}
	return digits
}

func isCardNumber(value string) bool {
	digits := compact(value)
	return digits != "" && cardForm.matches(digits) && passesLuhn(digits)
}

func passesLuhn(digits string) bool {
	sum := 0
	for i := range len(digits) {
		digit := int(digits[len(digits)-1-i] - '0')
		if i%2 == 1 {
			digit = digit*2%10 + digit/5
		}
		sum += digit
	}
	return sum%10 == 0
}

func isIBAN(value string) bool {
	text := compact(value)
	// One hexadecimal digest in some thousands would pass.
	const digestLength = 32
	return text != "" && ibanForm.matches(text) && remainder(text[4:]+text[:4], 97) == 1 &&
		(len(text) < digestLength || strings.Trim(text, "0123456789ABCDEF") != "")
}

// remainder divides a long number, in which A stands for 10 and Z for 35.
func remainder(number string, divisor int) (rest int) {
	for _, c := range number {
		if c >= 'A' {
			rest = (rest*100 + int(c-'A') + 10) % divisor
		} else {
			rest = (rest*10 + int(c-'0')) % divisor
		}
	}
	return rest
}

// isLetteredID recognises the national ids whose form gives them away.
func isLetteredID(value string) bool {
	text := compact(value)
	if text == "" {
		return false
	}
	if spanishID.matches(text) {
		return "TRWAGMYFPDXBNJZSQVHLCKE"[remainder(foreigners.Replace(text[:8]), 23)] == text[8]
	}
	return americanID.matches(value) || britishID.matches(text) || italianID.matches(text)
}

// isNumericID recognises the national ids that only their check digits tell from other numbers.
func isNumericID(value string) bool {
	digits := compact(value)
	if digits == "" || strings.ContainsFunc(digits, func(c rune) bool { return c < '0' || c > '9' }) || strings.Trim(digits, "0") == "" {
		return false
	}
	switch len(digits) {
	case 9: // Dutch BSN
		return weightedSum(digits, 9, 8, 7, 6, 5, 4, 3, 2, -1)%11 == 0
	case 10, 12: // Swedish personnummer
		short := digits[len(digits)-10:]
		return short[2:4] >= "01" && short[2:4] <= "12" && short[4:6] <= "31" && passesLuhn(short)
	case 11: // Polish PESEL, Belgian national number, German tax id
		return weightedSum(digits, 1, 3, 7, 9, 1, 3, 7, 9, 1, 3, 1)%10 == 0 || endsInKey(digits) || endsInKey("2"+digits) || passesMod1110(digits)
	case 15: // French NIR
		return endsInKey(digits)
	}
	return false
}

func weightedSum(digits string, weights ...int) (sum int) {
	for i, weight := range weights {
		sum += weight * int(digits[i]-'0')
	}
	return sum
}

// endsInKey reports whether the last two digits make the others up to a multiple of 97.
func endsInKey(digits string) bool {
	key, _ := strconv.Atoi(digits[len(digits)-2:])
	return 97-remainder(digits[:len(digits)-2], 97) == key
}

// passesMod1110 is the check MOD 11,10 of ISO 7064.
func passesMod1110(digits string) bool {
	product := 10
	for _, c := range digits[:len(digits)-1] {
		sum := (product+int(c-'0')+9)%10 + 1
		product = sum * 2 % 11
	}
	return (product+int(digits[len(digits)-1]-'0'))%10 == 1
}
