package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
)

// rowsPreparers are the ways to keep a statement with one integer parameter. Each returns a way to execute it.
var rowsPreparers = map[string]func(c *client, name, sql string) func(param string) ([]result, error){
	"Parse": func(c *client, name, sql string) func(string) ([]result, error) {
		c.prepare(name, sql)
		return func(param string) ([]result, error) { return c.runPrepared(name, param) }
	},
	"PREPARE": func(c *client, name, sql string) func(string) ([]result, error) {
		c.exec("PREPARE " + name + " AS " + sql)
		return func(param string) ([]result, error) { return c.run("EXECUTE " + name + " (" + param + ")") }
	},
	"Parse, then EXECUTE": func(c *client, name, sql string) func(string) ([]result, error) {
		c.prepare(name, sql)
		return func(param string) ([]result, error) { return c.run("EXECUTE " + name + " (" + param + ")") }
	},
	"PREPARE, then Bind": func(c *client, name, sql string) func(string) ([]result, error) {
		c.exec("PREPARE " + name + " AS " + sql)
		return func(param string) ([]result, error) { return c.runPrepared(name, param) }
	},
	"Parse of an EXECUTE": func(c *client, name, sql string) func(string) ([]result, error) {
		c.exec("PREPARE " + name + " AS " + sql)
		return func(param string) ([]result, error) {
			c.prepare("outer", "EXECUTE "+name+" ("+param+")")
			defer func() { check(c.t, c.conn.Deallocate(deadline(c.t), "outer")) }()
			return c.runPrepared("outer")
		}
	},
}

const rowsFirstNames = "SELECT name FROM customers WHERE id <= $1 AND name > '' ORDER BY id"

func TestRowsPrepared(t *testing.T) {
	db := newRowsDatabase(t, "")
	p := rowsServe(t, db, rowsPolicy(t))
	everyone := []string{"Ann", "Bob", "Zoë", "Dan", "Cleo"}

	for way, prepare := range rowsPreparers {
		t.Run(way, func(t *testing.T) {
			eachProtocol(t, func(t *testing.T, proto protocol) {
				for _, first := range []login{{}, {purpose: "contractual"}, {purpose: "study"}, {purpose: "study", subject: rowsBob}} {
					first.protocol, first.user = proto, rowsClerk
					c := p.connect(t, first)
					c.exec("SET plan_cache_mode = force_generic_plan")
					execute := prepare(c, "names", rowsFirstNames)
					for _, step := range []struct {
						purpose, subject string
						want             []string
					}{
						{"study", "", everyone[:4]},
						{"contractual", "", everyone},
						{"marketing", "", []string{"Ann", "Zoë"}},
						{"study", rowsAnn, []string{"Ann"}},
						{"study", rowsBob, []string{"Bob"}},
						{"analytics", rowsBob, everyone},
						{"study", "", everyone[:4]},
					} {
						rowsBecome(c, step.purpose, step.subject)
						rowsWant(t, fmt.Sprintf("made by %+v, run as %s %s", first, step.purpose, step.subject), step.want...)(execute("5"))
					}
					rowsBecome(c, "marketing", rowsBob)
					_, err := execute("5")
					wantDenial(t, err, "consent_withdrawn")
					c.close()
				}
			})
		})

		t.Run(way+" follows rollbacks and search_path", func(t *testing.T) {
			c := p.connect(t, login{purpose: "study"})
			execute := prepare(c, "names", rowsFirstNames)
			c.exec("BEGIN; SET LOCAL consent.subject = 'ann@example.com'")
			rowsWant(t, "with a local subject", "Ann")(execute("5"))
			c.exec("SAVEPOINT s; SET consent.purpose = contractual")
			rowsWant(t, "after the savepoint", everyone...)(execute("5"))
			c.exec("ROLLBACK TO s")
			rowsWant(t, "back at the savepoint", "Ann")(execute("5"))
			c.exec("ROLLBACK")
			rowsWant(t, "after the rollback", everyone[:4]...)(execute("5"))
			c.exec(`SET search_path = "Old Shop"`)
			rowsWant(t, "in the other schema", "Bobby", "Annie")(execute("9"))
		})

		t.Run(way+" keeps its name", func(t *testing.T) {
			c := p.connect(t, login{purpose: "study"})
			execute := prepare(c, "names", rowsFirstNames)
			rowsWant(t, "at first", "Ann", "Bob")(execute("2"))
			rowsBecome(c, "study", rowsBob)
			rowsWant(t, "as Bob", "Bob")(execute("2"))
			c.wantError("PREPARE names AS SELECT 1", "42P05")
			rowsWant(t, "after a refused namesake", "Bob")(execute("2"))
			c.exec("DEALLOCATE names")
			c.wantError("EXECUTE names (2)", "26000")
			execute = prepare(c, "names", "SELECT id FROM orders WHERE qty >= $1 ORDER BY id")
			rowsWant(t, "the name's next statement", "3", "4")(execute("0"))
		})

		t.Run(way+" writes", func(t *testing.T) {
			c := p.connect(t, login{purpose: "contractual"})
			execute := prepare(c, "rename", "WITH u AS (UPDATE customers SET name = 'x' WHERE id <= $1 RETURNING id) SELECT count(*) FROM u")
			c.exec("BEGIN")
			rowsWant(t, "unfiltered", "5")(execute("5"))
			rowsBecome(c, "study", "")
			rowsWant(t, "filtered", "4")(execute("5"))
			rowsBecome(c, "study", rowsAnn)
			rowsWant(t, "as Ann", "1")(execute("5"))
			c.exec("ROLLBACK")
		})
	}

	t.Run("one pipeline", func(t *testing.T) {
		c := p.connect(t, login{purpose: "study"})
		c.prepare("names", rowsFirstNames)
		c.prepare("become", "SELECT set_config('consent.subject', $1, false)")
		var batch pgconn.Batch
		for _, subject := range []string{rowsAnn, rowsBob, ""} {
			batch.ExecPrepared("become", textValues([]string{subject}), nil, nil)
			batch.ExecPrepared("names", textValues([]string{"5"}), nil, nil)
		}
		results, err := readAll(c.conn.ExecBatch(deadline(t), &batch))
		check(t, err)
		for i, want := range [][]string{{"Ann"}, {"Bob"}, everyone[:4]} {
			rowsWant(t, fmt.Sprint("execution ", i), want...)(results[:2*i+2], nil)
		}
	})

	t.Run("parameters", func(t *testing.T) { rowsTestParameters(t, p) })

	t.Run("policy", func(t *testing.T) {
		rowsStoreConsents(t, db, []rowsConsent{{rowsBob, "analytics", "all_data", "valid"}})
		executions := map[string]func(string) ([]result, error){}
		for way, prepare := range rowsPreparers {
			executions[way] = prepare(p.connect(t, login{purpose: "analytics"}), "names", rowsFirstNames)
			rowsWant(t, way, everyone...)(executions[way]("5"))
		}
		strict := strings.Replace(rowsPolicy(t), "purposes:\n", "purposes:\n  analytics: {needs_consent: true}\n", 1)
		probe := p.connect(t, login{purpose: "analytics"})
		for _, step := range []struct {
			what, policy string
			want         []string
		}{
			{"the purpose needs consent", strict, []string{"Bob"}},
			{"the subject is another column", strings.Replace(strict, "subject: email\n", "subject: phone\n", 1), nil},
			{"the column is open", strings.Replace(strict, "notes: sensitive", "name: public", 1), everyone},
			{"the column is protected again", strict, []string{"Bob"}},
		} {
			p.reload(t, step.policy)
			eventually(t, "the policy in which "+step.what, func() bool { return slices.Equal(probe.exec(rowsFirstNames, "5").Rows, step.want) })
			for way, execute := range executions {
				rowsWant(t, way+", when "+step.what, step.want...)(execute("5"))
			}
		}
	})
}

