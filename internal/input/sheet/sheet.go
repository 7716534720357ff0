// Package sheet streams the rows of a CSV file as people and spreadsheets really save one: in UTF-8, UTF-16 or
// Windows-1252, with any line ending and separator, a title above the header, empty rows and stray spaces.
package sheet

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
)

// Column is a column to look for. Headings match in any case, and whatever their spaces and punctuation.
type Column struct {
	Name     string
	Aliases  []string
	Like     func(heading string) bool // finds further headings, or is nil
	Required bool
}

func (c Column) isLike(heading string) bool { return c.Like != nil && c.Like(heading) }

// Reader yields the rows below the header.
type Reader struct {
	source    *lines
	header    header
	narrowest int // the fewest cells of any row so far, or 0
	short     int // the line of the latest row if it has fewer cells than any before, or 0
	peeked    []outcome

	// Exported says that a program wrote the file, so that a last row which lacks cells is cut off even before a line ending.
	Exported bool
}

// outcome is what Next returns.
type outcome struct {
	row Row
	err error
}

// Row is one row that is not empty.
type Row struct {
	Line      int  // where it starts, counting from 1
	Unended   bool // the file ends with it, and without a line ending
	cells     []string
	positions map[string]int
}

// RowError is a row that cannot be cut into cells. Reading can go on after it.
type RowError struct {
	Line  int
	Cause error
}

func (e *RowError) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Cause) }

// Open reads up to the header: the first line that names every required column.
func Open(r io.Reader, columns []Column) (*Reader, error) {
	source, err := newLines(r)
	if err != nil {
		return nil, err
	}
	found, err := findHeader(source, columns)
	if err != nil {
		return nil, err
	}
	return &Reader{source: source, header: found}, nil
}

var errCutOff = errors.New("the file seems cut off: it ends within a row that has fewer cells than the others; if the row is whole, end it with a line break")

var errShortLast = errors.New("the file seems cut off: its last row has fewer cells than the header; if the row is whole, add its empty cells")

// Peek returns the sound ones of the next n rows, which Next still yields.
func (r *Reader) Peek(n int) (rows []Row) {
	for len(r.peeked) < n {
		row, err := r.read()
		r.peeked = append(r.peeked, outcome{row, err})
		if _, goesOn := errors.AsType[*RowError](err); err == nil {
			rows = append(rows, row)
		} else if !goesOn {
			break
		}
	}
	return rows
}

// Next returns the next row, or io.EOF after the last.
func (r *Reader) Next() (Row, error) {
	if len(r.peeked) == 0 {
		return r.read()
	}
	next := r.peeked[0]
	r.peeked = r.peeked[1:]
	return next.row, next.err
}

func (r *Reader) read() (Row, error) {
	for {
		line, err := r.source.next()
		if last := r.short; errors.Is(err, io.EOF) && r.Exported && last > 0 {
			r.short = 0
			return Row{}, &RowError{last, errShortLast}
		} else if err != nil {
			return Row{}, err
		}
		number, width := r.source.number, len(r.header.cells)
		cells, err := splitCells(line, r.header.separator, r.source.next)
		switch {
		case errors.Is(err, errOpenQuote), errors.Is(err, errAfterQuote):
			return Row{}, &RowError{number, err}
		case err != nil:
			return Row{}, err
		case allEmpty(cells), slices.Equal(cells, r.header.cells): // files joined end to end repeat the header
			continue
		case len(cells) > width && !allEmpty(cells[width:]):
			return Row{}, &RowError{number, fmt.Errorf("the row has %d cells and the header %d; put a value that holds %q in quotes",
				len(cells), width, r.header.separator)}
		}
		// A lost cell may be the one that ends a consent.
		lacksCells := len(cells) < width && !allEmpty(r.header.cells[len(cells):])
		if r.short = 0; lacksCells && len(cells) < cmp.Or(r.narrowest, width) {
			if r.source.unended && !r.Exported {
				return Row{}, &RowError{number, errCutOff}
			}
			r.short = number
		}
		r.narrowest = min(cmp.Or(r.narrowest, len(cells)), len(cells))
		return Row{number, r.source.unended, cells, r.header.positions}, nil
	}
}

func allEmpty(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return cell != "" })
}

// Header returns the headings.
func (r *Reader) Header() []string { return r.header.cells }

// Title returns the lines above the header.
func (r *Reader) Title() string { return r.header.title }

// GuessedLine returns the first line so far that was not UTF-8 and so was read as Windows-1252, or 0.
func (r *Reader) GuessedLine() int { return r.source.legacyLine }

// Get returns the trimmed cell of the column of that Name, or "" if the file or the row has none.
func (r Row) Get(name string) string {
	if i, found := r.positions[name]; found && i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}

// Cell returns the trimmed cell under the header's cell of that index, or "" if the row ends before it.
func (r Row) Cell(i int) string {
	if i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}
