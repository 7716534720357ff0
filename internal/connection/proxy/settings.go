package proxy

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/consentproxy/consentproxy/catalog"
)

// settings is a session's settings, as the server reports them. The proxy never takes them from the
// statements that it has seen without the server's check, so every route by which they can change is covered alike.
type settings struct {
	settingValues
	freshness
	foresight           foresight
	changedBeyondClaim  bool // the uncommitted changes may be to more than the purpose and the subject
	hasEndedBeyondClaim bool // the transaction of those other changes is over, so one more read will do
	hadBackslashEscapes bool // standard_conforming_strings has been off at some time
	mayKeepSnapshot     bool // REPEATABLE READ or SERIALIZABLE may have been chosen at some time
}

type settingValues struct {
	purpose, subject string
	path             []string // the schemas that search_path leads to
	pathSetting      string   // search_path itself
	user, tempSchema string
	encoding         string
	backslashEscapes bool
	restrictsViews   bool
	inRecovery       bool // the server is a replica
}

var (
	claimSettings = []string{"pg_catalog.current_setting('consent.purpose', true)", "pg_catalog.current_setting('consent.subject', true)"}
	allSettings   = slices.Concat(claimSettings, []string{
		"pg_catalog.array_to_json(pg_catalog.current_schemas(true))", "pg_catalog.current_setting('search_path', true)", "current_user",
		"pg_catalog.current_setting('client_encoding', true)", "pg_catalog.current_setting('standard_conforming_strings', true)",
		"pg_catalog.current_setting('restrict_nonsystem_relation_kind', true)", "pg_catalog.current_setting('in_hot_standby', true)",
		"pg_catalog.current_setting('transaction_isolation', true)", "pg_catalog.current_setting('default_transaction_isolation', true)",
	})
)

const (
	defaultPath = `"$user", public`
	pathField   = 2
	freshPath   = "pg_catalog.array_to_json(pg_catalog.current_schemas(" +
		"pg_catalog.set_config('search_path', pg_catalog.current_setting('search_path'), true) IS NOT NULL))"
)

// read asks the server. It asks only for the purpose and the subject where nothing else can have changed, as when
// each transaction sets its subject. latest is the catalog that the view is about to adopt.
func (s *settings) read(server *backend, view *schemaView, latest *catalog.Snapshot) error {
	atLogin, catalogChanged := view.settled == nil, view.hasOtherGlobals(latest)
	anyMayDiffer := s.changedBeyondClaim || view.ranUnanalysed
	readsAll := atLogin || anyMayDiffer || view.dirty && view.mayChangePath || catalogChanged
	expressions := claimSettings
	if atLogin { // a new session has no temporary schema, and looking up the function that asks for it is slow
		expressions = slices.Concat(allSettings, []string{"NULL"})
	} else if readsAll {
		expressions = slices.Concat(allSettings, []string{"pg_catalog.pg_my_temp_schema()::pg_catalog.regnamespace"})
	}
	// When a role's memberships change, PostgreSQL 15 keeps the path that it has worked out until search_path is
	// set again. The default path does not need that, since a role's own schema does not depend on membership.
	if !atLogin && catalogChanged && s.pathSetting != defaultPath && strings.Contains(s.pathSetting, ",") {
		expressions[pathField] = freshPath
	}
	// selectText is slow to plan, and needless while both sides are known to use UTF-8.
	query := server.selectText
	isReported := server.conn.Drained() && !server.conn.Unsynced() // the server reports client_encoding before each ReadyForQuery
	if server.conn.Parameter("server_encoding") == "UTF8" && server.conn.Parameter("client_encoding") == "UTF8" &&
		(isReported || !anyMayDiffer && (atLogin || s.encoding == "UTF8")) {
		query = server.selectRaw
	}
	rows, err := query("", expressions...)
	if err != nil {
		return err
	}
	if len(rows) != 1 {
		return errors.New("the server's answer about the session's settings is not one row")
	}
	values, row := s.settingValues, rows[0]
	if readsAll {
		values = settingValues{
			pathSetting: row[3], user: row[4], encoding: row[5], backslashEscapes: row[6] != "on",
			restrictsViews: strings.Contains(strings.ToLower(row[7]), "view"), inRecovery: row[8] != "off",
		}
		s.mayKeepSnapshot = s.mayKeepSnapshot || !strings.HasPrefix(row[9], "read ") || !strings.HasPrefix(row[10], "read ")
		if row[11] != "-" {
			values.tempSchema = row[11]
		}
		if err := json.Unmarshal([]byte(row[pathField]), &values.path); err != nil {
			return fmt.Errorf("read the session's search path: %w", err)
		}
	}
	values.purpose, values.subject = row[0], row[1]
	s.settingValues, s.hadBackslashEscapes = values, s.hadBackslashEscapes || values.backslashEscapes
	s.noteRead(server)
	s.foresight.noteRead(s.purpose, s.subject, s.uncommitted)
	s.changedBeyondClaim = s.changedBeyondClaim && s.uncommitted && !s.hasEndedBeyondClaim
	return nil
}
