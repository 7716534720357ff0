package schema

import (
	"cmp"
	"context"
	"errors"
	"regexp"
	"slices"
	"strings"
)

type setting struct{ name, value string }

var (
	// printSettings make the statements mean and print the same on every connection, and keep them quick.
	printSettings = []setting{
		{"search_path", "pg_catalog, pg_temp"},
		{"standard_conforming_strings", "on"},
		{"quote_all_identifiers", "off"},
		{"DateStyle", "ISO, MDY"},
		{"IntervalStyle", "postgres"},
		{"extra_float_digits", "3"},
		{"bytea_output", "hex"},
		{"client_min_messages", "error"},
		{"jit", "off"},
		{"max_parallel_workers_per_gather", "0"},
		{"enable_indexscan", "on"},
	}
	readSettings = slices.Concat(printSettings, []setting{{"work_mem", "32MB"}, {"enable_seqscan", "on"}, {"enable_hashjoin", "on"}, {"enable_hashagg", "on"}})
	// sessionSettings also turn off the timeouts, which would abort the client's transaction.
	sessionSettings = slices.Concat(printSettings, []setting{{"statement_timeout", "0"}, {"lock_timeout", "0"}})
	// cacheSettings give plans that stay good as the catalogs grow.
	cacheSettings = []setting{
		{"plan_cache_mode", "force_generic_plan"}, {"enable_seqscan", "off"}, {"enable_bitmapscan", "off"}, {"enable_hashjoin", "off"},
		{"enable_mergejoin", "off"}, {"statement_timeout", "2min"}, {"lock_timeout", "100ms"},
	}
)

func setSQL(settings []setting) string {
	calls := make([]string, len(settings))
	for i, s := range settings {
		calls[i] = "pg_catalog.set_config('" + s.name + "', '" + s.value + "', false)"
	}
	return "SELECT " + strings.Join(calls, ", ")
}

var markedName = regexp.MustCompile(`@([<>=|]+|\w+)`)

// qualify is for SQL that runs under a client's settings. It puts each name and operator that follows an @ into pg_catalog.
func qualify(sql string) string {
	return markedName.ReplaceAllStringFunc(sql, func(marked string) string {
		if strings.ContainsAny(marked, "<>=|") {
			return "OPERATOR(pg_catalog." + marked[1:] + ")"
		}
		return "pg_catalog." + marked[1:]
	})
}

// Local values leave alone what each setting will be after the transaction.
var (
	enterSQL = qualify(`SELECT name, @encode(@convert_to(@current_setting(name), @getdatabaseencoding()), 'hex'), @set_config(name, value, true) IS NULL
		FROM ROWS FROM (@unnest($1::@text[]), @unnest($2::@text[])) s(name, value) WHERE @current_setting(name) @<> value`)
	leaveSQL = qualify(`SELECT @set_config(name, @convert_from(@decode(value, 'hex'), @getdatabaseencoding()), true) IS NULL
		FROM ROWS FROM (@unnest($1::@text[]), @unnest($2::@text[])) s(name, value)`)
)

// withSettings runs some work under the settings, and then puts back the connection's own.
func withSettings(send Sender, settings []setting, work func() error) error {
	var names, values []string
	for _, s := range settings {
		names, values = append(names, s.name), append(values, s.value)
	}
	entered := send(enterSQL, textArray(names), textArray(values))
	workErr := work()
	rows, err := entered()
	if err != nil {
		return err
	}
	names, values = nil, nil
	for _, row := range rows {
		if len(row) != 3 {
			return errMalformed
		}
		names, values = append(names, string(row[0])), append(values, string(row[1]))
	}
	_, err = send(leaveSQL, textArray(names), textArray(values))()
	return cmp.Or(workErr, err)
}

// guardedFunctions are those that a DBA who hides the schema from clients takes away.
var guardedFunctions = []string{
	"pg_lock_status()", "pg_get_viewdef(pg_catalog.oid)", "pg_get_ruledef(pg_catalog.oid)", "pg_get_triggerdef(pg_catalog.oid)",
	"pg_get_function_sqlbody(pg_catalog.oid)", "pg_get_expr(pg_catalog.pg_node_tree, pg_catalog.oid)",
	"pg_identify_object_as_address(pg_catalog.oid, pg_catalog.oid, pg_catalog.int4)",
}

var errNoAccess = errors.New("the role may not read the system catalogs; grant it the access to pg_catalog that PUBLIC has by default")

// accessSQL is true if the reader's statements will meet no permission error.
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
	return "SELECT " + strings.Join(checks, " AND ")
}()

func checkAccess(ctx context.Context, query Querier) error {
	row, err := query.row(ctx, 1, accessSQL)
	if err == nil && string(row[0]) != "t" {
		return errNoAccess
	}
	return err
}
