package sqltext

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// LongestShape bounds the texts that share their analysis. Longer ones are one-off bulk statements.
const LongestShape = 64 << 10

// LongestPattern bounds the strings that a shape leaves out. LIKE can run out of stack on a longer one.
const LongestPattern = 16 << 10

// The classes of constant. Two of one class are the same kind of token with the same type, and neither
// can merge with its neighbours where the other does not.
const (
	noClass       = 0
	int4Class     = 'i'
	int8Class     = 'l'
	numericClass  = 'n'
	fractionClass = '.'
	stringClass   = '\''
	escapeClass   = 'E'
	dollarClass   = '$'
	commentClass  = '*'
)

// Shape is a text without its constants, among which block comments count. It can be read into again
// without allocating.
type Shape struct {
	// Key is the text with a NUL and a class in place of each constant. An unusual constant stays in it,
	// such as one that is malformed or ends in a backslash.
	Key       []byte
	Constants []Constant
}

// Constant is a literal or a comment that a Shape leaves out.
type Constant struct {
	Span
	class byte
}

// IsComment reports whether the parser never sees it.
func (c Constant) IsComment() bool { return c.class == commentClass }

// Read replaces the shape by that of a text.
func (s *Shape) Read(text string, backslashEscapes bool) {
	s.Key, s.Constants = s.Key[:0], s.Constants[:0]
	if strings.IndexByte(text, 0) >= 0 { // it could pose as another text's key
		s.Key = strconv.AppendQuote(append(s.Key, 0, '!'), text)
		return
	}
	copied := 0
	for scanner := (Scanner{Text: text, BackslashEscapes: backslashEscapes}); scanner.at < len(text); {
		start := scanner.at
		if class := scanner.nextClass(); class != noClass {
			s.Key = append(append(s.Key, text[copied:start]...), 0, class)
			s.Constants, copied = append(s.Constants, Constant{Span{start, scanner.at}, class}), scanner.at
		}
	}
	s.Key = append(s.Key, text[copied:]...)
}

// Pin adds some constants of the text to the key.
func (s *Shape) Pin(text string, constants []int) {
	for _, i := range constants {
		s.Key = append(append(s.Key, 0, 0), text[s.Constants[i].Start:s.Constants[i].End]...)
	}
}

// nextClass passes over a space, a comment or a token.
func (s *Scanner) nextClass() byte {
	start := s.at
	switch c := s.Text[start]; {
	case isSpace(c):
		s.at++
	case c == '-' && s.peek(1) == '-':
		s.skipLine()
	case c == '/' && s.peek(1) == '*':
		if s.skipBlockComment() && utf8.ValidString(s.Text[start:s.at]) {
			return commentClass
		}
	default:
		kind := s.token()
		if s.at = min(s.at, len(s.Text)); kind == String && s.at-start <= LongestPattern {
			return stringClassOf(s.Text[start:s.at], s.BackslashEscapes)
		}
		// What follows a number could become part of another, or be an error after only some.
		if next := s.peek(0); kind == Number && !isWordPart(next) && next != '.' {
			return numberClassOf(s.Text[start:s.at])
		}
	}
	return noClass
}

func numberClassOf(number string) byte {
	integer := true
	for i := range len(number) {
		switch c := number[i]; {
		case c == '.' || c|0x20 == 'e' || c == '+' || c == '-':
			integer = false
		case !isDigit(c):
			return noClass
		}
	}
	// These two change their type under a minus sign.
	const beyondInt4, beyondInt8 = "2147483648", "9223372036854775808"
	below := func(bound string) bool {
		return len(number) < len(bound) || len(number) == len(bound) && number < bound
	}
	switch {
	case number[0] == '.':
		return fractionClass
	case !integer:
		return numericClass
	case number[0] == '0' && len(number) >= len(beyondInt4), number == beyondInt4, number == beyondInt8:
		return noClass
	case below(beyondInt4):
		return int4Class
	case below(beyondInt8):
		return int8Class
	}
	return numericClass
}

func stringClassOf(literal string, backslashEscapes bool) byte {
	if !utf8.ValidString(literal) {
		return noClass
	}
	switch first := literal[0]; {
	case first == '$':
		tag := literal[:strings.IndexByte(literal[1:], '$')+2]
		if body, closed := strings.CutSuffix(literal[len(tag):], tag); closed && !strings.HasSuffix(body, `\`) {
			return dollarClass
		}
	case first == '\'':
		if (!backslashEscapes || strings.IndexByte(literal, '\\') < 0) && isOnePart(literal[1:], false) {
			return stringClass
		}
	case first|0x20 == 'e':
		if isOnePart(literal[2:], true) {
			return escapeClass
		}
	}
	return noClass
}

// isOnePart reports whether what follows an opening quote ends at its closing one, has only escapes that
// cannot be wrong, and does not end in a backslash.
func isOnePart(rest string, escapes bool) bool {
	for i := 0; i < len(rest); i++ {
		switch c := rest[i]; {
		case c == '\\' && escapes:
			if i++; i == len(rest) || strings.IndexByte(`\'"bfnrt`, rest[i]) < 0 {
				return false
			}
		case c != '\'':
		case i == len(rest)-1:
			return i == 0 || rest[i-1] != '\\'
		case rest[i+1] != '\'':
			return false
		default:
			i++
		}
	}
	return false
}
