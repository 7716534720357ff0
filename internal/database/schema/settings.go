package schema

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
)

type setting struct{ name, value string }

// readSettings make the statements mean and print the same on every connection, and keep them quick.
var readSettings = []setting{
	{"search_path", "pg_catalog, pg_temp"},
	{"standard_conforming_strings", "on"},
	{"quote_all_identifiers", "off"},
	{"DateStyle", "ISO"},
	{"IntervalStyle", "postgres"},
	{"extra_float_digits", "3"},
	{"bytea_output", "hex"},
	{"client_min_messages", "error"},
	{"jit", "off"},
	{"max_parallel_workers_per_gather", "0"},
	{"work_mem", "32MB"},
	{"enable_seqscan", "on"},
	{"enable_indexscan", "on"},
	{"enable_hashjoin", "on"},
	{"enable_hashagg", "on"},
}

// sessionSettings also turn off the timeouts, which would abort the client's transaction.
var sessionSettings = append(slices.Clip(readSettings), setting{"statement_timeout", "0"}, setting{"lock_timeout", "0"})

// guardedFunctions are those that a DBA who hides the schema from clients takes away.
var guardedFunctions = []string{
	"pg_lock_status()", "pg_get_viewdef(pg_catalog.oid)", "pg_get_ruledef(pg_catalog.oid)", "pg_get_triggerdef(pg_catalog.oid)",
	"pg_get_function_sqlbody(pg_catalog.oid)", "pg_get_expr(pg_catalog.pg_node_tree, pg_catalog.oid)",
}

var errNoAccess = errors.New("the role may not read the system catalogs; grant it the access to pg_catalog that PUBLIC has by default")

// accessSQL is true if the loader's statements will meet no permission error.
var accessSQL = func() string {
	tables := []string{"pg_locks", "pg_database", "pg_language", "pg_extension"}
	for i := range sources {
		tables = append(tables, sources[i].catalog)
	}
	slices.Sort(tables)
	var checks []string
	for _, table := range slices.Compact(tables) {
		checks = append(checks, "pg_catalog.has_table_privilege('pg_catalog."+table+"', 'SELECT')")
	}
	for _, function := range guardedFunctions {
		checks = append(checks, "pg_catalog.has_function_privilege('pg_catalog."+function+"', 'EXECUTE')")
	}
	return strings.Join(checks, " AND ")
}()

// enter applies the loader's settings and learns about the connection. It returns the statement that undoes
// the settings, even with an error. Both statements run under the client's settings, so they qualify every
// name and use no operator. Local values leave alone what each setting will be after the transaction.
func (l *loader) enter(ctx context.Context) (leave string, err error) {
	settings := readSettings
	if l.session {
		settings = sessionSettings
	}
	fields := []string{accessSQL, "pg_catalog.getdatabaseencoding()", "pg_catalog.current_setting('transaction_isolation')"}
	leading := len(fields)
	for _, s := range settings {
		fields = append(fields,
			"pg_catalog.encode(pg_catalog.convert_to(pg_catalog.current_setting('"+s.name+"'), pg_catalog.getdatabaseencoding()), 'hex')",
			"pg_catalog.set_config('"+s.name+"', '"+s.value+"', true) IS NULL")
	}
	row, err := l.query.row(ctx, "SELECT "+strings.Join(fields, ", "), len(fields))
	if err != nil {
		return "", err
	}
	restores := make([]string, len(settings))
	for i, s := range settings {
		value, err := hex.AppendDecode(nil, row[leading+2*i])
		if err != nil {
			return "", errMalformed
		}
		restores[i] = fmt.Sprintf("pg_catalog.set_config('%s', pg_catalog.convert_from(pg_catalog.decode('%x', 'hex'), "+
			"pg_catalog.getdatabaseencoding()), true) IS NULL", s.name, value)
	}
	l.codec = codec(row[1])
	l.frozen = l.session && !strings.HasPrefix(string(row[2]), "read ")
	if string(row[0]) != "t" {
		err = errNoAccess
	}
	return "SELECT " + strings.Join(restores, ", "), err
}
