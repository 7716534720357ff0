"""Presses Tab in an interactive psql, whose path is the argument."""

import os
import sys

import pexpect

COMPLETIONS = {
    "SELECT * FROM custo": "mers",
    "SELECT * FROM archive.pro": "ducts",
    "SELECT * FROM customers WHERE ema": "il",
    "UPDATE orders SET tot": "al",
    "ALTER TABLE customers DROP CONSTRAINT customers_pk": "ey",
    "ALTER TABLE visits DETACH PARTITION vis": "its_2030",
    "ALTER TYPE mood RENAME VALUE 'gl": "ad'",
    "DROP INDEX customers_low": "er_email",
    "DROP TRIGGER tid": "y_name",
    "DROP SCHEMA arch": "ive",
    "DROP EXTENSION cit": "ext",
    "CREATE EXTENSION hsto": "re",
    "CALL repr": "ice",
    "REFRESH MATERIALIZED VIEW countr": "ies",
    "GRANT SELECT ON customers TO mail": "er",
    "SET work_m": "em",
    "SET enable_seqscan TO of": "f",
    "SET timezone TO 'Europe/Lisb": "on'",
    "\\df gro": "ss",
    "\\dT parc": "el",
    "\\dv conta": "cts",
}

psql = pexpect.spawn(
    sys.argv[1],
    ["--no-psqlrc", "--set=PROMPT1=ready>", "--set=HISTFILE=/dev/null"],
    env={**os.environ, "TERM": "dumb", "INPUTRC": "/dev/null"},
    dimensions=(24, 200),
    encoding="utf-8",
)
psql.expect_exact("ready>")
for typed, rest in COMPLETIONS.items():
    psql.send(typed + "\t")
    if psql.expect_exact([rest, pexpect.TIMEOUT]) != 0:
        sys.exit(f"{typed!r} was not completed with {rest!r}: {psql.before!r}")
    psql.sendcontrol("u")
    psql.sendline("SELECT 6 * 7;")
    psql.expect_exact("(1 row)")
    psql.expect_exact("ready>")
psql.sendline("\\q")
psql.expect(pexpect.EOF)
