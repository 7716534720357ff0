package like

import (
	"iter"
	"slices"
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/syntax"
)

// constant stands for a literal or parameter. The audit log prints jsonb's operator ? alike, so it stands for that too.
const constant = "?"

// tokens yields each token in the one spelling that all its equals share. A name that cannot be taken for a keyword
// starts with a double quote.
func tokens(text string, backslashEscapes bool) iter.Seq[string] {
	return func(yield func(string) bool) {
		scanner, keywords := sqltext.Scanner{Text: text, BackslashEscapes: backslashEscapes}, keywordKinds{}
		var last, beforeLast string
		var spelt []string
		for token, next := scanner.Next(), scanner.Next(); token.Kind != sqltext.End; token, next = next, scanner.Next() {
			raw := text[token.Start:token.End]
			switch spelt = spelt[:0]; token.Kind {
			case sqltext.String, sqltext.Number, sqltext.Param:
				spelt = append(spelt, constant)
			case sqltext.Operator:
				spelt = appendOperator(spelt, raw)
			case sqltext.Word:
				spelt = append(spelt, word(sqltext.Truncate(sqltext.Lower(raw)), last, beforeLast))
			case sqltext.QuotedName:
				spelt = append(spelt, keywords.quotedName(raw, last, text[next.Start:next.End]))
			default:
				if raw != ";" {
					spelt = append(spelt, raw)
				}
			}
			for _, one := range spelt {
				if !yield(one) {
					return
				}
				last, beforeLast = one, last
			}
		}
	}
}

// appendOperator splits an operator at its question marks, since the audit log prints a=-1 as a=-?.
func appendOperator(spelt []string, operator string) []string {
	for i, part := range strings.Split(operator, constant) {
		if i > 0 {
			spelt = append(spelt, constant)
		}
		scanner := sqltext.Scanner{Text: part}
		for token := scanner.Next(); token.Kind != sqltext.End; token = scanner.Next() {
			if spelt = append(spelt, part[token.Start:token.End]); spelt[len(spelt)-1] == "!=" {
				spelt[len(spelt)-1] = "<>"
			}
		}
	}
	return spelt
}

func word(lowered, last, beforeLast string) string {
	isTest := last == "is" || last == "not" && beforeLast == "is"
	switch {
	case last == ".":
		return `"` + lowered
	case !isTest && (lowered == "true" || lowered == "false" || lowered == "null"):
		return constant
	}
	return lowered
}

// keywordKinds remembers what PostgreSQL's scanner has said of some words.
type keywordKinds map[string]pg.KeywordKind

// quotedName keeps the quotes where they change the meaning: "user" is a column, and "coalesce"(x) a user's function.
func (k keywordKinds) quotedName(raw, last, next string) string {
	if raw[0] != '"' { // U&"…"
		return raw
	}
	name := sqltext.Truncate(strings.ReplaceAll(strings.TrimSuffix(raw[1:], `"`), `""`, `"`))
	if last == "." || name == "" || sqltext.QuoteIfNeeded(name) != name {
		return `"` + name
	}
	if kind := k.of(name); kind > pg.KeywordKind_COL_NAME_KEYWORD || kind == pg.KeywordKind_COL_NAME_KEYWORD && next == "(" {
		return `"` + name
	}
	return name
}

func (k keywordKinds) of(name string) pg.KeywordKind {
	kind, known := k[name]
	if !known {
		kind = pg.KeywordKind_RESERVED_KEYWORD
		if scanned, err := pg.Scan(name); err == nil && len(scanned.GetTokens()) == 1 {
			kind = scanned.GetTokens()[0].GetKeywordKind()
		}
		k[name] = kind
	}
	return kind
}

// collapsed drops the sign of each constant, and makes one of "?, ?" and of "(?), (?)". `audit report` does the latter
// wherever they stand, even among a function's arguments.
func collapsed(all iter.Seq[string]) iter.Seq[string] {
	const lookBack = 32 // more tokens than any rule reads
	return func(yield func(string) bool) {
		var window []string
		for token := range all {
			if window = push(window, token); len(window) < 2*lookBack {
				continue
			}
			for _, settled := range window[:lookBack] {
				if !yield(settled) {
					return
				}
			}
			window = slices.Delete(window, 0, lookBack)
		}
		slices.Values(window)(yield)
	}
}

func push(window []string, token string) []string {
	for token == constant && endsInSign(window) {
		window = window[:len(window)-1]
	}
	window = append(window, token)
	endsIn := func(tail ...string) bool { return slices.Equal(window[max(0, len(window)-len(tail)):], tail) }
	switch {
	case driversCasts[token] && endsIn(constant, "::", token):
		return window[:len(window)-2]
	case endsIn(constant, ",", constant):
		return window[:len(window)-2]
	case endsIn("(", constant, ")", ",", "(", constant, ")"):
		return window[:len(window)-4]
	}
	return window
}

// driversCasts holds the types to which drivers such as psycopg2 cast a constant, unless it is NULL.
var driversCasts = syntax.Words("date time timetz timestamp timestamptz interval bytea uuid json jsonb inet")

// beforeOperand holds the tokens, apart from operators, after which a + or - is a sign.
var beforeOperand = syntax.Words(`( [ , : := all and asymmetric between by case default distinct else first for from having
	like limit next not offset on or returning select symmetric then to when where zone`)

func endsInSign(window []string) bool {
	n := len(window)
	if n < 2 || window[n-1] != "-" && window[n-1] != "+" {
		return false
	}
	return beforeOperand[window[n-2]] || strings.IndexByte("+-*/<>=~!@#%^&|`", window[n-2][0]) >= 0
}
