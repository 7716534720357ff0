package proxy

import (
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/rewrite"
	"github.com/consentproxy/consentproxy/internal/sqltext"
	"github.com/consentproxy/consentproxy/internal/traits"
	"github.com/consentproxy/consentproxy/wire"
)

// place says where a statement lies in the text that the client sent.
type place struct {
	text  string
	start int
}

func placeOf(src *source) place { return place{text: src.SQL} }

// position converts a byte offset in the statement to the position that an error reports.
func (p place) position(offset int) int32 {
	return int32(utf8.RuneCountInString(p.text[:min(p.start+offset, len(p.text))])) + 1
}

// offsetOf converts a reported position to a byte offset.
func offsetOf(text string, position int32) int {
	for offset := range text {
		if position--; position <= 0 {
			return offset
		}
	}
	return len(text)
}

// reply returns how to relay the answer to a text that was sent for an execution's, or nil if untouched.
func (s *session) reply(e *execution, at place, edited *rewrite.Result) *wire.Reply {
	copies := e.statement.Internal.Traits.Has(traits.CopiesIn) ||
		(e.statement.Internal.Snapshot == nil || e.statement.Internal.Syntax || e.executes != nil || e.statement.Internal.Limit != nil) && e.mayCopy()
	if edited == nil && e.decision.Internal == nil && at.start == 0 {
		return &wire.Reply{MayCopyIn: copies}
	}
	moved := func(position int32) int32 {
		if position == 0 {
			return 0
		}
		if edited == nil {
			return at.position(offsetOf(at.text[at.start:], position))
		}
		return at.position(edited.Origin(offsetOf(edited.Text, position)))
	}
	scrub, encoding := s.scrubber(e.claim), s.encodingNamed(s.state.encoding)
	return &wire.Reply{
		MayCopyIn: copies,
		Error: func(response *pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
			if response.Code == "42704" && strings.Contains(response.Message, rewrite.WriteRefused) && e.decision.Internal != nil && e.statement.Touches != nil {
				return encoded(s.deny(e, enforce.WriteRefused(e.claim, e.decision.Purpose, e.statement)), encoding)
			}
			if filter := e.decision.Internal; filter != nil && filter.ReadsConsents && missesStore(response) {
				return encoded(s.deny(e, enforce.StoreDown(e.decision.Purpose, e.statement)), encoding)
			}
			response.Position = moved(response.Position)
			return scrub(response)
		},
		Notice: func(notice *pgproto3.NoticeResponse) *pgproto3.NoticeResponse {
			notice.Position = moved(notice.Position)
			return notice
		},
	}
}

var storeObject = regexp.MustCompile(`"consent\.active"|schema "?consent\b|consent\.active_rows\(|for function active_rows$|for view active$`)

// missesStore reports whether an error says that the filter could not read the consents.
func missesStore(response *pgproto3.ErrorResponse) bool {
	return (strings.HasPrefix(response.Code, "42") || response.Code == "3F000") && storeObject.MatchString(response.Message)
}

// mayCopy reports whether a statement that was not analysed might be COPY FROM STDIN.
func (e *execution) mayCopy() bool {
	text := e.source.SQL
	if e.executes != nil {
		text = e.executes.source.SQL
	}
	return text == "" || e.source.unreadable != nil || sqltext.Mentions(text, e.source.BackslashEscapes, "copy")
}
