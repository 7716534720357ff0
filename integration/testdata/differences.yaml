# The answers that differ from the baseline's on purpose. `make compare` fails on any other.
#
# - statement: FROM ONLY base    # a part of the statement's text
#   baseline: purpose_forbidden  # ok, a reason code or a SQLSTATE
#   now: ok                      # the same as baseline if only the result differs
#   at_most: 2                   # how many answers this excuses; a case runs once for each protocol
#   reason: ONLY leaves out the child table, whose column is the protected one.

- statement: SELECT motto FROM ONLY people
  baseline: purpose_forbidden
  now: ok
  at_most: 1
  reason: ONLY leaves out founders, the child table in which motto is protected.

- statement: SELECT motto, club FROM ONLY members
  baseline: purpose_forbidden
  now: ok
  at_most: 1
  reason: ONLY leaves out founders, the child table in which motto is protected.

- statement: UPDATE ONLY people SET motto
  baseline: purpose_forbidden
  now: ok
  at_most: 1
  reason: ONLY leaves out founders, the child table in which motto is protected.

- statement: MERGE INTO ONLY people
  baseline: purpose_forbidden
  now: ok
  at_most: 1
  reason: ONLY leaves out founders, the child table in which motto is protected.

- statement: COPY people (motto) TO STDOUT
  baseline: purpose_forbidden
  now: ok
  at_most: 1
  reason: COPY of a table reads no child table, and motto is protected only in one.

- statement: SELECT motto FROM own_mottos
  baseline: purpose_forbidden
  now: ok
  at_most: 1
  reason: The view reads FROM ONLY people, and motto is protected only in a child table.

- statement: TABLE ONLY slogans
  baseline: purpose_forbidden
  now: ok
  at_most: 1
  reason: ONLY leaves out the child tables, and slogans has no protected column of its own.

- statement: DELETE FROM ONLY slogans
  baseline: purpose_forbidden
  now: ok
  at_most: 1
  reason: ONLY leaves out the child tables, and slogans has no protected column of its own.

- statement: TRUNCATE ONLY slogans
  baseline: purpose_forbidden
  now: ok
  at_most: 1
  reason: ONLY leaves out the child tables, and slogans has no protected column of its own.

- statement: CREATE RULE also AS ON INSERT TO work.carrier2_t
  baseline: unanalyzable
  now: 42P01
  at_most: 2
  reason: The rule's action names a table that does not exist. Neither build runs it, and the error now says which name is unknown.

- statement: CREATE TABLE pg_temp.carrier1 AS EXECUTE carrier1(pg_temp.carrier1_f())
  baseline: unanalyzable
  now: "42883"
  at_most: 2
  reason: The argument calls a function that does not exist. Neither build runs it, and the error now says which name is unknown.

- statement: starred
  baseline: purpose_forbidden
  now: ok
  at_most: 4
  reason: Nothing uses the forbidden columns that * brings into the subquery or WITH query.

- statement: "* FROM"
  baseline: purpose_forbidden
  now: ok
  at_most: 6
  reason: In three generated statements, nothing uses the forbidden column that * brings into a subquery.

- statement: JOIN (SELECT * FROM b r3) r4 USING (x)
  baseline: purpose_forbidden
  now: "22012"
  at_most: 2
  reason: Nothing uses the forbidden column of b, so the statement runs, and divides an open column by zero.

- statement: "* FROM"
  baseline: purpose_missing
  now: purpose_missing
  at_most: 6
  reason: The denial's event no longer lists the unused columns that * brings into a subquery.

- statement: " FROM "
  baseline: ok
  now: unfilterable
  at_most: 308
  reason: In 77 generated statements, rows that the filter may hide exclude other people's rows, which hiding them would add.
