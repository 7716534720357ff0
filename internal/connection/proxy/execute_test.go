package proxy

import (
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

func TestExecuteOfAnUnknownNameGetsTheServersError(t *testing.T) {
	s := serve(t, nil)
	for _, kind := range clientKinds {
		t.Run(kind, func(t *testing.T) {
			c := s.login(t, kind)
			for _, sql := range []string{
				"EXECUTE p", "EXECUTE p(1, 'x')", "EXPLAIN EXECUTE p", "CREATE TABLE made (a, b) AS EXECUTE p", "CREATE TEMP TABLE made AS EXECUTE p",
			} {
				c.Query(sql, "E 26000, Z I")
			}
			c.Query("SELECT 1; EXECUTE p", "T, D 1, C, E 26000, Z I")
		})
	}
}

func TestExecuteMayBeParsedBeforeItsStatementIsPrepared(t *testing.T) {
	c := serve(t, nil).login(t, "restricted")
	run := []pgproto3.Message{&pgproto3.Bind{PreparedStatement: "outer"}, &pgproto3.Execute{}, &pgproto3.Sync{}}
	c.Send(&pgproto3.Parse{Name: "outer", Query: "EXECUTE p"}, &pgproto3.Sync{})
	c.Expect("1, Z I")
	c.Send(run...)
	c.Expect("2, E 26000, Z I")

	c.Query("PREPARE p AS SELECT id FROM patients", "C, Z I")
	c.Send(run...)
	c.Expect("2, D 1, C, Z I")

	c.Query("DEALLOCATE p; PREPARE p AS SELECT diagnosis FROM patients", "C, C, Z I")
	c.Send(run...)
	c.Expect("E 42501, Z I")
}

func TestArgumentsOfAnUnknownExecuteAreStillDecided(t *testing.T) {
	c := serve(t, nil).login(t, "restricted")
	c.Query("CREATE FUNCTION illness() RETURNS text LANGUAGE sql AS 'SELECT diagnosis FROM patients'", "C, Z I")
	c.Query("EXECUTE p(illness())", "E 42501, Z I")
}
