package wiretest

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

// Script is a conversation with a server, one step a line:
//
//	# a comment
//	> Parse NAME SQL    a message; consecutive ones go out in one write
//	< 1, Z I            the answers, as for Client.Expect
//	! SQL               a statement that another session runs
//
// The messages are Query SQL, Parse NAME SQL, Bind PORTAL NAME VALUE…,
// Describe S|P NAME, Execute PORTAL [ROWS], Close S|P NAME, Sync, Flush,
// CopyData TEXT, CopyDone, CopyFail TEXT, FunctionCall OID VALUE… and
// Run SQL, which is an unnamed Parse, Bind and Execute. "-" is the empty name.
// TEXT takes Go's escapes. FunctionCall's numbers are sent as binary int4.
type Script struct {
	Name string
	text string
}

// Scripts reads a directory's *.script files and its fixture.sql.
func Scripts(t *testing.T, dir string) (scripts []Script, fixture string) {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(dir, "*.script"))
	must(t, err)
	if len(paths) == 0 {
		t.Fatalf("no scripts in %s", dir)
	}
	read := func(path string) string {
		text, err := os.ReadFile(path)
		must(t, err)
		return string(text)
	}
	for _, path := range paths {
		scripts = append(scripts, Script{strings.TrimSuffix(filepath.Base(path), ".script"), read(path)})
	}
	return scripts, read(filepath.Join(dir, "fixture.sql"))
}

// Run plays the script on emptied fixture tables, checks that nothing follows
// its last answer, and returns every answer in full.
func (s Script) Run(t *testing.T, url string) []string {
	t.Helper()
	c := Login(t, url)
	c.Query("DELETE FROM numbers; DELETE FROM deferred", "C, C, Z I")
	var transcript []string
	var batch []pgproto3.Message
	for line := range strings.Lines(s.text) {
		step, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		switch step {
		case "", "#":
		case ">":
			batch = append(batch, parseMessage(t, rest)...)
		case "<":
			c.Send(batch...)
			batch = nil
			transcript = append(transcript, c.Expect(rest)...)
		case "!":
			Login(t, url).Query(rest, "C, Z I")
		default:
			t.Fatalf("unknown step: %s", line)
		}
	}
	c.Send(append(batch, &pgproto3.Terminate{})...)
	c.Expect("EOF")
	return transcript
}

// Run is an unnamed Parse, Bind and Execute.
func Run(sql string) []pgproto3.Message {
	return []pgproto3.Message{&pgproto3.Parse{Query: sql}, &pgproto3.Bind{}, &pgproto3.Execute{}}
}

func parseMessage(t *testing.T, line string) []pgproto3.Message {
	t.Helper()
	rest := line
	word := func() (w string) {
		if w, rest, _ = strings.Cut(rest, " "); w == "-" {
			return ""
		}
		return w
	}
	number := func() uint32 {
		n, err := strconv.ParseUint("0"+word(), 10, 32)
		must(t, err)
		return uint32(n)
	}
	text := func() string {
		unquoted, err := strconv.Unquote(`"` + rest + `"`)
		must(t, err)
		return unquoted
	}

	var msg pgproto3.Message
	switch word() {
	case "Run":
		return Run(rest)
	case "Query":
		msg = &pgproto3.Query{String: rest}
	case "Parse":
		name := word()
		msg = &pgproto3.Parse{Name: name, Query: rest}
	case "Bind":
		bind := &pgproto3.Bind{DestinationPortal: word(), PreparedStatement: word()}
		for rest != "" {
			bind.Parameters = append(bind.Parameters, []byte(word()))
		}
		msg = bind
	case "Describe":
		msg = &pgproto3.Describe{ObjectType: word()[0], Name: word()}
	case "Execute":
		msg = &pgproto3.Execute{Portal: word(), MaxRows: number()}
	case "Close":
		msg = &pgproto3.Close{ObjectType: word()[0], Name: word()}
	case "Sync":
		msg = &pgproto3.Sync{}
	case "Flush":
		msg = &pgproto3.Flush{}
	case "CopyData":
		msg = &pgproto3.CopyData{Data: []byte(text())}
	case "CopyDone":
		msg = &pgproto3.CopyDone{}
	case "CopyFail":
		msg = &pgproto3.CopyFail{Message: text()}
	case "FunctionCall":
		call := &pgproto3.FunctionCall{Function: number(), ArgFormatCodes: []uint16{1}, ResultFormatCode: 1}
		for rest != "" {
			value := []byte(word())
			if n, err := strconv.ParseUint(string(value), 10, 32); err == nil {
				value = binary.BigEndian.AppendUint32(nil, uint32(n))
			}
			call.Arguments = append(call.Arguments, value)
		}
		msg = call
	default:
		t.Fatalf("unknown message: %s", line)
	}
	return []pgproto3.Message{msg}
}
