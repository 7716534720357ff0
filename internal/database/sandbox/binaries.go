package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
)

// binSetting names the environment variable that chooses the directory with initdb and postgres.
const binSetting = "CONSENTPROXY_PG_BIN"

// usualPlaces are where packages put the binaries. scripts/ensure-postgres.sh looks in the same places.
var usualPlaces = []string{
	"/usr/lib/postgresql/*/bin",
	"/usr/pgsql-*/bin",
	"/opt/homebrew/opt/postgresql*/bin",
	"/usr/local/opt/postgresql*/bin",
	"/home/linuxbrew/.linuxbrew/opt/postgresql*/bin",
	"/Applications/Postgres.app/Contents/Versions/*/bin",
	"/usr/local/pgsql/bin",
}

// Binary returns the path of a PostgreSQL program such as psql. It prefers the installation that Start
// uses, and falls back to the others because some ship no client tools.
func Binary(name string) (string, error) {
	dirs := candidateDirs()
	dir, err := serverDir()
	if err == nil {
		dirs = slices.Insert(dirs, 0, dir)
	} else if os.Getenv(binSetting) != "" {
		return "", err
	}
	for _, dir := range dirs {
		if path := filepath.Join(dir, name); isExecutable(path) {
			return path, nil
		}
	}
	return "", fmt.Errorf("cannot find PostgreSQL's %s: install PostgreSQL's client tools, or add their directory to PATH", name)
}

func serverDir() (string, error) {
	if dir := os.Getenv(binSetting); dir != "" {
		if !holdsServer(dir) {
			return "", fmt.Errorf("%s is %q, which does not hold both initdb and postgres: correct or unset it", binSetting, dir)
		}
		return filepath.Abs(dir)
	}
	for _, dir := range candidateDirs() {
		if holdsServer(dir) {
			return dir, nil
		}
	}
	return "", errors.New("cannot find PostgreSQL's server: install it (apt-get install postgresql, " +
		"dnf install postgresql-server postgresql-contrib, or brew install postgresql@18), " +
		"or set " + binSetting + " to the directory that holds initdb and postgres")
}

// candidateDirs lists PATH, then the usual places with the newest version first.
func candidateDirs() []string {
	dirs := slices.DeleteFunc(filepath.SplitList(os.Getenv("PATH")), func(dir string) bool { return !filepath.IsAbs(dir) })
	var installed []string
	for _, pattern := range usualPlaces {
		matches, _ := filepath.Glob(pattern) // fails only on a malformed pattern
		installed = append(installed, matches...)
	}
	slices.SortStableFunc(installed, func(a, b string) int { return cmp.Compare(versionIn(b), versionIn(a)) })
	return append(dirs, installed...)
}

var versionInPath = regexp.MustCompile(`(\d+)[.\d]*/bin$`)

// versionIn returns the major version that a directory's name shows, or 0.
func versionIn(dir string) int {
	match := versionInPath.FindStringSubmatch(dir)
	if match == nil {
		return 0
	}
	version, _ := strconv.Atoi(match[1])
	return version
}

func holdsServer(dir string) bool {
	return isExecutable(filepath.Join(dir, "initdb")) && isExecutable(filepath.Join(dir, "postgres"))
}

func isExecutable(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular() && info.Mode()&0o111 != 0
}
