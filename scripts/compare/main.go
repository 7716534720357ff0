// Command compare runs the case files and generators of integration/ on two builds, and fails on each difference
// in their answers that integration/testdata/differences.yaml does not list.
//
//	go run ./scripts/compare BASELINE-BINARY NEW-BINARY [TEST FLAGS]
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"

	"golang.org/x/sync/errgroup"
)

const (
	differencesPath = "integration/testdata/differences.yaml"

	// transcribingTests are those that write to the transcript.
	transcribingTests = "^Test(Cases|Sessions|ColumnsAreThosePostgreSQLDemands|ForbiddenValuesChangeNothing|CopiesKeepTheirClass|" +
		"RowsWritten|RowsGenerated|RowsGuessesGenerated|RowsUnderGeneratedPolicies)$"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "compare:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) < 2 {
		return errors.New("usage: compare BASELINE-BINARY NEW-BINARY [TEST FLAGS]")
	}
	listed, err := readDifferences(differencesPath)
	if err != nil {
		return err
	}
	var (
		both          errgroup.Group
		baseline, now []answer
		passed        bool
	)
	both.Go(func() (err error) {
		// The baseline may fail the cases that were written since. Its answers to them show as differences.
		baseline, _, err = runTests("baseline", args[0], args[2:])
		return err
	})
	both.Go(func() (err error) {
		now, passed, err = runTests("new", args[1], args[2:])
		return err
	})
	if err := both.Wait(); err != nil {
		return err
	}
	if unlisted := compare(os.Stdout, baseline, now, listed); unlisted > 0 {
		return fmt.Errorf("%d differences are not listed in %s", unlisted, differencesPath)
	}
	if !passed {
		return errors.New("the tests fail on the new build")
	}
	return nil
}

// runTests leaves the transcript and the tests' output in .cache/compare.
func runTests(name, binary string, flags []string) (_ []answer, passed bool, err error) {
	if binary, err = filepath.Abs(binary); err != nil {
		return nil, false, err
	}
	stem, err := filepath.Abs(filepath.Join(".cache", "compare", name))
	if err != nil {
		return nil, false, err
	}
	transcript, log := stem+".jsonl", stem+".log"
	if err := errors.Join(os.MkdirAll(filepath.Dir(stem), 0o755), os.RemoveAll(transcript)); err != nil {
		return nil, false, err
	}
	fmt.Printf("Running the tests on %s.\n", binary)
	args := []string{"test", "-count=1", "-vet=off", "-timeout=2h", "./integration", "-run", transcribingTests, "-args", "-binary", binary, "-transcript", transcript}
	output, failure := exec.Command("go", append(args, flags...)...).CombinedOutput()
	if failure != nil {
		fmt.Printf("Some failed; see %s.\n", log)
	}
	if err := os.WriteFile(log, output, 0o644); err != nil {
		return nil, false, err
	}
	answers, err := readTranscript(transcript)
	return answers, failure == nil, err
}
