package sqltext

import "strings"

// Kind is the kind of a token.
type Kind uint8

// The kinds of token.
const (
	End        Kind = iota // past the last token
	Word                   // a keyword or an unquoted name
	QuotedName             // "name" or U&"name"
	String                 // any quoted constant, dollar-quoted ones included
	Number
	Param
	Operator
	Punctuation // one of ( ) [ ] , ; . : or :: := .. or a stray byte
)

// Token is a range of bytes in a text.
type Token struct {
	Kind       Kind
	Start, End int32
}

// Scanner splits SQL into tokens where PostgreSQL does, and skips comments. It exists beside
// pg_query's scanner because it streams: it has to bound a text before any C code allocates for it.
// An unterminated string or comment runs to the end of the text.
type Scanner struct {
	Text             string
	BackslashEscapes bool // standard_conforming_strings is off
	at               int
}

// Next returns the next token.
func (s *Scanner) Next() Token {
	s.skipSpace()
	start := s.at
	kind := s.token()
	s.at = min(s.at, len(s.Text))
	return Token{kind, int32(start), int32(s.at)}
}

func (s *Scanner) peek(ahead int) byte {
	if s.at+ahead < len(s.Text) {
		return s.Text[s.at+ahead]
	}
	return 0
}

func isSpace(c byte) bool { return c == ' ' || c >= '\t' && c <= '\r' }

func (s *Scanner) skipSpace() {
	for s.at < len(s.Text) {
		switch c := s.Text[s.at]; {
		case isSpace(c):
			s.at++
		case c == '-' && s.peek(1) == '-':
			s.skipLine()
		case c == '/' && s.peek(1) == '*':
			s.skipBlockComment()
		default:
			return
		}
	}
}

func (s *Scanner) skipLine() {
	if n := strings.IndexAny(s.Text[s.at:], "\r\n"); n >= 0 {
		s.at += n
	} else {
		s.at = len(s.Text)
	}
}

func (s *Scanner) skipBlockComment() (closed bool) {
	s.at += 2
	depth := 1
	for ; depth > 0 && s.at < len(s.Text); s.at++ {
		if c := s.Text[s.at]; c == '/' && s.peek(1) == '*' {
			depth++
			s.at++
		} else if c == '*' && s.peek(1) == '/' {
			depth--
			s.at++
		}
	}
	return depth == 0
}

func (s *Scanner) token() Kind {
	if s.at >= len(s.Text) {
		return End
	}
	switch c, next := s.Text[s.at], s.peek(1); {
	case c == '\'':
		return s.quoted(0, s.BackslashEscapes)
	case c == '"':
		return s.quotedName(0)
	case next == '\'' && c|0x20 == 'e':
		return s.quoted(1, true)
	case next == '\'' && (c|0x20 == 'b' || c|0x20 == 'x'):
		return s.quoted(1, false)
	case next == '&' && c|0x20 == 'u' && s.peek(2) == '\'':
		return s.quoted(2, false)
	case next == '&' && c|0x20 == 'u' && s.peek(2) == '"':
		return s.quotedName(2)
	case isWordStart(c):
		for s.at++; s.at < len(s.Text) && wordParts[s.Text[s.at]]; s.at++ {
		}
		return Word
	case isDigit(c) || c == '.' && isDigit(next):
		return s.number()
	case c == '$':
		return s.dollar()
	case isOperatorPart(c):
		return s.operator()
	case c == ':' && (next == ':' || next == '='), c == '.' && next == '.':
		s.at++
	}
	s.at++
	return Punctuation
}

// wordParts spares the hottest loop its comparisons.
var wordParts = func() (table [256]bool) {
	for c := range table {
		table[c] = isWordPart(byte(c))
	}
	return table
}()

func (s *Scanner) skipWhile(accept func(byte) bool) {
	for s.at < len(s.Text) && accept(s.Text[s.at]) {
		s.at++
	}
}

func (s *Scanner) quoted(prefix int, backslashes bool) Kind {
	bits := prefix == 1 && !backslashes // B'' and X'' know no doubled quote
	for s.at += prefix + 1; s.at < len(s.Text); s.at++ {
		switch c := s.Text[s.at]; {
		case c == '\\' && backslashes, c == '\'' && s.peek(1) == '\'' && !bits:
			s.at++
		case c == '\'':
			s.at++
			if !s.continuesOnNextLine() {
				return String
			}
		}
	}
	return String
}

// continuesOnNextLine moves to the opening quote of a constant's next part, if a line break leads to one.
func (s *Scanner) continuesOnNextLine() bool {
	from, lineBreak := s.at, false
	for s.at < len(s.Text) {
		if c := s.Text[s.at]; isSpace(c) {
			lineBreak = lineBreak || c == '\n' || c == '\r'
			s.at++
		} else if c == '-' && s.peek(1) == '-' {
			s.skipLine()
		} else {
			break
		}
	}
	if lineBreak && s.peek(0) == '\'' {
		return true
	}
	s.at = from
	return false
}

func (s *Scanner) quotedName(prefix int) Kind {
	for s.at += prefix + 1; s.at < len(s.Text); s.at++ {
		if s.Text[s.at] == '"' {
			if s.at++; s.peek(0) != '"' {
				break
			}
		}
	}
	return QuotedName
}

func (s *Scanner) number() Kind {
	digits := func(c byte) bool { return isDigit(c) || c == '_' }
	if radix := s.peek(1) | 0x20; s.peek(0) == '0' && (radix == 'x' || radix == 'o' || radix == 'b') {
		s.at += 2
		s.skipWhile(func(c byte) bool { return digits(c) || c|0x20 >= 'a' && c|0x20 <= 'f' })
		return Number
	}
	s.skipWhile(digits)
	if s.peek(0) == '.' && s.peek(1) != '.' {
		s.at++
		s.skipWhile(digits)
	}
	if sign := s.peek(1); s.peek(0)|0x20 == 'e' && (isDigit(sign) || (sign == '+' || sign == '-') && isDigit(s.peek(2))) {
		s.at += 2
		s.skipWhile(digits)
	}
	return Number
}

func (s *Scanner) dollar() Kind {
	start := s.at
	s.at++
	if isDigit(s.peek(0)) {
		s.skipWhile(isDigit)
		return Param
	}
	s.skipWhile(func(c byte) bool { return isWordPart(c) && c != '$' })
	if s.peek(0) != '$' {
		s.at = start + 1
		return Punctuation
	}
	s.at++
	tag := s.Text[start:s.at]
	if n := strings.Index(s.Text[s.at:], tag); n >= 0 {
		s.at += n + len(tag)
	} else {
		s.at = len(s.Text)
	}
	return String
}

func isOperatorPart(c byte) bool { return strings.IndexByte("+-*/<>=~!@#%^&|`?", c) >= 0 }

func (s *Scanner) operator() Kind {
	start := s.at
	for s.at++; s.at-start <= MaxIdentifier && isOperatorPart(s.peek(0)); s.at++ {
		if c := s.peek(0); c == '-' && s.peek(1) == '-' || c == '/' && s.peek(1) == '*' {
			break
		}
	}
	// "=-" is two operators, unless the run holds a character that standard SQL's operators lack.
	if run := s.Text[start:s.at]; len(run) > 1 && !strings.ContainsAny(run, "~!@#%^&|`?") {
		s.at = start + max(1, len(strings.TrimRight(run, "+-")))
	}
	return Operator
}
