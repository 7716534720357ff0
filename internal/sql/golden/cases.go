package golden

import (
	"flag"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/consentproxy/consentproxy/analyze"
)

var update = flag.Bool("update", false, "rewrite the golden cases with what the code prints now")

const separator = "\n----\n"

// Case is one statement of a file of cases.
type Case struct {
	Source analyze.Source
	// Settings holds the values of the `@name value` lines above it in its file.
	Settings map[string]string
}

// Read returns the cases of the files that match a pattern. See [Run] for their format.
func Read(t testing.TB, pattern string) (cases []Case) {
	for _, path := range glob(t, pattern) {
		for _, p := range paragraphs(t, path) {
			if p.isCase {
				cases = append(cases, p.Case)
			}
		}
	}
	return cases
}

// Run runs each case of the files that match a pattern as a subtest, and compares what answer returns with the file.
//
// Blank lines divide a file into paragraphs. One that begins with # is a comment. One of `@name value` lines sets those
// for the cases below; @executes is the prepared statement that an EXECUTE names. Any other is a statement, a line of
// four dashes, and the answer. With -update, the dashes and the answer are written.
func Run(t *testing.T, pattern string, answer func(Case) string) {
	for _, path := range glob(t, pattern) {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txt"), func(t *testing.T) {
			var texts []string
			for _, p := range paragraphs(t, path) {
				if p.isCase {
					t.Run(p.Source.SQL, func(t *testing.T) {
						got := p.Source.SQL + separator + strings.TrimRight(answer(p.Case), "\n")
						if diff := cmp.Diff(strings.Split(p.text, "\n"), strings.Split(got, "\n")); diff != "" && !*update {
							t.Errorf("%s (-want +got; -update accepts it):\n%s", path, diff)
						}
						p.text = got
					})
				}
				texts = append(texts, p.text)
			}
			if *update {
				if err := os.WriteFile(path, []byte(strings.Join(texts, "\n\n")+"\n"), 0o644); err != nil {
					t.Fatal(err)
				}
			}
		})
	}
}

func glob(t testing.TB, pattern string) []string {
	paths, err := filepath.Glob(pattern)
	if len(paths) == 0 {
		t.Fatalf("no file matches %s (%v)", pattern, err)
	}
	return paths
}

type paragraph struct {
	Case
	text   string
	isCase bool
}

func paragraphs(t testing.TB, path string) (all []paragraph) {
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	settings := map[string]string{}
	for text := range strings.SplitSeq(strings.TrimSpace(string(content)), "\n\n") {
		p := paragraph{text: text}
		switch {
		case strings.HasPrefix(text, "#"):
		case strings.HasPrefix(text, "@"):
			settings = maps.Clone(settings)
			for line := range strings.Lines(text) {
				name, value, _ := strings.Cut(strings.TrimSpace(line[1:]), " ")
				settings[name] = value
			}
		default:
			p.isCase, p.Settings = true, settings
			p.Source.SQL, _, _ = strings.Cut(text, separator)
			if prepared := settings["executes"]; prepared != "" {
				p.Source.Executes = &analyze.Source{SQL: prepared}
			}
		}
		all = append(all, p)
	}
	return all
}
