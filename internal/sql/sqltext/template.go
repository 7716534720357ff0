package sqltext

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
)

// markers spell a constant of each class from a series and an index, at a fixed length.
var markers = map[byte]string{
	int4Class: "%d%07d", int8Class: "%d00000%07d", numericClass: "%d.%07d", fractionClass: ".%d%07d",
	stringClass: "'%d%07d'", escapeClass: "E'%d%07d'", dollarClass: "$$%d%07d$$", commentClass: "/*%d%07d*/",
}

// Template is an edit that fits every text of one shape.
type Template struct {
	key    []byte // of that shape
	marked string // one such text
	edited *Edited
	holes  []hole
}

// hole is where the edited text repeats a constant.
type hole struct {
	Span
	constant int
}

// NewTemplate edits two texts that are like the given one, but for markers in place of the constants that
// are not pinned. The results differ where the edit has put those constants. It returns nil if they differ
// anywhere else, or if edit does.
func NewTemplate(text string, backslashEscapes bool, pinned []int, edit func(marked string) *Edited) *Template {
	var shape Shape
	shape.Read(text, backslashEscapes)
	var marked [2]string
	var edited [2]*Edited
	var results [2]Shape
	var indexes [2]map[string]int
	for series := range marked {
		marked[series], indexes[series] = mark(text, shape.Constants, pinned, series+1)
		if edited[series] = edit(marked[series]); edited[series] == nil {
			return nil
		}
		results[series].Read(edited[series].Text, backslashEscapes)
	}
	if !bytes.Equal(results[0].Key, results[1].Key) {
		return nil
	}
	t := &Template{key: shape.Key, marked: marked[0], edited: edited[0]}
	for i, at := range results[0].Constants {
		other := results[1].Constants[i]
		first, second := edited[0].Text[at.Start:at.End], edited[1].Text[other.Start:other.End]
		if first == second {
			continue
		}
		constant, isMarker := indexes[0][first]
		if twin, found := indexes[1][second]; !isMarker || !found || twin != constant {
			return nil
		}
		t.holes = append(t.holes, hole{at.Span, constant})
	}
	return t
}

func mark(text string, constants []Constant, pinned []int, series int) (string, map[string]int) {
	var out strings.Builder
	indexes, copied := map[string]int{}, 0
	for i, c := range constants {
		if _, isPinned := slices.BinarySearch(pinned, i); !isPinned {
			marker := fmt.Sprintf(markers[c.class], series, i)
			out.WriteString(text[copied:c.Start])
			out.WriteString(marker)
			indexes[marker], copied = i, c.End
		}
	}
	return out.String() + text[copied:], indexes
}

// Fill appends the edited form of a text, whose shape has been read and not pinned. It reports false for
// a text of another shape.
func (t *Template) Fill(out []byte, text string, shape *Shape) ([]byte, bool) {
	if !bytes.Equal(shape.Key, t.key) {
		return out, false
	}
	copied := 0
	for _, h := range t.holes {
		constant := shape.Constants[h.constant]
		out = append(append(out, t.edited.Text[copied:h.Start]...), text[constant.Start:constant.End]...)
		copied = h.End
	}
	return append(out, t.edited.Text[copied:]...), true
}

// Edited joins what Fill has made of a text to the way back.
func (t *Template) Edited(filled, text string, backslashEscapes bool) Edited {
	return Edited{Text: filled, template: t, original: text, backslashEscapes: backslashEscapes}
}

// Size returns the bytes that it holds.
func (t *Template) Size() int { return len(t.key) + len(t.marked) + t.edited.Size() + 24*len(t.holes) }

// translate maps an offset between two texts of one shape. Within constants that differ, it keeps its
// distance from their start as far as it can.
func translate(offset int, from, to string, backslashEscapes bool) int {
	var source, target Shape
	source.Read(from, backslashEscapes)
	target.Read(to, backslashEscapes)
	shift := 0
	for i, c := range source.Constants[:min(len(source.Constants), len(target.Constants))] {
		if offset < c.End {
			return min(offset+shift, target.Constants[i].End-1)
		}
		shift = target.Constants[i].End - c.End
	}
	return offset + shift
}
