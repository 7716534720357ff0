import threading

import psycopg
from psycopg import errors
from psycopg.types.composite import CompositeInfo
from psycopg.types.enum import EnumInfo

from shop import CONSENTING, EMAILS, MEMBERS, denied, equal, first

with psycopg.connect(user="visitor") as visitor:
    equal(list(CompositeInfo.fetch(visitor, "parcel").field_names), ["weight", "label"])
    equal(EnumInfo.fetch(visitor, "mood").labels, ["glad", "cross"])

conn = psycopg.connect(autocommit=True)
cur = conn.cursor()
INSERT = "INSERT INTO members (email, name) VALUES (%s, %s)"

# The table is made and used in one pipeline.
with conn.pipeline(), conn.transaction():
    conn.execute(MEMBERS)
    cur.executemany(INSERT, [(f"{n}@example.com", "Zoë") for n in range(500)])
    count = conn.execute("SELECT count(email) FROM members")
equal(count.fetchone(), (500,))

with denied(errors.InsufficientPrivilege), conn.pipeline():
    conn.execute("DELETE FROM members")
    conn.execute("SELECT number FROM cards WHERE id = %s", [1])
    conn.execute(INSERT, ["late@example.com", "Late"])

with conn.transaction():
    equal(conn.execute("UPDATE members SET name = %s WHERE id <= %s", ["Zed", 10]).rowcount, 10)
    with denied(errors.InsufficientPrivilege), conn.transaction(), cur.copy("COPY cards TO STDOUT") as copy:
        list(copy)
    equal(conn.execute("DELETE FROM members WHERE name = %b", ["Zoë"]).rowcount, 490)

for format, email in (("text", "ann@example.com"), ("binary", "dana@example.com")):
    with cur.copy(f"COPY members (email, name) FROM STDIN (FORMAT {format})") as copy:
        copy.write_row((email, "Copied"))
equal(conn.execute("SELECT count(email) FROM members").fetchone(), (12,))

# A cancel that arrives before the statement is lost, so it is repeated.
done = threading.Event()


def cancel():
    while not done.wait(0.2):
        conn.cancel()


canceller = threading.Thread(target=cancel)
canceller.start()
try:
    conn.execute("SELECT pg_sleep(60)")
    raise AssertionError("the statement was not cancelled")
except errors.QueryCanceled:
    pass
finally:
    done.set()
    canceller.join()

conn = psycopg.connect(autocommit=True)
equal(len(conn.execute(EMAILS, prepare=True).fetchall()), 4)
with conn.pipeline():
    conn.execute("SELECT set_config('consent.purpose', %s, false)", ["marketing"])
    filtered = conn.execute(EMAILS, prepare=True)
equal(first(filtered), CONSENTING)
equal(first(conn.execute("SELECT email FROM members", binary=True)), CONSENTING[:1])
with conn.cursor().copy(f"COPY ({EMAILS}) TO STDOUT") as copy:
    equal(first(copy.rows()), CONSENTING)
with conn.transaction(), conn.cursor("emails", scrollable=True) as named:
    named.execute("SELECT email FROM customers WHERE id > %s ORDER BY id", [0])
    equal(first(named.fetchmany(5)), CONSENTING)
    named.scroll(1, "absolute")
    equal(first(named), CONSENTING[1:])
with conn.cursor("held", withhold=True) as named:
    equal(first(named.execute(EMAILS)), CONSENTING)

print("psycopg", psycopg.__version__)
