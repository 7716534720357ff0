package proxy

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// claimSetting is consent.purpose or consent.subject.
type claimSetting uint8

const (
	purposeOfClaim claimSetting = iota
	subjectOfClaim
)

var claimSettingNamed = map[string]claimSetting{purposeSetting: purposeOfClaim, "consent.subject": subjectOfClaim}

// assignment is a SET or set_config of one of them.
type assignment struct {
	setting claimSetting
	value   expectedValue
	isLocal bool
}

// assignmentsOf returns what an analysed statement assigns, if it does nothing but set the purpose or the subject.
// It reads the tokens, since the analysis is shared among texts with other constants. bind may be nil.
func assignmentsOf(src *source, bind *wire.Bind) []assignment {
	const harmless = traits.ChangesSettings | traits.Sets | traits.Inert | traits.Plannable
	if set := src.statement.Internal.Traits; !set.Has(traits.ChangesSettings) || set&^harmless != 0 {
		return nil
	}
	return readAssignments(src, bind)
}

// readAssignments is assignmentsOf by the text alone, in which set_config could name another function.
func readAssignments(src *source, bind *wire.Bind) []assignment {
	if len(src.SQL) > shortText || src.unreadable != nil {
		return nil
	}
	r := assignmentReader{scanner: sqltext.Scanner{Text: src.SQL, BackslashEscapes: src.BackslashEscapes}, src: src, bind: bind}
	r.advance()
	read, isList := r.setConfig, r.accept("select")
	if !isList {
		read = r.set
	}
	var list []assignment
	for more := true; more; more = isList && r.accept(",") {
		a, ok := read()
		if !ok {
			return nil
		}
		list = append(list, a)
	}
	if r.accept(";"); r.kind != sqltext.End {
		return nil
	}
	return list
}

type assignmentReader struct {
	scanner sqltext.Scanner
	src     *source
	bind    *wire.Bind
	kind    sqltext.Kind // of the token at hand
	text    string
}

func (r *assignmentReader) advance() {
	token := r.scanner.Next()
	r.kind, r.text = token.Kind, r.scanner.Text[token.Start:token.End]
}

// accept consumes a keyword or a sign, if it comes next.
func (r *assignmentReader) accept(spelling string) bool {
	found := len(r.text) == len(spelling) && strings.EqualFold(r.text, spelling)
	if found {
		r.advance()
	}
	return found
}

// set reads SET [LOCAL | SESSION] name {= | TO} value.
func (r *assignmentReader) set() (a assignment, ok bool) {
	if !r.accept("set") {
		return a, false
	}
	if a.isLocal = r.accept("local"); !a.isLocal {
		r.accept("session")
	}
	name := strings.Trim(r.text, `"`)
	if r.advance(); r.accept(".") {
		name += "." + strings.Trim(r.text, `"`)
		r.advance()
	}
	if a.setting, ok = claimSettingNamed[sqltext.Lower(name)]; !ok || !r.accept("=") && !r.accept("to") {
		return a, false
	}
	switch text := r.text; {
	case r.kind == sqltext.Word && sqltext.IsASCII(text) && len(text) < sqltext.MaxIdentifier:
		a.value = expectedValue{strings.Clone(sqltext.Lower(text)), !strings.EqualFold(text, "default") && !strings.EqualFold(text, "null")}
		r.advance()
	case r.kind == sqltext.Number:
		a.value = expectedValue{strings.Clone(text), text[0] != '0' && strings.Trim(text, "0123456789") == ""}
		r.advance()
	default:
		a.value, ok = r.operand()
	}
	return a, ok
}

// setConfig reads set_config(name, value, is_local) [AS label].
func (r *assignmentReader) setConfig() (a assignment, ok bool) {
	if r.accept("pg_catalog") && !r.accept(".") || !r.accept("set_config") || !r.accept("(") {
		return a, false
	}
	name, _ := r.operand()
	if a.setting, ok = claimSettingNamed[sqltext.Lower(name.text)]; !ok || !name.isKnown || !r.accept(",") {
		return a, false
	}
	if a.value, ok = r.operand(); !ok || !r.accept(",") {
		return a, false
	}
	if a.isLocal = r.accept("true"); !a.isLocal && !r.accept("false") || !r.accept(")") {
		return a, false
	}
	if r.accept("as") {
		r.advance()
	}
	return a, true
}

// operand reads a string or a parameter. Its value is known only where the bytes need no interpreting.
func (r *assignmentReader) operand() (value expectedValue, ok bool) {
	kind, text := r.kind, r.text
	if r.advance(); r.accept("::") && !r.accept("text") {
		return value, false
	}
	switch kind {
	case sqltext.String:
		if len(text) >= 2 && text[0] == '\'' {
			inner := text[1 : len(text)-1]
			isSimple := !strings.ContainsAny(strings.ReplaceAll(inner, "''", ""), `'\`)
			value = expectedValue{strings.Clone(strings.ReplaceAll(inner, "''", "'")), isSimple}
		}
	case sqltext.Param:
		if n, err := strconv.Atoi(text[1:]); err == nil && n > 0 && r.bind != nil && r.isText(n-1) {
			raw, isAtHand := r.bind.Parameter(n - 1)
			value = expectedValue{string(raw), isAtHand && raw != nil && utf8.Valid(raw)}
		}
	default:
		return value, false
	}
	return value, true
}

func (r *assignmentReader) isText(parameter int) bool {
	types := r.src.ParameterTypes
	return parameter >= len(types) || types[parameter] == 0 || types[parameter] == schema.Text || types[parameter] == schema.Varchar
}
