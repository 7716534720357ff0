package integration

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"slices"
	"sync"
	"testing"
)

var transcriptPath = flag.String("transcript", "", "write the answers to the case files and generators to this `file`, for make compare")

var (
	openTranscript = sync.OnceValues(func() (*os.File, error) { return os.Create(*transcriptPath) })
	transcriptLock sync.Mutex
)

// transcribe writes one line of JSON for scripts/compare. The result must be the same in every run.
func transcribe(t *testing.T, statement, outcome string, result ...any) {
	t.Helper()
	if *transcriptPath == "" {
		return
	}
	file, err := openTranscript()
	check(t, err)
	transcriptLock.Lock()
	defer transcriptLock.Unlock()
	check(t, json.NewEncoder(file).Encode(map[string]string{
		"test": t.Name(), "statement": statement, "outcome": outcome,
		"result": tempSchemaNumber.ReplaceAllString(fmt.Sprint(result...), "pg_temp"),
	}))
}

// firstUserOID is PostgreSQL's FirstNormalObjectId. The OIDs from there on differ between servers.
const firstUserOID = 16384

func withoutUserOIDs(results []result) []result {
	results = slices.Clone(results)
	for i := range results {
		results[i].Columns = slices.Clone(results[i].Columns)
		for j, c := range results[i].Columns {
			results[i].Columns[j].Type = min(c.Type, firstUserOID)
		}
	}
	return results
}

// transcribe notes an answer that came through a proxy: its reason code, SQLSTATE, columns, rows and command tags.
func (c *client) transcribe(sql string, results []result, err error) {
	c.t.Helper()
	if !c.proxied {
		return
	}
	sqlState := ""
	if pgErr := serverError(err); pgErr != nil {
		sqlState = " " + pgErr.Code
	}
	transcribe(c.t, sql, outcomeOf(err), withoutUserOIDs(results), sqlState)
}

// runTranscribed is run, for a statement that a generator made.
func (c *client) runTranscribed(sql string) ([]result, error) {
	c.t.Helper()
	results, err := c.run(sql)
	c.transcribe(sql, results, err)
	return results, err
}