func rowsTestParameters(t *testing.T, p *proxy) {
	c := p.connect(t, login{purpose: "study", subject: rowsAnn})
	// The first type is not the one that PostgreSQL would infer, the second is left open, and the third is unused.
	const sql = "SELECT name FROM customers WHERE age >= $2 AND id <= $1 ORDER BY id"
	described, err := c.conn.Prepare(deadline(t), "typed", sql, []uint32{pgtype.Int2OID, 0, pgtype.BoolOID})
	check(t, err)
	if want := []uint32{pgtype.Int2OID, pgtype.Int4OID, pgtype.BoolOID}; !slices.Equal(described.ParamOIDs, want) {
		t.Errorf("parameter types %v, want %v", described.ParamOIDs, want)
	}
	c.exec("PREPARE declared (smallint, unknown, boolean) AS " + sql)

	for _, step := range []struct {
		subject string
		want    []string
	}{{rowsAnn, []string{"Ann"}}, {"", rowsStudyNames[:4]}, {rowsBob, []string{"Bob"}}} {
		rowsBecome(c, "study", step.subject)
		for _, name := range []string{"typed", "declared"} {
			rowsWant(t, name+" in binary", step.want...)(
				readOne(c.conn.ExecPrepared(deadline(t), name, [][]byte{{0, 9}, {0, 0, 0, 0}, nil}, []int16{1}, []int16{1})))
			rowsWant(t, name+" in mixed formats", step.want...)(
				readOne(c.conn.ExecPrepared(deadline(t), name, [][]byte{{0, 9}, []byte("0"), {1}}, []int16{1, 0, 1}, nil)))
			for _, params := range [][]string{{"9", "0"}, {"9", "0", "t", rowsAnn}} {
				_, err := c.runPrepared(name, params...)
				wantContains(t, describe(err), "08P01", fmt.Sprintf(`supplies %d parameters, but prepared statement "%s" requires 3`, len(params), name))
			}
			wantContains(t, describe(c.wantError("EXECUTE "+name+" (9, 0)", "42601")), `"`+name+`"`, "Expected 3 parameters but got 2")
		}
	}
	c.wantError("SELECT name FROM customers WHERE email = $1", "42P02")
}

func TestRowsCursors(t *testing.T) {
	p := rowsServe(t, newRowsDatabase(t, ""), rowsPolicy(t))
	eachProtocol(t, func(t *testing.T, proto protocol) {
		c := p.connect(t, login{protocol: proto, user: rowsClerk, purpose: "study"})
		c.exec("DECLARE held CURSOR WITH HOLD FOR " + rowsNamesQuery)
		c.wantRows("FETCH 2 FROM held", rowsStudyNames[:2]...)
		rowsBecome(c, "study", rowsAnn)
		c.wantDenied("FETCH 2 FROM held", "unfilterable")
		rowsBecome(c, "marketing", "")
		c.wantDenied("MOVE 2 IN held", "unfilterable")
		rowsBecome(c, "study", "")
		c.wantRows("FETCH ALL FROM held", rowsStudyNames[2:]...)

		rowsBecome(c, "contractual", "")
		c.exec("DECLARE unfiltered CURSOR WITH HOLD FOR " + rowsNamesQuery)
		rowsBecome(c, "study", "")
		c.wantDenied("FETCH ALL FROM unfiltered", "unfilterable")

		rowsBecome(c, "study", rowsBob)
		c.exec("BEGIN")
		c.exec("DECLARE bound CURSOR FOR "+rowsFirstNames, "9")
		c.wantRows("FETCH ALL FROM bound", "Bob")
		c.exec("COMMIT")
	})
}
