package compat

import (
	"fmt"
	"testing"
)

func TestPgbench(t *testing.T) {
	t.Parallel()
	shop := newShop(t)
	shop.tool(t, "app", "pgbench", "--initialize", "--quiet", "--init-steps=dtGp", "--partitions=2").ok(t)
	shop.tool(t, "app", "pgbench", "--initialize", "--quiet", "--foreign-keys").ok(t)

	// Division by zero fails the run unless exactly the two consenting customers are seen, in a pipeline too.
	const filtered = "SELECT count(email) AS seen FROM customers \\gset\nSELECT 1 / (:seen = 2)::int;\n"
	const pipelined = "\\startpipeline\nSELECT 1 / (count(email) = 2)::int FROM customers;\nSELECT name FROM customers;\n\\endpipeline\n"
	for round, mode := range []string{"simple", "extended", "prepared"} {
		pgbench := func(user string, args ...string) program {
			return shop.tool(t, user, "pgbench", append(args, "--protocol="+mode)...)
		}
		wantContains(t, pgbench("app", "--no-vacuum", "--client=4", "--transactions=50").ok(t), "processed: 200/200")
		balanced := shop.direct.psql(t, "app", `SELECT count(*), sum(delta) = (SELECT sum(abalance) FROM pgbench_accounts) FROM pgbench_history`)
		wantEqual(t, "history and balances", balanced.ok(t), fmt.Sprintf("%d|t", 200*(round+1)))

		script := filtered
		if mode != "simple" {
			script += pipelined
		}
		wantContains(t, pgbench("mailer", "--no-vacuum", "--file=-").withStdin(script).ok(t), "processed: 10/10")
		pgbench("visitor", "--no-vacuum", "--select-only").denied(t, "purpose_missing")
	}
	shop.wantDenials(t, "purpose_missing", "purpose_missing", "purpose_missing")
}
