package golden

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/catalog"
)

// Effects prints what a statement touches, where its values flow, and what it does to the session.
func Effects(s *analyze.Statement) string {
	var out strings.Builder
	if s.Opaque != "" {
		return "opaque: " + s.Opaque + "\n"
	}
	if u := s.Undefined; u != nil {
		return fmt.Sprintf("undefined: %s %s @%d\n", u.SQLState, u.Message, u.Offset)
	}
	for _, touch := range s.Touches {
		fmt.Fprintf(&out, "touches %s", touch.Label)
		if touch.Through != nil {
			fmt.Fprintf(&out, " through %s", strings.Join(touch.Through, ", "))
		}
		out.WriteString("\n")
	}
	if s.Touches == nil {
		out.WriteString("touches nothing\n")
	}
	for _, move := range s.Moves {
		fmt.Fprintf(&out, "flows %s -> %s\n", withPath(move.From.Column, move.From.Path), cmp.Or(move.Sink, withPath(move.To, move.Path)))
	}
	if s.Internal.Traits != 0 {
		fmt.Fprintf(&out, "traits %s\n", s.Internal.Traits)
	}
	return out.String()
}

func withPath(column catalog.ColumnName, path string) string {
	if path == "" {
		return column.String()
	}
	return column.String() + "." + path
}
