// Package importer loads another system's consents from a CSV file into the store.
package importer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/consentproxy/consentproxy/enforce"
	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/input/sheet"
	"github.com/consentproxy/consentproxy/internal/input/spelling"
)

// Importer says how to read a file, and where its consents go.
type Importer struct {
	Store         *store.Store
	Policy        *enforce.Policy
	DateOrder     DateOrder
	Zone          *time.Location // of times that name none
	IgnoreColumns []string
	DryRun        bool
	NoneErased    bool // also add the rows that look like an erased person's

	Problem  func(line int, problem string) // hears of every bad row
	Progress func(done, total int64)        // hears how many consents are written
}

// Result is what an import did, or would do.
type Result struct {
	DryRun bool  `json:"dry_run"`
	Rows   int64 `json:"rows"`
	store.Imported
	Purposes    []string `json:"purposes"`
	GuessedLine int      `json:"windows_1252_line,omitempty"` // the first that was not UTF-8
}

// Run imports the file, all or nothing. Its memory does not grow with the file.
func (im Importer) Run(ctx context.Context, file io.Reader) (Result, error) {
	reader, err := im.open(file)
	if err != nil {
		return Result{}, err
	}
	result, problems := Result{DryRun: im.DryRun}, 0
	report := func(line int, problem string) {
		problems++
		im.Problem(line, problem)
	}
	c := &converter{calendar{im.DateOrder, im.Zone}, im.Policy, map[string]string{}, time.Now().Add(clockSlack)}
	next := func() (store.ImportRow, error) {
		for ctx.Err() == nil {
			row, err := reader.Next()
			if bad, ok := errors.AsType[*sheet.RowError](err); ok {
				report(bad.Line, bad.Cause.Error())
				continue
			} else if err != nil {
				return store.ImportRow{}, err
			}
			result.Rows++
			consent, errs := c.convert(row)
			if errs == nil {
				return consent, nil
			}
			for _, err := range errs {
				report(row.Line, err.Error())
			}
		}
		return store.ImportRow{}, ctx.Err()
	}
	result.Imported, err = im.Store.Import(ctx, store.Import{
		Next: next, Conflict: report, Progress: im.Progress, DryRun: im.DryRun, NoneErased: im.NoneErased,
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
	result.Purposes = append([]string{}, slices.Compact(slices.Sorted(maps.Values(c.purposes)))...)
	result.GuessedLine = reader.GuessedLine()
	return result, nil
}

// open refuses a column that it does not know: one such as opted_out would reverse the meaning of a row.
func (im Importer) open(file io.Reader) (*sheet.Reader, error) {
	passedOver := slices.Concat(harmless, im.IgnoreColumns)
	ignored := func(heading string) bool {
		return slices.ContainsFunc(passedOver, func(name string) bool { return spelling.Fold(name) == spelling.Fold(heading) })
	}
	var wanted []sheet.Column
	var names []string
	for _, column := range columns {
		if column.Required || !ignored(column.Name) {
			column.Aliases = slices.DeleteFunc(slices.Clone(column.Aliases), ignored)
			wanted, names = append(wanted, column), append(names, column.Name)
		}
	}
	reader, err := sheet.Open(file, wanted)
	if err != nil {
		return nil, err
	}
	names = slices.DeleteFunc(names, reader.Has)
	var errs []error
	for _, heading := range slices.DeleteFunc(reader.Unknown(), ignored) {
		errs = append(errs, fmt.Errorf("unknown column %q%s; rename it, or if it does not bear on who consents, add --ignore-column %[1]q",
			heading, spelling.Suggest(heading, names)))
	}
	return reader, errors.Join(errs...)
}
