package clientcode_test

import (
	"testing"

	"github.com/consentproxy/consentproxy/internal/sql/clientcode"
	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

var statementsByConstruct = map[string][]string{
	"a DO block": {"DO 'BEGIN END'", "DO LANGUAGE plperl ''"},
	"LOAD":       {"LOAD 'auto_explain'"},
	"CREATE FUNCTION": {
		"CREATE FUNCTION f() RETURNS int LANGUAGE sql AS 'SELECT 1'",
		"CREATE OR REPLACE FUNCTION pg_temp.f() RETURNS int RETURN 1",
	},
	"CREATE PROCEDURE": {"CREATE PROCEDURE p() BEGIN ATOMIC SELECT 1; END"},
	"ALTER FUNCTION": {
		"ALTER FUNCTION f() IMMUTABLE", "ALTER FUNCTION f RENAME TO g", "ALTER FUNCTION f SET SCHEMA s",
		"ALTER FUNCTION f OWNER TO r", "ALTER FUNCTION f DEPENDS ON EXTENSION e",
	},
	"ALTER PROCEDURE": {"ALTER PROCEDURE p SET search_path = s", "ALTER PROCEDURE p RENAME TO q"},
	"ALTER ROUTINE":   {"ALTER ROUTINE f SECURITY DEFINER", "ALTER ROUTINE f SET SCHEMA s"},
	"CREATE TRIGGER": {
		"CREATE TRIGGER g BEFORE INSERT ON t EXECUTE FUNCTION f()",
		"CREATE CONSTRAINT TRIGGER g AFTER INSERT ON t FOR EACH ROW EXECUTE FUNCTION f()",
		"CREATE SCHEMA s CREATE TABLE t (a int) CREATE TRIGGER g BEFORE INSERT ON t EXECUTE FUNCTION f()",
	},
	"CREATE EVENT TRIGGER": {"CREATE EVENT TRIGGER g ON ddl_command_end EXECUTE FUNCTION f()"},
	"CREATE RULE":          {"CREATE RULE r AS ON INSERT TO t DO NOTHING"},
	"CREATE POLICY":        {"CREATE POLICY p ON t USING (true)"},
	"ALTER POLICY":         {"ALTER POLICY p ON t USING (true)", "ALTER POLICY p ON t TO r"},
	"CREATE VIEW": {
		"CREATE VIEW v AS SELECT 1", "CREATE OR REPLACE TEMP RECURSIVE VIEW v (a) AS SELECT 1",
		"CREATE SCHEMA s CREATE TABLE t (a int) CREATE VIEW v AS TABLE t",
	},
	"CREATE MATERIALIZED VIEW": {
		"CREATE MATERIALIZED VIEW m AS SELECT 1 WITH NO DATA", "EXPLAIN ANALYZE CREATE MATERIALIZED VIEW m AS SELECT 1",
	},
	"CREATE AGGREGATE":                      {"CREATE AGGREGATE a (int) (sfunc = f, stype = int)"},
	"ALTER AGGREGATE":                       {"ALTER AGGREGATE a (int) RENAME TO b"},
	"CREATE OPERATOR":                       {"CREATE OPERATOR === (function = f, leftarg = int, rightarg = int)"},
	"ALTER OPERATOR":                        {"ALTER OPERATOR === (int, int) SET (restrict = f)", "ALTER OPERATOR === (int, int) SET SCHEMA s"},
	"CREATE OPERATOR CLASS":                 {"CREATE OPERATOR CLASS c FOR TYPE int USING btree AS FUNCTION 1 f(int, int)"},
	"CREATE OPERATOR FAMILY":                {"CREATE OPERATOR FAMILY y USING btree"},
	"ALTER OPERATOR FAMILY":                 {"ALTER OPERATOR FAMILY y USING btree ADD FUNCTION 1 f(int, int)"},
	"CREATE CAST":                           {"CREATE CAST (a AS b) WITH FUNCTION f(a)", "CREATE CAST (a AS b) WITH INOUT"},
	"CREATE TYPE for a range or base type":  {"CREATE TYPE r AS RANGE (subtype = int)", "CREATE TYPE b (input = i, output = o)", "CREATE TYPE b"},
	"ALTER TYPE for a range or base type":   {"ALTER TYPE b SET (send = f)"},
	"CREATE DOMAIN with a check or default": {"CREATE DOMAIN d AS int NOT NULL CHECK (VALUE > 0)", "CREATE DOMAIN pg_temp.d AS int DEFAULT 1"},
	"ALTER DOMAIN with a check or default":  {"ALTER DOMAIN d ADD CHECK (VALUE > 0) NOT VALID", "ALTER DOMAIN d SET DEFAULT 1"},
	"CREATE EXTENSION":                      {"CREATE EXTENSION citext", "CREATE LANGUAGE plperl"},
	"ALTER EXTENSION":                       {"ALTER EXTENSION citext UPDATE"},
	"CREATE LANGUAGE":                       {"CREATE LANGUAGE l HANDLER h"},
	"CREATE TRANSFORM":                      {"CREATE TRANSFORM FOR t LANGUAGE l (FROM SQL WITH FUNCTION f(internal))"},
	"CREATE CONVERSION":                     {"CREATE CONVERSION c FOR 'UTF8' TO 'LATIN1' FROM f"},
	"CREATE ACCESS METHOD":                  {"CREATE ACCESS METHOD m TYPE TABLE HANDLER h"},
	"CREATE FOREIGN DATA WRAPPER":           {"CREATE FOREIGN DATA WRAPPER w HANDLER h"},
	"ALTER FOREIGN DATA WRAPPER":            {"ALTER FOREIGN DATA WRAPPER w VALIDATOR f"},
	"CREATE TEXT SEARCH PARSER":             {"CREATE TEXT SEARCH PARSER p (start = f)"},
	"CREATE TEXT SEARCH TEMPLATE":           {"CREATE TEXT SEARCH TEMPLATE t (lexize = f)"},
	"": {
		"SELECT f(), 'DO'", "CALL p()", "EXPLAIN ANALYZE SELECT 1", "PREPARE q AS SELECT 1", "EXECUTE q", "DECLARE c CURSOR FOR SELECT 1",
		"CREATE TEMP TABLE t (a int DEFAULT f() CHECK (a > 0), b int GENERATED ALWAYS AS (a + 1) STORED)",
		"CREATE TABLE t AS SELECT 1", "EXPLAIN CREATE TABLE t AS SELECT 1", "SELECT 1 INTO t", "CREATE INDEX ON t (f(a))",
		"ALTER TABLE t ADD CHECK (a > 0)", "ALTER TABLE t RENAME TO u", "ALTER VIEW v RENAME TO w", "REFRESH MATERIALIZED VIEW m",
		"CREATE SCHEMA s CREATE TABLE t (a int)", "CREATE SEQUENCE s", "CREATE COLLATION c (locale = 'C')",
		"CREATE TYPE e AS ENUM ('a')", "ALTER TYPE e ADD VALUE 'b'", "CREATE TYPE c AS (a int)", "ALTER TYPE c RENAME TO d",
		"CREATE DOMAIN d AS int NOT NULL", "ALTER DOMAIN d DROP DEFAULT", "ALTER DOMAIN d SET NOT NULL", "ALTER DOMAIN d DROP CONSTRAINT c",
		"DROP FUNCTION f", "DROP VIEW v", "DROP TRIGGER g ON t", "ALTER OPERATOR FAMILY y USING btree DROP FUNCTION 1 (int, int)",
		"GRANT EXECUTE ON FUNCTION f TO r", "COMMENT ON FUNCTION f IS 'x'",
	},
}

func TestConstruct(t *testing.T) {
	parser := sqltext.NewParser(100, 1<<20)
	for want, statements := range statementsByConstruct {
		for _, sql := range statements {
			tree, err := parser.Parse(t.Context(), sql, sqltext.Options{})
			if err != nil {
				t.Fatalf("%s: %v", sql, err)
			}
			if got := clientcode.Construct(tree.Statements[0].GetStmt()); got != want {
				t.Errorf("%s: got %q, want %q", sql, got, want)
			}
			tree.Release()
		}
	}
	if got := clientcode.Construct(nil); got != "" {
		t.Errorf("an empty statement: got %q", got)
	}
}
