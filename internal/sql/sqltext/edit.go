package sqltext

import (
	"errors"
	"sort"
	"strings"
)

// errOverlap is returned for edits that cross each other.
var errOverlap = errors.New("edits overlap")

// Edit replaces a span by Before, the span's own text unless Drop is set, and After.
// Edits nest like brackets; of two with the same span, the later one is the outer one.
type Edit struct {
	Span
	Before, After string
	Drop          bool
}

// Edited is a text after editing, with the way back to the original's offsets.
type Edited struct {
	Text   string
	pieces []piece
	// earlier is the edit whose text this one has edited, or nil.
	earlier *Edited

	// In place of the pieces, for a text that was filled into a template:
	template         *Template
	original         string
	backslashEscapes bool
}

// piece is a run of the edited text that starts at offset and stands for the original at origin.
type piece struct {
	offset, origin int
	copied         bool
}

// Apply makes the edits that lie within a span of text, and returns that span.
func Apply(text string, within Span, edits []Edit) (*Edited, error) {
	var ordered []Edit
	for i := len(edits) - 1; i >= 0; i-- {
		if edits[i].Start >= within.Start && edits[i].End <= within.End {
			ordered = append(ordered, edits[i])
		}
	}
	sort.SliceStable(ordered, func(i, j int) bool {
		if ordered[i].Start != ordered[j].Start {
			return ordered[i].Start < ordered[j].Start
		}
		return ordered[i].End > ordered[j].End
	})
	e := editor{text: text, edits: ordered}
	if !e.span(within) {
		return nil, errOverlap
	}
	return &Edited{Text: e.out.String(), pieces: e.pieces}, nil
}

type editor struct {
	text   string
	edits  []Edit
	out    strings.Builder
	pieces []piece
}

func (e *editor) write(text string, origin int, copied bool) {
	if text != "" {
		e.pieces = append(e.pieces, piece{e.out.Len(), origin, copied})
		e.out.WriteString(text)
	}
}

func (e *editor) span(s Span) bool {
	at := s.Start
	for len(e.edits) > 0 && e.edits[0].Start < s.End {
		edit := e.edits[0]
		e.edits = e.edits[1:]
		if edit.Start < at || edit.End > s.End {
			return false
		}
		e.write(e.text[at:edit.Start], at, true)
		e.write(edit.Before, edit.Start, false)
		if !edit.Drop && !e.span(edit.Span) {
			return false
		}
		e.write(edit.After, edit.Start, false)
		at = edit.End
	}
	e.write(e.text[at:s.End], at, true)
	return true
}

// Origin maps an offset in the edited text to the original. Added text maps to what it was added to.
func (e *Edited) Origin(offset int) int {
	if offset = e.ownOrigin(offset); e.earlier != nil {
		return e.earlier.Origin(offset)
	}
	return offset
}

// After returns the same edit, with a way back that goes on through an earlier one, which may be nil.
func (e *Edited) After(earlier *Edited) *Edited {
	return &Edited{Text: e.Text, pieces: e.pieces, earlier: earlier}
}

// Added returns the spans of the text that the edit has added, in order.
func (e *Edited) Added() (spans []Span) {
	for i, p := range e.pieces {
		if !p.copied {
			if spans = append(spans, Span{p.offset, len(e.Text)}); i+1 < len(e.pieces) {
				spans[len(spans)-1].End = e.pieces[i+1].offset
			}
		}
	}
	return spans
}

// AnyContains reports whether an offset lies in one of some spans, which are in order.
func AnyContains(spans []Span, offset int) bool {
	i := sort.Search(len(spans), func(i int) bool { return spans[i].End > offset })
	return i < len(spans) && spans[i].Start <= offset
}

func (e *Edited) ownOrigin(offset int) int {
	if t := e.template; t != nil {
		offset = t.edited.Origin(translate(offset, e.Text, t.edited.Text, e.backslashEscapes))
		return translate(offset, t.marked, e.original, e.backslashEscapes)
	}
	i := sort.Search(len(e.pieces), func(i int) bool { return e.pieces[i].offset > offset }) - 1
	if i < 0 {
		return 0
	}
	if p := e.pieces[i]; p.copied {
		return p.origin + offset - p.offset
	}
	return e.pieces[i].origin
}

// Size returns the bytes that it holds.
func (e *Edited) Size() int {
	if e == nil {
		return 0
	}
	return len(e.Text) + 24*cap(e.pieces) + e.earlier.Size()
}
