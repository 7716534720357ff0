package wire

import (
	"bytes"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgproto3"
)

// maxFieldBytes bounds each field of an error or notice that a callback sees.
// The server quotes values in them, so a client could make one a gigabyte long.
const maxFieldBytes = 256 << 10

func (a *answer) relayError(size int) error {
	c := a.conn
	start, err := c.fromServer.peek(min(size, readBufferSize))
	if err != nil {
		return err
	}
	final := isFatal(start)
	hook := a.op.onError
	if final && bytes.HasPrefix(reportField(start, 'C'), []byte("57P")) {
		hook = nil
	}
	if !final && a.op.kind == 0 {
		return unexpectedReply('E')
	}
	if string(reportField(start, 'C')) == codeCanceled {
		c.serverCancels.Add(1)
	}

	var edited *pgproto3.ErrorResponse
	if hook != nil {
		if edited, err = c.editError(size, hook, final); err != nil {
			return err
		}
	}
	if !final {
		a.endCopyIn()
		if a.op.endsInReady() {
			a.failed = true
		} else {
			a.settle(Failed, 0)
		}
	}
	switch {
	case hook == nil:
		err = a.pass(size, false)
	case edited != nil:
		err = c.toClient.message(edited)
	}
	if err == nil && final {
		return errClosed
	}
	return err
}

func (c *Conn) editError(size int, hook errorHook, final bool) (*pgproto3.ErrorResponse, error) {
	report, err := c.takeReport('E', size)
	if err != nil {
		return nil, err
	}
	// The hook may block. If the client has gone, it must still run.
	_ = c.toClient.flush()
	c.session.Detach()
	original := *report
	edited := hook(report)
	if !final {
		return edited, nil
	}
	if edited == nil {
		return &original, nil
	}
	stillFatal := *edited
	stillFatal.Severity, stillFatal.SeverityUnlocalized = original.Severity, original.SeverityUnlocalized
	return &stillFatal, nil
}

func (a *answer) relayNotice(size int) error {
	start, err := a.conn.fromServer.peek(min(size, readBufferSize))
	if err != nil {
		return err
	}
	isLog := a.op.onLog != nil && string(reportField(start, 'V')) == "LOG"
	if a.op.kind == 0 || a.op.reply.Notice == nil && !isLog {
		return a.pass(size, false)
	}
	report, err := a.conn.takeReport('N', size)
	if err != nil {
		return err
	}
	if isLog {
		report = a.op.onLog(report)
	}
	edited := (*pgproto3.NoticeResponse)(report)
	if edited != nil && a.op.reply.Notice != nil {
		edited = a.op.reply.Notice(edited)
	}
	if edited == nil {
		return nil
	}
	return a.conn.toClient.message(edited)
}

// isFatal reports whether the server hangs up after this ErrorResponse.
func isFatal(msg []byte) bool {
	severity := string(reportField(msg, 'V'))
	return severity == "FATAL" || severity == "PANIC"
}

// reportField finds a field in the start of an ErrorResponse.
func reportField(msg []byte, tag byte) []byte {
	for field := range bytes.SplitSeq(msg[headerSize:], nul) {
		if len(field) > 0 && field[0] == tag {
			return field[1:]
		}
	}
	return nil
}

// takeReport consumes an error or notice, cutting each field to maxFieldBytes.
func (c *Conn) takeReport(kind byte, size int) (*pgproto3.ErrorResponse, error) {
	if err := c.fromServer.discard(headerSize); err != nil {
		return nil, err
	}
	var body []byte
	room, cut := maxFieldBytes, false
	for left := size - headerSize; left > 0; {
		chunk, err := c.fromServer.some(left)
		if err != nil {
			return nil, err
		}
		left -= len(chunk)
		for len(chunk) > 0 {
			text, rest, ended := bytes.Cut(chunk, nul)
			kept := min(len(text), room)
			body, room, cut = append(body, text[:kept]...), room-kept, cut || kept < len(text)
			if ended {
				if cut {
					body = append(trimLastRune(body), "..."...)
				}
				body, room, cut = append(body, 0), maxFieldBytes, false
			}
			chunk = rest
		}
	}
	var report pgproto3.ErrorResponse
	if report.Decode(body) != nil {
		return nil, unexpectedReply(kind)
	}
	return &report, nil
}

// trimLastRune removes the last character, which a cut may have left incomplete.
func trimLastRune(b []byte) []byte {
	end := len(b) - 1
	for end > len(b)-utf8.UTFMax && !utf8.RuneStart(b[end]) {
		end--
	}
	return b[:end]
}
