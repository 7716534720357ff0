# The answers that differ from the baseline's on purpose. `make compare` fails on any other.
#
# - statement: FROM ONLY base    # a part of the statement's text
#   baseline: purpose_forbidden  # ok, a reason code or a SQLSTATE
#   now: ok                      # the same as baseline if only the result differs
#   at_most: 2                   # how many answers this excuses; a case runs once for each protocol
#   reason: ONLY leaves out the child table, whose column is the protected one.
