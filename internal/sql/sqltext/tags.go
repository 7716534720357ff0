package sqltext

import (
	"net/url"
	"strings"
)

// BlockComments returns the part of a text from its first block comment to the end of its last, or "".
func BlockComments(text string, backslashEscapes bool) string {
	if !strings.Contains(text, "/*") {
		return ""
	}
	scanner := Scanner{Text: text, BackslashEscapes: backslashEscapes}
	all := scanner.nextBlockComment()
	for next := all; next.End > 0; next = scanner.nextBlockComment() {
		all.End = next.End
	}
	return text[all.Start:all.End]
}

// nextBlockComment returns the zero Span after the last one.
func (s *Scanner) nextBlockComment() Span {
	for s.at < len(s.Text) {
		switch start, c := s.at, s.Text[s.at]; {
		case isSpace(c):
			s.at++
		case c == '-' && s.peek(1) == '-':
			s.skipLine()
		case c == '/' && s.peek(1) == '*':
			if s.skipBlockComment() {
				return Span{start, s.at}
			}
		default:
			s.token()
		}
	}
	return Span{}
}

// HasTag reports whether a block comment gives a key a value that accept takes. It reads sqlcommenter's
// /*job='Newsletter%20Job',x='y'*/, and the /*application:App,job:NewsletterJob*/ of Rails and marginalia.
func HasTag(text string, backslashEscapes bool, key string, accept func(value string) bool) bool {
	scanner := Scanner{Text: text, BackslashEscapes: backslashEscapes}
	for comment := scanner.nextBlockComment(); comment.End > 0; comment = scanner.nextBlockComment() {
		for rest := text[comment.Start+len("/*") : comment.End-len("*/")]; rest != ""; {
			var found tag
			if found, rest = cutTag(rest); found.key != "" && found.decode(found.key) == key && accept(found.decode(found.value)) {
				return true
			}
		}
	}
	return false
}

type tag struct {
	key, value string
	isEncoded  bool // as sqlcommenter writes it
}

// cutTag reads up to the next comma. The key is "" if that part is no tag.
func cutTag(list string) (found tag, rest string) {
	item, rest, _ := strings.Cut(list, ",")
	at := strings.IndexAny(item, ":=")
	switch {
	case at < 0:
	case item[at] == ':':
		return tag{key: strings.TrimSpace(item[:at]), value: strings.TrimSpace(item[at+1:])}, rest
	case strings.HasPrefix(item[at:], "='"):
		quoted := list[at+len("='"):]
		for i := 0; i < len(quoted); i++ {
			switch quoted[i] {
			case '\\':
				i++
			case '\'':
				_, rest, _ = strings.Cut(quoted[i:], ",")
				return tag{strings.TrimSpace(item[:at]), quoted[:i], true}, rest
			}
		}
		return tag{}, ""
	}
	return tag{}, rest
}

func (t tag) decode(text string) string {
	if !t.isEncoded {
		return text
	}
	// The Python library doubles each %, which not every driver undoes.
	text = strings.ReplaceAll(strings.ReplaceAll(text, `\'`, "'"), "%%", "%")
	if decoded, err := url.QueryUnescape(text); err == nil {
		return decoded
	}
	return text
}
