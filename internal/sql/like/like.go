// Package like compares statements with the `like` patterns of a configuration, token by token. It knows no catalog.
package like

import (
	"crypto/sha256"
	"errors"
	"strings"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// Digest is equal for texts that differ only in their constants, parameters, letter case, needless quotes, spacing,
// comments, a final semicolon and the length of their lists. The zero value is that of no pattern.
type Digest [sha256.Size]byte

// Pattern is a statement in which a question mark may stand for a constant.
type Pattern struct {
	Digest Digest
	// Example is a statement that the pattern matches. It is no part of the policy version.
	Example string `json:"-"`
}

// Parse reads a pattern. Its errors do not quote the text, which may hold literals.
func Parse(text string) (*Pattern, error) {
	switch spans := sqltext.Split(text, false); {
	case len(spans) == 0:
		return nil, errors.New("it holds no statement")
	case len(spans) > 1:
		return nil, errors.New("it is several statements; give each an entry of its own")
	case len(text) > sqltext.LongestShape:
		return nil, errors.New("it is longer than 64 KiB; one item of each list is enough")
	case strings.HasSuffix(text, "..."):
		return nil, errors.New("it ends in ..., where the audit log has cut it short; write the whole statement")
	}
	example, node, err := fill(text)
	switch {
	case err != nil:
		return nil, err
	case node.GetDoStmt() != nil || node.GetCreateFunctionStmt() != nil:
		return nil, errors.New("its code is a constant, so it would match any code")
	case sqltext.FirstWord(text) == "execute":
		return nil, errors.New("an EXECUTE goes by the statement that it runs; write that one")
	case node.GetFetchStmt() != nil:
		return nil, errors.New("a FETCH or MOVE goes by its cursor's query; write that one")
	}
	return &Pattern{DigestOf(text, false), example}, nil
}

// DigestOf returns the digest of a statement or pattern.
func DigestOf(text string, backslashEscapes bool) Digest {
	var form lists
	for token := range collapsed(tokens(text, backslashEscapes)) {
		if form.add(token); len(form.out) > longestForm {
			return Digest{}
		}
	}
	form.endRows()
	return sha256.Sum256(form.out)
}

// Query returns the query in a PREPARE, a DECLARE or a COPY (...) TO STDOUT, or "" for any other statement.
func Query(text string, backslashEscapes bool) string {
	switch sqltext.FirstWord(text) {
	case "prepare":
		if span := sqltext.QueryIn(text, backslashEscapes); span.Start > 0 {
			return text[span.Start:]
		}
	case "copy":
		t := sqltext.Tokenize(text, backslashEscapes)
		if end := t.Partner(1); t.Is(1, "(") && t.Is(end+1, "to") && t.Is(end+2, "stdout") {
			return t.Between(2, end)
		}
	case "declare":
		t := sqltext.Tokenize(text, backslashEscapes)
		for i := range t.Len() {
			if t.Is(i, "for") {
				return t.Between(i+1, t.Len())
			}
		}
	}
	return ""
}
