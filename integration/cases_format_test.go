package integration

import (
	"fmt"
	"maps"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// sqlCase is a few statements on one connection. testdata/cases/README.md gives the format.
type sqlCase struct {
	name  string
	steps []step
	caseOptions
}

type caseOptions struct {
	login      login
	autocommit bool // run as written, not inside a transaction that is rolled back
	since      int  // the first major version of PostgreSQL that can run it
}

type step struct {
	line     int
	outcomes []string // any one of them
	sql      string
	rows     []string // nil unless the case spells them out
}

var stepLine = regexp.MustCompile(`^([a-z_]+(?:\|\w+)*|[0-9][0-9A-Z]{4}|P000[0-9]): (.*)$`)

func readCases(t *testing.T, path string) []*sqlCase {
	t.Helper()
	var (
		cases    []*sqlCase
		defaults caseOptions
		open     *sqlCase // the named case that the next step belongs to
		last     *step
	)
	for i, text := range strings.Split(readFile(t, path), "\n") {
		var err error
		match := stepLine.FindStringSubmatch(text)
		switch {
		case strings.HasPrefix(text, "#"):
		case text == "":
			open, last = nil, nil
		case strings.HasPrefix(text, "@"):
			defaults, err = caseOptions{}.with(text[1:])
		case strings.HasPrefix(text, "= "):
			name, options, _ := strings.Cut(text[2:], " @")
			open = &sqlCase{name: name}
			open.caseOptions, err = defaults.with(options)
			cases = append(cases, open)
		case match != nil:
			owner := open
			if owner == nil {
				owner = &sqlCase{name: fmt.Sprintf("line %d", i+1), caseOptions: defaults}
				cases = append(cases, owner)
			}
			owner.steps = append(owner.steps, step{line: i + 1, outcomes: strings.Split(match[1], "|"), sql: match[2]})
			last = &owner.steps[len(owner.steps)-1]
		case last != nil && strings.HasPrefix(text, "-> "):
			last.rows = append(last.rows, text[3:])
		case last != nil && strings.HasPrefix(text, "  "):
			last.sql += "\n" + text
		default:
			err = fmt.Errorf("cannot read %q", text)
		}
		if err != nil {
			t.Fatalf("%s:%d: %v", path, i+1, err)
		}
	}
	return cases
}

func (o caseOptions) with(text string) (_ caseOptions, err error) {
	params := map[string]string{}
	maps.Copy(params, o.login.params)
	o.login.params = params
	for option := range strings.FieldsSeq(text) {
		switch key, value, hasValue := strings.Cut(option, "="); {
		case option == "autocommit":
			o.autocommit = true
		case !hasValue:
			return o, fmt.Errorf("unknown option %q", option)
		case key == "user":
			o.login.user = value
		case key == "purpose":
			o.login.purpose = value
		case key == "subject":
			o.login.subject = value
		case key == "since":
			if o.since, err = strconv.Atoi(value); err != nil {
				return o, err
			}
		default:
			params[key] = value
		}
	}
	return o, nil
}

var sqlStateForm = regexp.MustCompile(`^[0-9A-Z]{5}$`)

// forwarded reports whether the step must get PostgreSQL's own answer.
func (s *step) forwarded() bool {
	return s.outcomes[0] == "ok" || s.outcomes[0] == "runs" || sqlStateForm.MatchString(s.outcomes[0])
}

func (s *step) succeeds() bool {
	return s.outcomes[0] == "ok" || s.outcomes[0] == "runs"
}
