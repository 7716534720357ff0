// Command bench measures the proxy against PgBouncer and row-level security, on servers that it starts, and
// prints a Markdown table. docs/performance.md describes the method.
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
)

type options struct {
	binary string
	rounds int
	rows   int // of the table; the other sizes follow from it
	only   *regexp.Regexp
}

func main() {
	o := options{only: regexp.MustCompile("")}
	flag.StringVar(&o.binary, "proxy", "bin/consentproxy", "the `binary` to measure")
	flag.IntVar(&o.rounds, "rounds", 9, "rounds for each contender")
	flag.IntVar(&o.rows, "rows", 1_000_000, "rows in the table")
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
}

func run(ctx context.Context, o options, out io.Writer) error {
	if o.rounds < 1 || o.rows < keys {
		return fmt.Errorf("-rounds must be at least 1, and -rows at least %d", keys)
	}
	s := &stage{options: o}
	defer s.close()
	if err := s.open(ctx); err != nil {
		return err
	}
	if err := s.startBouncer(ctx); err != nil {
		return err
	}
	fmt.Fprintf(out, "%d cores, %s/%s, %s, %s; medians of %d rounds.\n\n", runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version(), s.versions, o.rounds)
	fmt.Fprintln(out, "| work | against | target | measured |\n|---|---|---|---|")
	for _, l := range s.lines() {
		if !o.only.MatchString(l.work) {
			continue
		}
		result, err := l.measure(ctx)
		if err != nil {
			return fmt.Errorf("%s: %w", l.work, err)
		}
		fmt.Fprintf(out, "| %s | %s | %s | %s |\n", l.work, l.against, l.target, result)
	}
	return nil
}
