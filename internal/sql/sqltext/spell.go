package sqltext

import (
	"strings"

	pg "github.com/pganalyze/pg_query_go/v6"
)

// Spell returns the text of an expression from a short text's tree.
func Spell(expression *pg.Node) (string, error) {
	query, err := pg.Parse("SELECT 1")
	if err != nil {
		return "", err
	}
	query.GetStmts()[0].GetStmt().GetSelectStmt().GetTargetList()[0].GetResTarget().Val = expression
	sql, err := pg.Deparse(query)
	return strings.TrimPrefix(sql, "SELECT "), err
}
