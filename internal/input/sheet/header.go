package sheet

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"
)

// titleLines is how far down the header is looked for.
const titleLines = 50

// header is one line, taken as the header.
type header struct {
	line      int
	title     string // the lines above
	separator string
	cells     []string
	positions map[string]int // by Column.Name
	missing   []string       // required columns
	ambiguity error
}

// beats also counts cells, since a whole line such as "Email;Address" can pass for one heading.
func (h header) beats(other header) bool {
	return len(h.positions) > 0 && cmp.Or(len(h.positions)-len(other.positions), len(h.cells)-len(other.cells)) > 0
}

func findHeader(source *lines, columns []Column) (header, error) {
	separators := []string{",", ";", "\t", "|"}
	var closest header
	var title strings.Builder
	for source.number < titleLines {
		line, err := source.next()
		if errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return header{}, err
		}
		if declared, ok := strings.CutPrefix(strings.ToLower(strings.Trim(line, `" `)), "sep="); ok && declared != "" {
			separators = slices.Insert(separators, 0, declared[:1])
			continue
		}
		var best header
		for _, separator := range separators {
			cells, err := splitCells(line, separator, func() (string, error) { return "", io.EOF })
			if candidate := match(cells, columns); err == nil && candidate.beats(best) {
				best = candidate
				best.line, best.separator = source.number, separator
			}
		}
		if best.line > 0 && len(best.missing) == 0 {
			best.title = title.String()
			return best, best.ambiguity
		}
		title.WriteString(line + "\n")
		if len(best.positions) > len(closest.positions) {
			closest = best
		}
	}
	if closest.line > 0 {
		return header{}, &MissingError{closest.line, closest.missing}
	}
	return header{}, &MissingError{0, match(nil, columns).missing}
}

// MissingError says that no line names every required column.
type MissingError struct {
	Line    int // that names the most, or 0
	Columns []string
}

func (e *MissingError) Error() string {
	if e.Line == 0 {
		return "found no header; the first row must name the columns " + strings.Join(e.Columns, ", ")
	}
	return fmt.Sprintf("the header on line %d has no column %s; rename the column that holds it", e.Line, strings.Join(e.Columns, " and no column "))
}

// match finds each column among cells. A column's own name wins over its aliases.
func match(cells []string, columns []Column) header {
	h := header{cells: cells, positions: map[string]int{}}
	named := func(names ...string) (positions []int) {
		for i, cell := range cells {
			folded := fold(cell)
			if slices.ContainsFunc(names, func(name string) bool { return fold(name) == folded }) {
				positions = append(positions, i)
			}
		}
		return positions
	}
	for _, column := range columns {
		found := named(column.Name)
		if found == nil {
			found = named(column.Aliases...)
		}
		if i := slices.IndexFunc(cells, column.isLike); found == nil && i >= 0 {
			found = []int{i}
		}
		if len(found) > 1 {
			h.ambiguity = fmt.Errorf("the columns %q and %q could both be %s; give that name to one of them only",
				cells[found[0]], cells[found[1]], column.Name)
		}
		if found != nil {
			h.positions[column.Name] = found[0]
		} else if column.Required {
			h.missing = append(h.missing, column.Name)
		}
	}
	return h
}

// fold keeps what all spellings of a heading share: its letters and digits.
func fold(heading string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsLetter(c) || unicode.IsDigit(c) {
			return unicode.ToLower(c)
		}
		return -1
	}, heading)
}
