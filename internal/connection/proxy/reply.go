package proxy

import (
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/sql/rewrite"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
	"github.com/consentproxy/consentproxy/internal/sql/traits"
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

// answer edits the errors and notices of a text that is not the client's. It is used on the goroutine
// that reads the server.
type answer struct {
	reply    wire.Reply
	onError  errorHook
	onNotice func(*pgproto3.NoticeResponse) *pgproto3.NoticeResponse

	session   *session
	execution *execution
	at        place
	edited    *rewrite.Result
	scrub     errorHook
	encoding  encoding
}

// reply returns how to relay the answer to a text that was sent for an execution's.
func (s *session) reply(e *execution, at place, edited *rewrite.Result) *wire.Reply {
	var a *answer
	if r := e.source.room; r != nil && e == &r.execution && e.routine() {
		a = &r.answer
	} else {
		a = new(answer)
	}
	facts := &e.statement.Internal
	a.reply = wire.Reply{MayCopyIn: facts.Traits.Has(traits.CopiesIn) ||
		(facts.Snapshot == nil || facts.Syntax || e.executes != nil || facts.Limit != nil) && e.mayCopy()}
	if edited == nil && e.decision.Internal == nil && at.start == 0 {
		return &a.reply
	}
	a.session, a.execution, a.at, a.edited, a.scrub, a.encoding = s, e, at, edited, s.scrub, s.encodingNamed(s.state.encoding)
	if a.scrub == nil || e.epoch != s.epoch {
		a.scrub = s.scrubber(e.claim)
	}
	if a.onError == nil {
		a.onError, a.onNotice = a.editError, a.editNotice
	}
	a.reply.Error, a.reply.Notice = a.onError, a.onNotice
	return &a.reply
}

func (a *answer) editError(response *pgproto3.ErrorResponse) *pgproto3.ErrorResponse {
	s, e := a.session, a.execution
	raises := func(name string) bool { return response.Code == "42704" && strings.Contains(response.Message, name) }
	switch filter := e.decision.Internal; {
	case filter == nil:
	case raises(rewrite.WriteRefused) && e.statement.Touches != nil:
		return encoded(s.deny(e, writeRefused(e)), a.encoding)
	case raises(rewrite.ConsentRefused) && e.gate != nil:
		return encoded(s.stoppedAtGate(e), a.encoding)
	case (filter.ReadsConsents || e.gate != nil) && missesStore(response):
		return encoded(s.deny(e, storeDown(e)), a.encoding)
	}
	response.Position = a.moved(response.Position)
	return a.scrub(response)
}

var textSearchFiles = []string{"tsquery.c", "tsquery_cleanup.c", "ts_parse.c"}

func (a *answer) editNotice(notice *pgproto3.NoticeResponse) *pgproto3.NoticeResponse {
	// Text search remarks on a query without words each time that it reads it, as it may do for a hidden row.
	if filter := a.execution.decision.Internal; filter != nil && filter.Filters && slices.Contains(textSearchFiles, notice.File) {
		return nil
	}
	notice.Position = a.moved(notice.Position)
	return notice
}

func (a *answer) moved(position int32) int32 {
	switch {
	case position == 0:
		return 0
	case a.edited == nil:
		return a.at.position(offsetOf(a.at.text[a.at.start:], position))
	}
	return a.at.position(a.edited.Origin(offsetOf(a.edited.Text, position)))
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
