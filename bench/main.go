// Command bench measures the proxy against PgBouncer and row-level security, or against another build, on servers
// that it starts, and prints a Markdown table. docs/performance.md describes the method.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"regexp"
	"runtime"
	"syscall"
	"time"
)

type options struct {
	binary   string
	baseline string        // another binary, or ""
	patience time.Duration // for one analysis
	rounds   int
	rows     int // of the table; the sizes of other data follow from it
	tables   int // in the largest catalog
	only     *regexp.Regexp
}

func main() {
	o := options{only: regexp.MustCompile("")}
	flag.StringVar(&o.binary, "proxy", "bin/consentproxy", "the `binary` to measure")
	flag.IntVar(&o.rounds, "rounds", 9, "rounds for each contender")
	flag.IntVar(&o.rows, "rows", 1_000_000, "rows in the table")
	flag.IntVar(&o.tables, "tables", 50_000, "tables in the largest catalog; the medium one has a tenth")
	flag.StringVar(&o.baseline, "baseline", "", "compare each line with this other `binary`")
	flag.DurationVar(&o.patience, "patience", 10*time.Second, "when to give up on an analysis")
	flag.BoolFunc("short", "the same as -rounds 6 -rows 200000 -tables 5000", func(string) error {
		o.rounds, o.rows, o.tables = 6, 200_000, 5000
		return nil
	})
	flag.Func("only", "measure the lines that match this `regexp`", func(pattern string) (err error) {
		o.only, err = regexp.Compile(pattern)
		return err
	})
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o, os.Stdout)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// line is one row of the table.
type line struct {
	work, against, target string
	measure               func(context.Context) (result string, err error)
	own                   gauge
}

func run(ctx context.Context, o options, out io.Writer) error {
	if o.rounds < 1 || o.rows < keys {
		return fmt.Errorf("-rounds must be at least 1, and -rows at least %d", keys)
	}
	if step := 10 * tablesPerSchema; o.tables < step || o.tables%step != 0 {
		return fmt.Errorf("-tables must be a multiple of %d", step)
	}
	s := newStage(o)
	defer s.close()
	if err := s.open(ctx); err != nil {
		return err
	}
	machine := fmt.Sprintf("%d cores, %s/%s, %s", runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version())
	if o.baseline != "" {
		fmt.Fprintf(out, "%s, %d rows; medians of %d rounds against %s.\n\n", machine, o.rows, o.rounds, o.baseline)
		return s.compareWithBaseline(ctx, out)
	}
	if err := s.startBouncer(ctx); err != nil {
		return err
	}
	fmt.Fprintf(out, "%s, %s, %d rows; medians of %d rounds.\n\n", machine, s.versions, o.rows, o.rounds)
	fmt.Fprintln(out, "| work | against | target | measured |\n|---|---|---|---|")
	return s.eachLine(func(_ int, l line) error {
		result, err := l.measure(ctx)
		if err == nil {
			fmt.Fprintf(out, "| %s | %s | %s | %s |\n", l.work, l.against, l.target, result)
		}
		return err
	})
}

// eachLine visits the chosen lines, and after each stops what it has started.
func (s *stage) eachLine(visit func(index int, l line) error) error {
	for i, l := range s.lines() {
		if !s.only.MatchString(l.work) {
			continue
		}
		closeNewer := s.closers.mark()
		err := visit(i, l)
		if closeNewer(); err != nil {
			return fmt.Errorf("%s: %w", l.work, err)
		}
	}
	return nil
}
