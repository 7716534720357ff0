package importer

import (
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/input/sheet"
)

// FuzzSheet takes a file through its encoding, lines, cells and dates.
func FuzzSheet(f *testing.F) {
	for _, file := range []string{
		"subject_id,purpose,granted_at,expires_at\nann,marketing,2025-03-14T12:30:00-0530,\"March 4th, 2099\"\n",
		"\xef\xbb\xbfTitle\r\nsep=;\r\nSubject ID;Purpose;Granted at;Scope\r\n\"b\xf6\"\"b\n\";Research;45730,75;contact info\r\n;;;\r\n",
		"subject_id\tpurpose\tgranted_at\twithdrawn_at\rcyd\tmarketing\t3/14/2025 6:00 PM\t1741046400000\r",
		"\xff\xfe" + strings.Join(strings.Split("subject_id,purpose\nann,marketing\n", ""), "\x00") + "\x00",
	} {
		f.Add(file)
	}
	im := Importer{Policy: &enforce.Policy{Purposes: enforce.BuiltinPurposes()}}
	f.Fuzz(func(t *testing.T, file string) {
		reader, err := im.open(strings.NewReader(file))
		if err != nil {
			return
		}
		c := &converter{calendar{"", time.UTC}, im.Policy, map[string]string{}, time.Now()}
		for line := 0; ; {
			row, err := reader.Next()
			if bad, ok := errors.AsType[*sheet.RowError](err); ok {
				row.Line = bad.Line
			} else if err != nil {
				if !errors.Is(err, io.EOF) && err.Error() == "" {
					t.Error("an error without a cause")
				}
				return
			} else if consent, errs := c.convert(row); errs == nil && (consent.SubjectID == "" || im.Policy.Purpose(consent.Purpose) == nil) {
				t.Errorf("line %d is accepted as %+v", row.Line, consent)
			}
			if row.Line <= line || row.Line > len(file) {
				t.Fatalf("line %d follows line %d", row.Line, line)
			}
			line = row.Line
		}
	})
}
