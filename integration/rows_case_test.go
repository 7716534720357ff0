package integration

import (
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// rowsCase is a statement, and what its author says that it touches. testdata/rows/README.md gives the format.
type rowsCase struct {
	name    string
	steps   []string
	params  []string
	failure string // the SQLSTATE for the owner without a subject, if it must fail
	rowsHeading
}

// rowsHeading is what the cases under one "=" line share.
type rowsHeading struct {
	tables           []string
	needs            [][]string // for each column touched, the scopes besides all_data that cover it
	purpose, subject string
	since            int
}

func rowsDefaultHeading() rowsHeading {
	return rowsHeading{purpose: "study", subject: "ann@example.com"}
}

func rowsReadCases(t *testing.T, path string) []rowsCase {
	t.Helper()
	var cases []rowsCase
	heading := rowsDefaultHeading()
	lines := strings.Split(readFile(t, path), "\n")
	for i := 0; i < len(lines); i++ {
		switch text := lines[i]; {
		case text == "" || text[0] == '#':
		case text[0] == '=':
			heading = rowsParseHeading(t, text[1:])
		default:
			c := rowsCase{name: strconv.Itoa(i + 1), rowsHeading: heading}
			for ; i+1 < len(lines) && strings.HasPrefix(lines[i+1], " "); i++ {
				text += "\n" + lines[i+1]
			}
			if text[0] == '!' {
				c.failure, text, _ = strings.Cut(text[1:], " ")
			}
			text, params, bound := strings.Cut(text, ` \bind `)
			if bound {
				c.params = strings.Split(params, " | ")
			}
			c.steps = strings.Split(text, ` \g `)
			cases = append(cases, c)
		}
	}
	return cases
}

func rowsParseHeading(t *testing.T, text string) rowsHeading {
	t.Helper()
	heading := rowsDefaultHeading()
	heading.needs = [][]string{nil}
	for word := range strings.FieldsSeq(text) {
		switch key, value, _ := strings.Cut(word, "="); key {
		case "scope":
			heading.needs = nil
			for need := range strings.SplitSeq(value, "+") {
				heading.needs = append(heading.needs, strings.Split(need, "|"))
			}
		case "purpose":
			heading.purpose = value
		case "subject":
			heading.subject = value
		case "since":
			var err error
			heading.since, err = strconv.Atoi(value)
			check(t, err)
		default:
			heading.tables = append(heading.tables, word)
		}
	}
	return heading
}

var (
	rowsWriteWord   = regexp.MustCompile(`(?i)\b(insert|update|delete|merge)\b`)
	rowsParentheses = regexp.MustCompile(`\([^()]*\)`)
)

func (c *rowsCase) mayWrite() bool {
	return slices.ContainsFunc(c.steps, rowsWriteWord.MatchString)
}

// statements returns what to send. The simple protocol can carry parameters only by PREPARE and EXECUTE.
func (c *rowsCase) statements(proto protocol) []string {
	if proto == extended || c.params == nil {
		return c.steps
	}
	literals := slices.Clone(c.params)
	for i, param := range literals {
		if param != "NULL" {
			literals[i] = rowsLiteral(param)
		}
	}
	return []string{"PREPARE bound AS " + c.steps[0], "EXECUTE bound (" + strings.Join(literals, ", ") + ")"}
}

// rowsOrdered reports whether the outermost query has an ORDER BY.
func rowsOrdered(sql string) bool {
	for rowsParentheses.MatchString(sql) {
		sql = rowsParentheses.ReplaceAllString(sql, "")
	}
	return strings.Contains(strings.ToUpper(sql), "ORDER BY")
}

func rowsLiteral(text string) string {
	return "'" + strings.ReplaceAll(text, "'", "''") + "'"
}

func rowsArray(texts []string) string {
	literals := make([]string, len(texts))
	for i, text := range texts {
		literals[i] = rowsLiteral(text)
	}
	return "ARRAY[" + strings.Join(literals, ", ") + "]::text[]"
}
