package integration

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// rowsTranscript is all that a client learns from a case.
type rowsTranscript struct {
	Answers []rowsAnswer
	Notices []string
	Failure rowsFailure
	Changes []string // the rows of any table that came or went
	aside   []string // what may differ, but must hold no poison: an error's other fields, and rows before it
}

// outcome is like outcomeOf.
func (heard rowsTranscript) outcome() string {
	for _, field := range heard.aside {
		if match := denialDetail.FindStringSubmatch(field); match != nil {
			return match[1]
		}
	}
	return cmp.Or(heard.Failure.Code, "ok")
}

// rowsUserOID matches the OID of a user-defined type, which differs between servers. Built-in ones have four digits at most.
var rowsUserOID = regexp.MustCompile(`\b\d{5,}\b`)

func (heard rowsTranscript) answersWithoutUserOIDs() (answers []string) {
	for _, a := range heard.Answers {
		answers = append(answers, fmt.Sprintln(rowsUserOID.ReplaceAllString(fmt.Sprint(a.Parameters, a.Columns), "user-defined"), a.Rows, a.Tag))
	}
	return answers
}

type rowsAnswer struct {
	Parameters []uint32
	Columns    []string
	Rows       []string
	Tag        string
}

type rowsFailure struct {
	Code, Message string
	Position      int32
}

// rowsSession speaks the protocol itself, because it must see descriptions and COPY data as well as rows.
// Its first error of transport or set-up is kept, and makes later calls do nothing.
type rowsSession struct {
	conn     *pgconn.PgConn
	settings string // the SET statements in force
	err      error
}

// send runs one query string and adds the answers to the transcript.
func (s *rowsSession) send(into *rowsTranscript, proto protocol, sql string, params []string) {
	if s.err != nil {
		return
	}
	front := s.conn.Frontend()
	if proto == simple {
		front.SendQuery(&pgproto3.Query{String: sql})
	} else {
		values := textValues(params)
		for i, param := range params {
			if param == "NULL" {
				values[i] = nil
			}
		}
		front.SendParse(&pgproto3.Parse{Query: sql})
		front.SendDescribe(&pgproto3.Describe{ObjectType: 'S'})
		front.SendBind(&pgproto3.Bind{Parameters: values})
		front.SendDescribe(&pgproto3.Describe{ObjectType: 'P'})
		front.SendExecute(&pgproto3.Execute{})
		front.SendSync(&pgproto3.Sync{})
	}
	if s.err = s.conn.Conn().SetDeadline(time.Now().Add(patience)); s.err != nil {
		return
	}
	if s.err = front.Flush(); s.err == nil {
		s.err = s.receive(into)
	}
}

func (s *rowsSession) receive(into *rowsTranscript) error {
	var answer rowsAnswer
	for {
		message, err := s.conn.ReceiveMessage(context.Background())
		if err != nil {
			return err
		}
		switch m := message.(type) {
		case *pgproto3.ParameterDescription:
			answer.Parameters = slices.Clone(m.ParameterOIDs)
		case *pgproto3.RowDescription:
			for _, f := range m.Fields {
				answer.Columns = append(answer.Columns, fmt.Sprintf("%s type %d(%d)", f.Name, f.DataTypeOID, f.TypeModifier))
			}
		case *pgproto3.CopyOutResponse:
			answer.Columns = append(answer.Columns, fmt.Sprint("copy formats ", m.ColumnFormatCodes))
		case *pgproto3.DataRow:
			answer.Rows = append(answer.Rows, rowsJoin(m.Values))
		case *pgproto3.CopyData:
			answer.Rows = append(answer.Rows, string(m.Data))
		case *pgproto3.CommandComplete:
			answer.Tag = string(m.CommandTag)
			into.Answers = append(into.Answers, answer)
			answer = rowsAnswer{}
		case *pgproto3.NoticeResponse:
			into.Notices = append(into.Notices, m.Message)
		case *pgproto3.ErrorResponse:
			into.Failure = rowsFailure{m.Code, m.Message, m.Position}
			into.aside = append(append(into.aside, answer.Rows...), m.Detail, m.Hint, m.Where, m.InternalQuery)
		case *pgproto3.ReadyForQuery:
			return nil
		}
	}
}

func rowsJoin(values [][]byte) string {
	texts := make([]string, len(values))
	for i, value := range values {
		if texts[i] = string(value); value == nil {
			texts[i] = "∅"
		}
	}
	return strings.Join(texts, "|")
}

// must runs a query string that is not under test, and returns the rows of its last statement.
func (s *rowsSession) must(sql string) []string {
	var heard rowsTranscript
	s.send(&heard, simple, sql, nil)
	if s.err == nil && heard.Failure.Code != "" {
		s.err = fmt.Errorf("%s: %v", sql, heard.Failure)
	}
	if s.err != nil {
		return nil
	}
	return heard.Answers[len(heard.Answers)-1].Rows
}

func (s *rowsSession) set(settings string) {
	if settings != s.settings {
		s.must("RESET ALL;" + settings)
		s.settings = settings
	}
}

// play sends a case's statements until one fails.
func (s *rowsSession) play(c *rowsCase, proto protocol) rowsTranscript {
	var heard rowsTranscript
	for _, sql := range c.statements(proto) {
		if s.send(&heard, proto, sql, c.params); heard.Failure.Code != "" {
			break
		}
	}
	if len(c.steps) > 1 || !rowsOrdered(c.steps[0]) {
		for _, answer := range heard.Answers {
			slices.Sort(answer.Rows)
		}
	}
	return heard
}

// forget drops a case's prepared statements, which outlive a rollback.
func (s *rowsSession) forget(c *rowsCase, proto protocol) {
	if strings.HasPrefix(c.statements(proto)[0], "PREPARE") {
		s.must("DEALLOCATE ALL")
	}
}

func rowsChanges(before, after []string) []string {
	surplus := map[string]int{}
	for _, row := range before {
		surplus[row]--
	}
	for _, row := range after {
		surplus[row]++
	}
	var changes []string
	for row, n := range surplus {
		if n != 0 {
			changes = append(changes, fmt.Sprintf("%+d %s", n, row))
		}
	}
	slices.Sort(changes)
	return changes
}
