package importer

import (
	"strings"
	"testing"
	"time"
)

// FuzzSheet takes a file through its encoding, lines, cells and dates.
func FuzzSheet(f *testing.F) {
	for _, file := range []string{
		"subject_id,purpose,granted_at,expires_at\nann,marketing,2025-03-14T12:30:00-0530,\"March 4th, 2099\"\n",
		"\xef\xbb\xbfTitle\r\nsep=;\r\nSubject ID;Purpose;Granted at;Scope\r\n\"b\xf6\"\"b\n\";Research;45730,75;contact info\r\n;;;\r\n",
		"subject_id\tpurpose\tgranted_at\twithdrawn_at\rcyd\tmarketing\t3/14/2025 6:00 PM\t1741046400000\r",
		"\xff\xfe" + strings.Join(strings.Split("subject_id,purpose\nann,marketing\n", ""), "\x00") + "\x00",
		"Email,Status,Unsubscribed,Updated,_BLOCKLISTED\nann@example.com,active,,2024-03-04 10:00:00.1 +0100 CET,['sms']\n",
	} {
		f.Add(file)
	}
	f.Fuzz(func(t *testing.T, text string) {
		for _, purpose := range []string{"", "marketing"} {
			rows, err := open(strings.NewReader(text), Options{Purpose: purpose, Zone: time.UTC}, policy, func(line int, problem string) {
				if problem == "" || line > len(text) {
					t.Errorf("line %d has the problem %q", line, problem)
				}
			})
			for line := 0; err == nil; {
				row, err := rows.next(t.Context())
				if err != nil {
					break
				}
				if row.SubjectID == "" || policy.Purpose(row.Purpose) == nil || row.Line <= line {
					t.Fatalf("after line %d comes %+v", line, row)
				}
				line = row.Line
			}
		}
	})
}
