package proxy

import (
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// state is a session's settings, as the server reports them. The proxy never works them out from the
// statements that it has seen, so every route by which they can change is covered alike.
type state struct {
	purpose, subject string
	path             []string
	pathSetting      string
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
	})
)

const (
	defaultPath = `"$user", public`
	pathField   = 2
	freshPath   = "pg_catalog.array_to_json(pg_catalog.current_schemas(" +
		"pg_catalog.set_config('search_path', pg_catalog.current_setting('search_path'), true) IS NOT NULL))"
)

// readState reads only the claim where nothing else can have changed, as when each transaction sets its subject.
func (s *session) readState() error {
	atLogin := s.shared == nil
	whole := atLogin || s.beyondClaim || s.unanalysed || s.schema.dirty || s.shared != s.proxy.catalog.Snapshot()
	expressions := claimSettings
	if atLogin { // a new session has no temporary schema, and is slow to find the means to ask for it
		expressions = slices.Concat(allSettings, []string{"NULL"})
	} else if whole {
		expressions = slices.Concat(allSettings, []string{"pg_catalog.pg_my_temp_schema()::pg_catalog.regnamespace"})
	}
	// PostgreSQL 15 keeps the path that it has worked out when a role's memberships change, until something
	// sets it. The default path is spared this, since a role's own schema does not go by membership.
	if setting := s.state.pathSetting; whole && !atLogin && s.shared != s.proxy.catalog.Snapshot() && setting != defaultPath && strings.Contains(setting, ",") {
		expressions[pathField] = freshPath
	}
	// Unless the encoding may be changing, the server has reported it. UTF-8 needs no wrapping, which is slow to plan.
	ask := s.askText
	if !s.beyondClaim && !s.unanalysed && s.conn.Parameter("server_encoding") == "UTF8" && s.conn.Parameter("client_encoding") == "UTF8" &&
		(atLogin || s.state.encoding == "UTF8") {
		ask = s.askPlain
	}
	rows, err := ask("", expressions...)
	if err != nil {
		return err
	}
	if len(rows) != 1 {
		return errors.New("the server's answer about the session's settings is not one row")
	}
	read, row := s.state, rows[0]
	if whole {
		read = state{
			pathSetting: row[3], user: row[4], encoding: row[5], backslashEscapes: row[6] != "on",
			restrictsViews: strings.Contains(strings.ToLower(row[7]), "view"), inRecovery: row[8] != "off",
		}
		if row[9] != "-" {
			read.tempSchema = row[9]
		}
		if err := json.Unmarshal([]byte(row[pathField]), &read.path); err != nil {
			return fmt.Errorf("read the session's search path: %w", err)
		}
	}
	read.purpose, read.subject = row[0], row[1]
	s.state, s.hadEscapes = read, s.hadEscapes || read.backslashEscapes
	s.settings.read(s.conn.TxStatus(), s.midBatch)
	s.beyondClaim = s.beyondClaim && s.settings.unsettled
	return nil
}
