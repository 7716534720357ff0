package store

import (
	"errors"
	"fmt"
	"io"
	"testing"
)

func TestImportOfSeveralBatchesIsAllOrNothing(t *testing.T) {
	_, s := migrated(t)
	const rows = 2*importBatch + 1
	var written int64
	load := func(end error) (Imported, error) {
		line := 0
		return s.Import(t.Context(), Import{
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
