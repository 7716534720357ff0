// Package sheet streams the rows of a CSV file as people and spreadsheets really save one: in UTF-8, UTF-16 or
// Windows-1252, with any line ending and separator, a title above the header, empty rows and stray spaces.
package sheet

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
)

// Column is a column to look for. Headings match in any case, and whatever their spaces and punctuation.
type Column struct {
	Name     string
	Aliases  []string
	Required bool
}

// Reader yields the rows below the header.
type Reader struct {
	source    *lines
	header    header
	narrowest int // the fewest cells of any row so far, or 0
}

// Row is one row that is not empty.
type Row struct {
	Line      int // where it starts, counting from 1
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

// Next returns the next row, or io.EOF after the last.
func (r *Reader) Next() (Row, error) {
	for {
		line, err := r.source.next()
		if err != nil {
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
		case r.source.unended && len(cells) < min(r.narrowest, width) && !allEmpty(r.header.cells[len(cells):]):
			return Row{}, &RowError{number, errCutOff} // a lost cell may be the one that ends a consent
		}
		r.narrowest = min(cmp.Or(r.narrowest, len(cells)), len(cells))
		return Row{number, cells, r.header.positions}, nil
	}
}

func allEmpty(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return cell != "" })
}

// Has reports whether the header has the column of that Name.
func (r *Reader) Has(name string) bool {
	_, found := r.header.positions[name]
	return found
}

// Unknown returns the headings that matched no column.
func (r *Reader) Unknown() []string {
	known := slices.Collect(maps.Values(r.header.positions))
	var headings []string
	for i, cell := range r.header.cells {
		if cell != "" && !slices.Contains(known, i) {
			headings = append(headings, cell)
		}
	}
	return headings
}

// GuessedLine returns the first line so far that was not UTF-8 and so was read as Windows-1252, or 0.
func (r *Reader) GuessedLine() int { return r.source.legacyLine }

// Get returns the trimmed cell of the column of that Name, or "" if the file or the row has none.
func (r Row) Get(name string) string {
	if i, found := r.positions[name]; found && i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}
