package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // --timezone must work where the system has no zone files

	"github.com/spf13/cobra"

	"github.com/consentproxy/consentproxy/internal/consent/importer"
	"github.com/consentproxy/consentproxy/internal/consent/store"
)

func newConsentImport() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "import FILE",
		Short: "Load another system's consents from CSV",
		Long: `Load consents with their original dates, all or nothing. FILE (- for stdin) has the columns subject_id and
purpose, and may have scope, granted_at, withdrawn_at, expires_at, source, terms_version and consent_id.
Importing twice adds nothing, and never brings back a withdrawn consent.
Grants, withdrawals and the audit log wait while the rows are written, so load a large file at a quiet time.`,
		Example: `  consentproxy consent import legacy.csv --dry-run
  consentproxy consent import legacy.csv --date-order dmy --timezone Europe/Berlin --ignore-column notes`,
		Args: asInUse,
		RunE: withStore(importConsents),
	}
	cmd.Flags().Bool("dry-run", false, "check and count the rows, and store nothing")
	cmd.Flags().String("date-order", "", "the `ORDER` in a date such as 03/04/2025: dmy, mdy or ymd")
	cmd.Flags().String("timezone", "UTC", "the `ZONE` of times that name none, such as Europe/Berlin")
	cmd.Flags().StringArray("ignore-column", nil, "pass over the column with this `HEADING`; may be repeated")
	cmd.Flags().Bool("none-erased", false, "vouch that no row is an erased person's, and add those that look like one")
	return withJSON(cmd)
}

func importConsents(s session, args []string) (err error) {
	if err := refuseEmptyFlags(s.cmd, "date-order", "timezone"); err != nil {
		return err
	}
	bar := newImportBar(s.cmd.ErrOrStderr())
	im := importer.Importer{
		Store: s.store, Policy: s.cfg.Policy,
		DryRun: flagText(s.cmd, "dry-run") == "true", NoneErased: flagText(s.cmd, "none-erased") == "true",
		Progress: func(done, total int64) { bar.show("writing", done, total) },
		Problem: func(line int, problem string) {
			bar.clear()
			note(s.cmd, "%s:%d: %s", args[0], line, problem)
		},
	}
	if im.DateOrder, err = flagChoice(s.cmd, "date-order", importer.DateOrders()); err != nil {
		return err
	}
	if im.Zone, err = time.LoadLocation(flagText(s.cmd, "timezone")); err != nil {
		return fmt.Errorf("--timezone: %w; write a name such as Europe/Berlin", err)
	}
	if im.IgnoreColumns, err = s.cmd.Flags().GetStringArray("ignore-column"); err != nil {
		return err
	}
	file := os.Stdin
	if args[0] != "-" {
		if file, err = os.Open(args[0]); err != nil {
			return err
		}
		defer file.Close()
	}
	info, err := file.Stat()
	if err != nil {
		return err
	}
	result, err := im.Run(s.cmd.Context(), &watchedFile{file: file, size: info.Size(), bar: bar})
	bar.clear()
	if err != nil {
		return fmt.Errorf("%s: %w", args[0], err)
	}
	for _, purpose := range result.Purposes {
		s.noteIfGovernsNothing(purpose)
	}
	if result.GuessedLine > 0 {
		note(s.cmd, "Line %d is not UTF-8, so the file was read as Windows-1252. If that is wrong, save it as UTF-8.", result.GuessedLine)
	}
	if result.MaybeErased.Count > 0 {
		note(s.cmd, "Rows that cannot be told from an erased person's were left out. "+
			"Once you have taken everyone who was erased out of the file, --none-erased adds the rest.")
	}
	if result.StillValid.Count > 0 {
		note(s.cmd, "Warning: some rows withdraw a consent while the person keeps another to that purpose. "+
			"See `consentproxy consent list SUBJECT`; `consent withdraw ID` ends one.")
	}
	if result.DryRun {
		note(s.cmd, "This was a dry run: nothing was stored.")
	}
	return printResult(s.cmd, result, func(w io.Writer) { printImport(w, result) })
}

func printImport(w io.Writer, result importer.Result) {
	printRow(w, "rows", fmt.Sprint(result.Rows))
	printRow(w, "added", fmt.Sprint(result.Added))
	if result.Withdrawals > 0 {
		printRow(w, "stored consents withdrawn", fmt.Sprint(result.Withdrawals))
	}
	some := func(label string, rows store.Lines) {
		lines := strings.ReplaceAll(strings.Trim(fmt.Sprint(rows.First), "[]"), " ", ", ")
		if rows.Count > int64(len(rows.First)) {
			lines += ", …"
		}
		if rows.Count > 0 {
			printRow(w, label, fmt.Sprintf("%d (line %s)", rows.Count, lines))
		}
	}
	if result.Present.Count > 0 {
		printRow(w, "already stored", fmt.Sprint(result.Present.Count))
	}
	some("withdrawn, but another consent stands", result.StillValid)
	some("repeated in the file", result.Repeated)
	some("left out: withdrawn since", result.Withdrawn)
	some("left out: erasure requested", result.ErasureRequested)
	some("left out: erased", result.Erased)
	some("left out: may be erased", result.MaybeErased)
}

// importBar redraws one line on a terminal. Anywhere else it writes a line now and then.
type importBar struct {
	mu       sync.Mutex
	out      io.Writer
	terminal bool
	drawn    bool
	last     time.Time
}

func newImportBar(out io.Writer) *importBar {
	bar := &importBar{out: out, last: time.Now()}
	if file, ok := out.(*os.File); ok {
		info, err := file.Stat()
		bar.terminal = err == nil && info.Mode()&os.ModeCharDevice != 0
	}
	return bar
}

func (b *importBar) show(step string, done, total int64) {
	const width = 30
	b.mu.Lock()
	defer b.mu.Unlock()
	pause, end := 5*time.Second, "\n"
	if b.terminal {
		pause, end = 100*time.Millisecond, "\r"
	}
	if total <= 0 || time.Since(b.last) < pause {
		return
	}
	done = min(done, total)
	fmt.Fprintf(b.out, "%s [%-*s] %3d%%%s", step, width, strings.Repeat("#", int(done*width/total)), done*100/total, end)
	b.last, b.drawn = time.Now(), b.terminal
}

func (b *importBar) clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.drawn {
		fmt.Fprint(b.out, "\x1b[K")
	}
	b.drawn = false
}

// watchedFile moves the bar as it is read.
type watchedFile struct {
	file       io.Reader
	read, size int64
	bar        *importBar
}

func (f *watchedFile) Read(p []byte) (int, error) {
	n, err := f.file.Read(p)
	f.read += int64(n)
	f.bar.show("reading", f.read, f.size)
	return n, err
}
