package store

import (
	"errors"
	"fmt"
	"io"
	"testing"
	"time"
)

func TestImportOfSeveralBatchesIsAllOrNothing(t *testing.T) {
	_, s := migrated(t)
	const rows = 2*importBatch + 1
	var written int64
	load := func(end error) (Imported, error) {
		line := 0
		return s.Subjects(nil).Import(t.Context(), Import{
			Next: func() (ImportRow, error) {
				if line++; line > rows {
					return ImportRow{}, end
				}
				return ImportRow{Line: line, Grant: Grant{SubjectID: fmt.Sprint(line), Purpose: "marketing", Scope: "all_data"}}, nil
			},
			Approve:  func() error { return nil },
			Progress: func(done, _ int64) { written = done },
		})
	}
	if _, err := load(io.ErrUnexpectedEOF); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Fatalf("a file that breaks off: got %v", err)
	}
	result, err := load(io.EOF)
	must(t, err)
	verified, err := s.Verify(t.Context(), "")
	must(t, err)
	if result.Added != rows || written != rows || verified.Events != rows || len(verified.Findings) > 0 {
		t.Errorf("added %d with progress %d, and verified %+v; want %d each", result.Added, written, verified, rows)
	}
}

// Verify has the server spell each event's fields, so it finds any byte that the import spells otherwise.
func TestImportChainsAwkwardValuesAsTheServerDoes(t *testing.T) {
	var everyByte []rune
	for c := rune(1); c <= 0xFF; c++ {
		everyByte = append(everyByte, c)
	}
	times := []time.Time{
		time.Date(2025, 3, 4, 5, 6, 7, 0, time.FixedZone("", 5*3600+1800)),
		time.Date(1883, 1, 1, 0, 0, 0, 120_000_000, time.UTC),
		time.Date(1999, 12, 31, 23, 59, 59, 999_999_999, time.UTC),
		time.Date(2001, 1, 1, 0, 0, 0, 1_000, time.UTC),
		time.Date(1, 1, 1, 0, 0, 0, 0, time.FixedZone("", 3600)),
		time.Date(9999, 12, 31, 23, 0, 0, 0, time.FixedZone("", -7200)),
	}
	for encoding, text := range map[string]string{"UTF8": string(everyByte) + "\u2028😀", "LATIN1": string(everyByte), "SQL_ASCII": string(everyByte)} {
		t.Run(encoding, func(t *testing.T) {
			s := newFixture(t, encoding).migrate()
			_, err := s.Grant(t.Context(), Grant{SubjectID: "earlier", Purpose: "marketing", Scope: "all_data"})
			must(t, err)
			line := 0
			result, err := s.Subjects(nil).Import(t.Context(), Import{
				Next: func() (ImportRow, error) {
					if line++; line > len(times) {
						return ImportRow{}, io.EOF
					}
					at := &times[line-1]
					grant := Grant{SubjectID: fmt.Sprint(line, text), Purpose: "marketing", Scope: "all_data", ExpiresAt: at, Source: text, TermsVersion: `"\`}
					return ImportRow{Line: line, Grant: grant, GrantedAt: at, WithdrawnAt: at}, nil
				},
				Approve:  func() error { return nil },
				Progress: func(_, _ int64) {},
			})
			must(t, err)
			_, err = s.Grant(t.Context(), Grant{SubjectID: "later", Purpose: "marketing", Scope: "all_data"})
			must(t, err)
			verified, err := s.Verify(t.Context(), "")
			must(t, err)
			if want := int64(len(times)); result.Added != want || verified.Events != 2*want+2 || len(verified.Findings) > 0 {
				t.Errorf("added %d, and verified %+v; want %d, with two events each", result.Added, verified, want)
			}
		})
	}
}
