package proxy

import (
	"github.com/consentproxy/consentproxy/analyze"
	"github.com/consentproxy/consentproxy/internal/sql/rewrite"
)

// prepared is a statement that the client has prepared. The server holds whichever text the last
// execution needed.
type prepared struct {
	name           string
	source         *source
	bySQL          bool            // its source is a PREPARE statement
	edited         *rewrite.Result // the text that the server holds; nil for the client's own
	reprepared     sent            // the message with which the proxy last replaced that text
	standaloneRuns int             // its executions in a row that were transactions of their own
}

// preparedStatements is the statements that the server holds for the session, whether by Parse or by PREPARE.
type preparedStatements struct {
	mirror[prepared]
	server *backend
}

// lookUp returns the statement that the next message will find under a name, or nil.
func (s *preparedStatements) lookUp(name string) (*prepared, error) { return s.get(s.server, name) }

// forgetAll follows a DEALLOCATE ALL or DISCARD ALL that has succeeded. Both spare the unnamed statement.
func (s *preparedStatements) forgetAll() {
	s.dropNamed(func(string, *prepared) bool { return true })
}

// readFromServer learns of the statements that dynamic SQL has prepared, under new names or known ones.
func (s *preparedStatements) readFromServer(hadBackslashEscapes bool) error {
	rows, err := s.server.selectText("FROM pg_catalog.pg_prepared_statements WHERE from_sql", "name", "statement")
	if err != nil {
		return err
	}
	for _, row := range rows {
		name, text := row[0], row[1]
		known, err := s.lookUp(name)
		if err != nil {
			return err
		}
		switch {
		case known != nil && known.bySQL && (known.source.SQL == text || known.edited != nil && known.edited.Text == text):
		case hadBackslashEscapes && !isPlain(text): // how the server has read it is not known
			s.put(name, nil, sent{})
		default:
			s.put(name, &prepared{name: name, source: &source{Source: analyze.Source{SQL: text}}, bySQL: true}, sent{})
		}
	}
	return nil
}
