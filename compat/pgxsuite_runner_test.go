package compat

import (
	"fmt"
	"maps"
	"net"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
)

// suitePackages are those of pgx's packages whose tests use a server.
var suitePackages = []string{".", "pgconn", "pgproto3", "pgtype", "pgtype/zeronull", "pgxpool", "stdlib", "tracelog"}

// leftOut are tests that tell nothing about a server.
var leftOut = []string{
	// These dial or look up addresses where no server of ours listens, to see the attempt fail.
	"TestConnectWithConnectionRefused", "TestConnectWithFallback", "TestConnectFailsWithResolveFailureAndFailedConnectionAttempts",
	"TestTraceConnect", "TestLogConnect", "TestLogAcquire",
	// These fill gigabytes of memory and send none of it.
	"TestBindBiggerThanMaxMessageBodyLen", "TestQueryBiggerThanMaxMessageBodyLen",
}

// pgxSuite is a copy of pgx's source, with a test binary for each of suitePackages in its root.
type pgxSuite struct{ dir string }

func buildSuite(t *testing.T) pgxSuite {
	t.Helper()
	source := program{path: "go", dir: "..", args: []string{"list", "-m", "-f", "{{.Dir}}", "github.com/jackc/pgx/v5"}}.ok(t)
	dir := t.TempDir()
	check(t, os.CopyFS(dir, os.DirFS(source)))
	// -trimpath lets the build cache serve each new copy.
	args := []string{"test", "-c", "-trimpath", "-vet=off", "-o", dir}
	for _, name := range suitePackages {
		args = append(args, "./"+name)
	}
	program{path: "go", dir: dir, args: args}.ok(t)
	return pgxSuite{dir}
}

// suiteTarget is where one run of the suite connects.
type suiteTarget struct {
	plain, tls string // host:port
	socket     string // the whole path
}

func (target suiteTarget) env() []string {
	login := func(addr, user, tls string) string {
		host, port, _ := net.SplitHostPort(addr)
		if dir, number, isSocket := strings.Cut(addr, "/"+socketPrefix); isSocket {
			host, port = dir, number
		}
		return fmt.Sprintf("host=%s port=%s dbname=pgx_test user=%s password=%s %s", host, port, user, password, tls)
	}
	const plain = "sslmode=disable"
	return []string{
		"PGX_TEST_DATABASE=" + login(target.plain, "pgx_md5", plain),
		"PGX_TEST_TCP_CONN_STRING=" + login(target.plain, "pgx_md5", plain),
		"PGX_TEST_MD5_PASSWORD_CONN_STRING=" + login(target.plain, "pgx_md5", plain),
		"PGX_TEST_PLAIN_PASSWORD_CONN_STRING=" + login(target.plain, "pgx_pw", plain),
		"PGX_TEST_SCRAM_PASSWORD_CONN_STRING=" + login(target.plain, "pgx_scram", plain),
		"PGX_TEST_TLS_CONN_STRING=" + login(target.tls, "pgx_scram", "sslmode=require channel_binding=disable"),
		"PGX_TEST_SCRAM_PLUS_CONN_STRING=" + login(target.tls, "pgx_scram", "sslmode=require channel_binding=require"),
		"PGX_TEST_UNIX_SOCKET_CONN_STRING=" + login(target.socket, "pgx_scram", plain),
	}
}

// suiteResult is the outcome of one top-level test.
type suiteResult struct {
	name     string
	verdicts map[string]string // PASS, FAIL or SKIP, for the test and each of its subtests
	log      string
}

func (r suiteResult) verdict() string { return r.verdicts[r.name] }

func (r suiteResult) allPassed() bool {
	return !slices.ContainsFunc(slices.Collect(maps.Values(r.verdicts)), func(verdict string) bool { return verdict != "PASS" })
}

// suiteResults is keyed by "package.Test".
type suiteResults map[string]suiteResult

func (results suiteResults) count(verdict string) (n int) {
	for _, result := range results {
		for _, got := range result.verdicts {
			if got == verdict {
				n++
			}
		}
	}
	return n
}

func (results suiteResults) String() string {
	return fmt.Sprintf("of the tests and subtests, %d pass, %d fail and %d skip", results.count("PASS"), results.count("FAIL"), results.count("SKIP"))
}

// runAll runs the packages side by side, as `go test ./...` would.
func (s pgxSuite) runAll(t *testing.T, target suiteTarget) suiteResults {
	t.Helper()
	all := suiteResults{}
	var mu sync.Mutex
	var running sync.WaitGroup
	for _, dir := range suitePackages {
		running.Go(func() {
			t.Run(packageName(dir), func(t *testing.T) {
				results := s.run(t, target, dir, "-test.skip=^("+strings.Join(leftOut, "|")+")$")
				mu.Lock()
				defer mu.Unlock()
				maps.Copy(all, results)
			})
		})
	}
	running.Wait()
	return all
}

func (s pgxSuite) runOne(t *testing.T, target suiteTarget, test string) suiteResult {
	t.Helper()
	name, function, _ := strings.Cut(test, ".")
	dir := suitePackages[slices.IndexFunc(suitePackages, func(dir string) bool { return packageName(dir) == name })]
	return s.run(t, target, dir, "-test.run=^"+function+"$")[test]
}

func packageName(dir string) string { return path.Base(path.Join("pgx", dir)) }

var (
	verdictLine = regexp.MustCompile(`^\s*--- (PASS|FAIL|SKIP): (([^/\s]+)\S*)`)
	runningLine = regexp.MustCompile(`^=== \w+ +([^/\s]+)`)
)

func (s pgxSuite) run(t *testing.T, target suiteTarget, dir, selection string) suiteResults {
	t.Helper()
	prefix := packageName(dir) + "."
	out := program{
		path: filepath.Join(s.dir, prefix+"test"),
		args: []string{"-test.v", "-test.parallel=4", selection},
		dir:  filepath.Join(s.dir, dir),
		env:  target.env(),
	}.run(t)
	if out.exitCode != 0 && out.exitCode != 1 {
		t.Errorf("the tests broke off with exit code %d:\n%.3000s", out.exitCode, out.stderr)
	}

	results, logs := suiteResults{}, map[string]string{}
	var running string
	for line := range strings.Lines(out.stdout) {
		if match := runningLine.FindStringSubmatch(line); match != nil {
			running = prefix + match[1]
		} else if match := verdictLine.FindStringSubmatch(line); match != nil {
			test := prefix + match[3]
			if results[test].verdicts == nil {
				results[test] = suiteResult{test, map[string]string{}, logs[test]}
			}
			results[test].verdicts[prefix+match[2]] = match[1]
		} else {
			logs[running] += line
		}
	}
	return results
}
