// Package importer loads another system's consents and withdrawals from a CSV file into the store.
package importer

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

// Options say how to read a file.
type Options struct {
	FileName      string
	Purpose       string // of the rows that name none, as the policy prints it
	DateOrder     DateOrder
	Zone          *time.Location // of times that name none
	IgnoreColumns []string
	Columns       map[string]Role   // by heading
	Statuses      map[string]Answer // by word
	ListOf        Listing           // "" goes by the file's name
}

// Importer says where a file's rows go.
type Importer struct {
	Options
	Store      store.Subjects
	Policy     *enforce.Policy
	DryRun     bool
	NoneErased bool // also add the rows that look like an erased person's

	Problem  func(line int, problem string) // hears of every bad row
	Progress func(done, total int64)        // hears how many consents are written
}

// Result is what an import did, or would do.
type Result struct {
	DryRun bool `json:"dry_run"`
	Reading
	store.Imported
}

// Run imports the file, all or nothing. Its memory does not grow with the file.
func (im Importer) Run(ctx context.Context, file io.Reader) (Result, error) {
	problems := 0
	report := func(line int, problem string) {
		problems++
		im.Problem(line, problem)
	}
	rows, err := open(file, im.Options, im.Policy, report)
	if err != nil {
		return Result{}, err
	}
	imported, err := im.Store.Import(ctx, store.Import{
		Next:     func() (store.ImportRow, error) { return rows.next(ctx) },
		Conflict: report, Progress: im.Progress, DryRun: im.DryRun, NoneErased: im.NoneErased,
		Approve: func() error {
			if problems > 0 {
				return fmt.Errorf("nothing was imported; problems to correct: %d", problems)
			}
			return nil
		},
	})
	if err != nil {
		return Result{}, err
	}
	return Result{im.DryRun, rows.finish(), imported}, nil
}
