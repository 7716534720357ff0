package importer

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/tools/txtar"

	"github.com/consentproxy/consentproxy/enforce"
)

var (
	update = flag.Bool("update", false, "write the readings into testdata/exports.txtar")
	policy = &enforce.Policy{Purposes: append(enforce.BuiltinPurposes(), enforce.Purpose{Name: "sms_offers", NeedsConsent: true})}
)

func optionsOf(t *testing.T, name, args string) Options {
	o := Options{FileName: name, Zone: time.UTC, Columns: map[string]Role{}, Statuses: map[string]Answer{}}
	flags := flag.NewFlagSet(name, flag.ContinueOnError)
	each := func(name string, take func(key, value string)) {
		flags.Func(name, "", func(text string) error {
			key, value, _ := strings.Cut(text, "=")
			take(key, value)
			return nil
		})
	}
	flags.StringVar(&o.Purpose, "purpose", "marketing", "")
	each("column", func(heading, role string) { o.Columns[heading] = Role(role) })
	each("status", func(text, answer string) { o.Statuses[text] = Answer(answer) })
	each("ignore-column", func(heading, _ string) { o.IgnoreColumns = append(o.IgnoreColumns, heading) })
	each("list-of", func(listing, _ string) { o.ListOf = Listing(listing) })
	if err := flags.Parse(strings.Fields(args)); err != nil {
		t.Fatal(err)
	}
	return o
}

// reading prints the columns that are read, the notes, and what becomes of each row.
func reading(t *testing.T, text string, o Options) string {
	var out strings.Builder
	f, err := open(strings.NewReader(text), o, policy, func(line int, problem string) { fmt.Fprintf(&out, "error on line %d: %s\n", line, problem) })
	if err != nil {
		return "error: " + err.Error() + "\n"
	}
	var read []string
	for _, column := range f.reading.Columns {
		if column.Role != notRead {
			read = append(read, column.Heading+"="+string(column.Role))
		}
	}
	fmt.Fprintln(&out, strings.Join(append([]string{strings.Join(read, ", ")}, f.reading.Notes...), "\nnote: "))
	for {
		row, err := f.next(t.Context())
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			t.Fatal(err)
		}
		fmt.Fprint(&out, row.SubjectID, map[bool]string{false: " yes", true: " no"}[row.OptOut])
		for i, moment := range []*time.Time{row.GrantedAt, row.WithdrawnAt, row.ExpiresAt} {
			if moment != nil {
				fmt.Fprintf(&out, ", %s %s", []string{"granted", "withdrawn", "expires"}[i], moment.UTC().Format(time.DateTime))
			}
		}
		fmt.Fprintln(&out)
	}
	if counted := f.finish(); counted.Neither.Count+counted.NoSubject.Count > 0 {
		fmt.Fprintf(&out, "neither on lines %v, no subject on %v\n", counted.Neither.First, counted.NoSubject.First)
	}
	return out.String()
}

func TestExports(t *testing.T) {
	const path = "testdata/exports.txtar"
	archive, err := txtar.ParseFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for i, file := range archive.Files {
		text, rest, _ := strings.Cut(string(file.Data), "=>")
		args, want, _ := strings.Cut(rest, "\n")
		got := reading(t, text, optionsOf(t, file.Name, args))
		if archive.Files[i].Data = []byte(text + "=>" + args + "\n" + got); !*update && got != want {
			t.Errorf("%s (-want +got):\n%s", file.Name, cmp.Diff(want, got))
		}
	}
	if *update {
		if err := os.WriteFile(path, txtar.Format(archive), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// Wherever a download breaks off, what is left of a row that says no is an error or still a no.
func TestCutOffRowIsNoGrant(t *testing.T) {
	for header, row := range map[string]string{
		"email,created,unsubscribed_at,tags\n": "fay@example.com,2023-01-02,2024-02-03 09:00:00,vip",
		"name,status,email\n":                  "Fay,unsubscribed,fay@example.com",
		"email,name,opt_in\n":                  "fay@example.com,Fay,false",
	} {
		for end := 1; end < len(row); end++ {
			if got := reading(t, header+row[:end], optionsOf(t, "list.csv", "")); strings.Contains(got, " yes") && !strings.Contains(got, "error") &&
				!strings.Contains(got, "counts as a yes") {
				t.Errorf("%q is read as:\n%s", row[:end], got)
			}
		}
	}
}

// The first rows only suggest what a column is.
func TestNoBeyondTheSampleIsNotPassedOver(t *testing.T) {
	text := "email,segment\n" + strings.Repeat("ann@example.com,\n", sampleRows) + "bob@example.com,Unsubscribed\n"
	if got := reading(t, text, optionsOf(t, "list.csv", "")); strings.Contains(got, "bob@") || !strings.Contains(got, `line 1002: segment: "Unsubscribed" looks like a no`) {
		t.Errorf("the reading ends in %s", got[len(got)-200:])
	}
}
