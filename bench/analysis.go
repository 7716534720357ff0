package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// program is a schema with code in it, and a statement that reaches c.email, which only some purposes may use.
type program struct{ work, database, schema, statement string }

const (
	// The table stays empty, so the server has next to nothing to run.
	programTable  = "CREATE TABLE c (id int, email text);"
	programPolicy = "tables: {c: {columns: {email: sensitive}}}"
)

// functionsThatCallEachOther has a branch in each function for each of the others.
func functionsThatCallEachOther(count int) program {
	var schema strings.Builder
	for i := range count {
		fmt.Fprintf(&schema, "CREATE FUNCTION f%d(v text) RETURNS text LANGUAGE plpgsql AS $$BEGIN\n", i)
		for other := range count {
			if other != i {
				fmt.Fprintf(&schema, "IF v LIKE '%d:%%' THEN RETURN f%[1]d(substr(v, 3)); END IF;\n", other)
			}
		}
		schema.WriteString("RETURN v; END$$;\n")
	}
	return program{fmt.Sprint(count, " functions that all call each other"), "functions", schema.String(), "SELECT f0(email) FROM c"}
}

// triggersThatWriteToEachOther has each table's trigger copy a new row to all the others. Only the last one reads c.email.
func triggersThatWriteToEachOther(count int) program {
	var schema strings.Builder
	for i := range count {
		fmt.Fprintf(&schema, "CREATE TABLE t%d (id int, note text);\n", i)
		fmt.Fprintf(&schema, "CREATE FUNCTION copy%d() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN\nIF pg_trigger_depth() > 1 THEN RETURN NULL; END IF;\n", i)
		for other := range count {
			if other != i {
				fmt.Fprintf(&schema, "INSERT INTO t%d VALUES (NEW.id, NEW.note);\n", other)
			}
		}
		if i == count-1 {
			schema.WriteString("UPDATE c SET email = lower(email) WHERE id = NEW.id;\n")
		}
		fmt.Fprintf(&schema, "RETURN NULL; END$$;\nCREATE TRIGGER copy AFTER INSERT ON t%d FOR EACH ROW EXECUTE FUNCTION copy%[1]d();\n", i)
	}
	return program{fmt.Sprint(count, " tables whose triggers write to each other"), "triggers", schema.String(), "INSERT INTO t0 VALUES (1, 'x')"}
}

// longFunction has a SET clause, or the planner would inline each call and take longer than the analysis.
func longFunction(kilobytes, calls int) program {
	var body strings.Builder
	for i := 0; body.Len() < 1000*kilobytes; i++ {
		fmt.Fprintf(&body, "WHEN v LIKE '%d:%%' THEN upper(substr(v, %[1]d)) || v\n", i)
	}
	return program{fmt.Sprintf("a %d kB SQL function, called %d times", kilobytes, calls), "long_function",
		"CREATE FUNCTION long(v text) RETURNS text LANGUAGE sql SET work_mem = '4MB' AS $$SELECT CASE " + body.String() + "END$$;",
		"SELECT long(email)" + strings.Repeat(", long(email)", calls-1) + " FROM c"}
}

func (s *stage) analysisLines() (lines []line) {
	for _, p := range []program{functionsThatCallEachOther(14), triggersThatWriteToEachOther(12), longFunction(90, 100)} {
		lines = append(lines, s.solo("analysis: "+p.work, "< 1000 ms, and denied when forbidden", s.analysisGauge(p)))
	}
	return lines
}

// analysisGauge gives up for good once a round has, so that a slow build costs one wait.
func (s *stage) analysisGauge(p program) gauge {
	return gauge{milliseconds, func(ctx context.Context) (round, error) {
		err := s.once("program "+p.database, func() error {
			if _, err := s.admin(ctx, "postgres", "CREATE DATABASE "+p.database, "GRANT CREATE ON DATABASE "+p.database+" TO proxy"); err != nil {
				return err
			}
			_, err := s.admin(ctx, p.database, programTable+p.schema, "GRANT ALL ON ALL TABLES IN SCHEMA public TO everyone")
			return err
		})
		var last float64
		return func(ctx context.Context) (_ float64, err error) {
			if last != gaveUp {
				last, err = s.analysisTime(ctx, p)
			}
			return last, err
		}, err
	}}
}

// analysisTime runs the statement under a purpose that may use c.email and under one that may not, and returns the
// longer time.
func (s *stage) analysisTime(ctx context.Context, p program) (float64, error) {
	permitted, err := s.firstAnswer(ctx, p, "contractual", func(ctx context.Context, conn *pgconn.PgConn) error {
		return conn.Exec(ctx, p.statement).Close()
	})
	if err != nil || permitted == gaveUp {
		return permitted, err
	}
	forbidden, err := s.firstAnswer(ctx, p, "analytics", denied(p.statement, "purpose_forbidden"))
	if isDenial(err, "unanalyzable") {
		return gaveUp, nil
	}
	return max(permitted, forbidden), err
}

// firstAnswer times a job on a new process, which has cached nothing. Ending that process also ends an analysis that
// would outlive its client.
func (s *stage) firstAnswer(ctx context.Context, p program, purpose string, do job) (float64, error) {
	defer s.closers.mark()()
	at, err := s.startProxyWith(ctx, p.database, programPolicy)
	if err != nil {
		return 0, err
	}
	conn, err := pgconn.Connect(ctx, at.url("app")+"&consent.purpose="+purpose)
	if err != nil {
		return 0, err
	}
	defer conn.Close(ctx)
	bounded, cancel := context.WithTimeout(ctx, s.patience)
	defer cancel()
	start := time.Now()
	if err = do(bounded, conn); errors.Is(err, context.DeadlineExceeded) {
		return gaveUp, nil
	}
	return time.Since(start).Seconds() * 1e3, err
}
