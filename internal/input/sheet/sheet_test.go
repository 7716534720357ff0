package sheet

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"
)

func read(text string) string {
	reader, err := Open(iotest.OneByteReader(strings.NewReader(text)), []Column{
		{Name: "full_name", Aliases: []string{"who", "person"}, Required: true}, {Name: "city", Required: true}, {Name: "note"},
	})
	if err != nil {
		return err.Error()
	}
	var out []string
	for {
		row, err := reader.Next()
		if _, bad := errors.AsType[*RowError](err); bad {
			out = append(out, err.Error())
		} else if errors.Is(err, io.EOF) {
			return strings.Join(out, " ")
		} else if err != nil {
			return err.Error()
		} else {
			out = append(out, fmt.Sprintf("%d:%s/%s", row.Line, row.Get("full_name"), row.Get("city")))
		}
	}
}

func TestFilesAsSaved(t *testing.T) {
	const clean, same = "full_name,city\nZoë,Köln\nBo,Rome\n", "2:Zoë/Köln 3:Bo/Rome"
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		encoded, _ := unicode.UTF16(order, mark).NewEncoder().String(clean)
		return encoded
	}
	for _, c := range []struct{ name, text, want string }{
		{"clean", clean, same},
		{"byte-order mark", "\ufeff" + clean, same},
		{"UTF-16LE", utf16(unicode.LittleEndian, unicode.UseBOM), same},
		{"UTF-16BE, unmarked", utf16(unicode.BigEndian, unicode.IgnoreBOM), same},
		{"Windows-1252", "full_name,city\nZo\xeb,K\xf6ln\nBo,Rome", same},
		{"CRLF", strings.ReplaceAll(clean, "\n", "\r\n"), same},
		{"CR", strings.ReplaceAll(clean, "\n", "\r"), same},
		{"CRCRLF", strings.ReplaceAll(clean, "\n", "\r\r\n") + "\x1a", same},
		{"semicolons", strings.ReplaceAll(clean, ",", ";"), same},
		{"tabs", strings.ReplaceAll(clean, ",", "\t"), same},
		{"spaces and spellings", " Full Name , CITY,\n \"Zoë\" ,\u00a0Köln,,\nBo ,Rome", same},
		{"alias", "city,Who\nKöln,Zoë\nRome,Bo", same},
		{"sep line, title, empty rows", "sep=:\nCity, by person\n\nwho:city\n:\nBo:Rome\n\nwho:city\n", "6:Bo/Rome"},
		{"quotes", "who,city\n\"a,\"\"b\"\"\nc\",d\ne,f", "2:a,\"b\"\nc/d 4:e/f"},
		{"wide row", "who,city\na,b,c\nd,e", `line 2: the row has 3 cells and the header 2; put a value that holds "," in quotes 3:d/e`},
		{"cut off", "who,city,note\na,b,c\nd,e", "2:a/b line 3: " + errCutOff.Error()},
		{"cut off in the first row", "who,city,note\nd,e", "line 2: " + errCutOff.Error()},
		{"short last row", "who,city,note\na,b,c\nd,e\n", "2:a/b 3:d/e"},
		{"short rows throughout", "who,city,note\na,b\nd,e", "2:a/b 3:d/e"},
		{"open quote", "who,city\n\"a,b\nd,e", "line 2: " + errOpenQuote.Error()},
		{"mixed encodings", "who,city\nZoë,a\nZo\xeb,b", "line 2 is UTF-8 and line 3 is not; save the whole file as UTF-8"},
		{"missing column", "who,town\n", "the header on line 1 has no column city; rename the column that holds it"},
		{"two candidates", "who,person,city\n", `the columns "who" and "person" could both be full_name; give that name to one of them only`},
		{"empty", "", "found no header; the first row must name the columns full_name, city"},
		{"workbook", "PK\x03\x04....", "this is a workbook or a ZIP archive; save the sheet as CSV"},
	} {
		if got := read(c.text); got != c.want {
			t.Errorf("%s: got %q, want %q", c.name, got, c.want)
		}
	}
}
