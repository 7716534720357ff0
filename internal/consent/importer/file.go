package importer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/input/sheet"
)

// Reading is what a file says, before it is compared with the store.
type Reading struct {
	Columns     []Column    `json:"columns"`
	Rows        int64       `json:"rows"`
	Grants      int64       `json:"grant_rows"`
	Nos         int64       `json:"withdrawal_rows"`
	Neither     store.Lines `json:"neither"`
	NoSubject   store.Lines `json:"no_subject"` // contacts without an address
	Purposes    []string    `json:"purposes"`
	Notes       []string    `json:"notes"`
	GuessedLine int         `json:"windows_1252_line,omitempty"` // the first that was not UTF-8
}

// Column says how one was read.
type Column struct {
	Heading string `json:"heading"`
	Role    Role   `json:"read_as"`
}

// file yields the grants and withdrawals of a CSV file, and counts them.
type file struct {
	sheet     *sheet.Reader
	converter converter
	problem   func(line int, problem string)
	reading   Reading
}

func open(r io.Reader, o Options, policy *enforce.Policy, problem func(line int, problem string)) (*file, error) {
	known, err := statuses(o.Statuses)
	if err != nil {
		return nil, err
	}
	reader, err := openSheet(r, o)
	if err != nil {
		return nil, err
	}
	l, err := newLayout(o, policy.PurposeNames(), reader.Header(), reader.Peek(sampleRows))
	if err != nil {
		return nil, err
	}
	hasHeading := func(text string) bool { return len(l.where(func(c *column) bool { return c.text == text })) > 0 }
	c := converter{
		cells:  cellReader{calendar{cmp.Or(o.DateOrder, l.dateOrder()), o.Zone}, known, topicOf(words(o.Purpose)), hasHeading("token") && hasHeading("surname")},
		layout: l, policy: policy, purposes: map[string]string{}, allNo: o.ListOf == Unsubscribed,
	}
	if o.ListOf == "" {
		if c.listed, err = listedAs(o.FileName, reader.Title(), l); err != nil {
			return nil, err
		}
	}
	f := &file{sheet: reader, converter: c, problem: problem}
	f.describe(o)
	return f, nil
}

func openSheet(r io.Reader, o Options) (*sheet.Reader, error) {
	like := func(role Role, fits func(heading string) bool) func(string) bool {
		return func(heading string) bool {
			for given, as := range o.Columns {
				if as == role && fold(given) == fold(heading) {
					return true
				}
			}
			return fits(heading)
		}
	}
	reader, err := sheet.Open(r, []sheet.Column{
		{Name: string(subjectID), Required: true, Like: like(subjectID, couldNameSubject)},
		{Name: string(purposeName), Required: o.Purpose == "", Like: like(purposeName, func(heading string) bool { return isAlias(heading, purposeName) })},
	})
	if missing, ok := errors.AsType[*sheet.MissingError](err); ok && slices.Contains(missing.Columns, string(subjectID)) {
		return nil, fmt.Errorf("%w, or name the column that says whom a row is about with --column HEADING=subject_id", err)
	} else if ok {
		return nil, fmt.Errorf("%w, or add --purpose if all rows are for one", err)
	} else if err != nil {
		return nil, err
	}
	reader.Exported = o.Purpose != ""
	return reader, nil
}

func (f *file) describe(o Options) {
	l := f.converter.layout
	f.reading = Reading{Notes: append([]string{}, l.notes...), Neither: store.Lines{First: []int64{}}, NoSubject: store.Lines{First: []int64{}}}
	for _, c := range l.columns {
		if c.text != "" || !c.holds.isEmpty() {
			f.reading.Columns = append(f.reading.Columns, Column{c.heading, either(c.ignored, notRead, c.role)})
		}
	}
	note := func(text string) { f.reading.Notes = append(f.reading.Notes, text) }
	switch {
	case f.converter.listed == No:
		note("By its name the file lists those who have said no, so a row without a plain yes is a withdrawal.")
	case f.converter.listed == Neither:
		note("By its name the file lists those who have not said yes, so a row without a plain yes is left out.")
	case o.Purpose != "" && o.ListOf == "" && !l.has(Role.decides) && !l.has(func(r Role) bool { return r == grantedAt || r == optInDate || r == confirmedAt }):
		note("Warning: no column says who consents, so being in the file counts as a yes.")
	}
}

// next returns io.EOF after the last row.
func (f *file) next(ctx context.Context) (store.ImportRow, error) {
	for ctx.Err() == nil {
		row, err := f.sheet.Next()
		if bad, ok := errors.AsType[*sheet.RowError](err); ok {
			f.problem(bad.Line, bad.Cause.Error())
			continue
		} else if err != nil {
			return store.ImportRow{}, err
		}
		f.reading.Rows++
		converted, answer, wrong := f.converter.convert(row)
		if f.endsInAddress(row) {
			wrong.add(errors.New("the file seems cut off within its last address; if the row is whole, end it with a line break"))
		}
		for _, err := range wrong {
			f.problem(row.Line, err.Error())
		}
		switch {
		case wrong != nil:
		case converted.SubjectID == "":
			f.reading.NoSubject.Add(row.Line)
		case answer == Neither:
			f.reading.Neither.Add(row.Line)
		case answer == No:
			f.reading.Nos++
			return converted, nil
		default:
			f.reading.Grants++
			return converted, nil
		}
	}
	return store.ImportRow{}, ctx.Err()
}

var wholeAddress = regexp.MustCompile(`@.+\.\pL{2,}$`)

// endsInAddress reports whether the file breaks off in a last column of e-mail addresses.
func (f *file) endsInAddress(row sheet.Row) bool {
	if !row.Unended || !f.sheet.Exported {
		return false
	}
	subject := f.converter.layout.first(subjectID)
	cell := row.Cell(subject.position)
	return subject.position == len(f.sheet.Header())-1 && subject.holds.addresses && cell != "" && !wholeAddress.MatchString(cell)
}

func (f *file) finish() Reading {
	f.reading.Purposes = append([]string{}, slices.Compact(slices.Sorted(maps.Values(f.converter.purposes)))...)
	f.reading.GuessedLine = f.sheet.GuessedLine()
	return f.reading
}
