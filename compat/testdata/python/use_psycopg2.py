import io
import select

import psycopg2
from psycopg2 import errors, extras

from shop import CONSENTING, EMAILS, MEMBERS, denied, equal, first

with psycopg2.connect(user="visitor") as visitor:
    equal(extras.register_composite("parcel", visitor).attnames, ["weight", "label"])

conn = psycopg2.connect("")
with conn, conn.cursor() as cur:
    cur.execute(MEMBERS)
    extras.execute_values(cur, "INSERT INTO members (email, name) VALUES %s", [(f"{n}@example.com", "O'Neil \\") for n in range(250)])
    extras.execute_batch(cur, "UPDATE members SET name = %s WHERE id = %s", [("Zoë", n) for n in range(1, 151)])
    cur.executemany("DELETE FROM members WHERE id = %s", [(1,), (2,)])
    cur.copy_from(io.StringIO("ann@example.com\tAnn\n"), "members", columns=("email", "name"))

with denied(errors.InsufficientPrivilege), conn, conn.cursor() as cur:
    cur.execute("DELETE FROM members")
    cur.execute("SELECT number FROM cards")

with conn, conn.cursor() as cur:
    cur.execute("SELECT name, count(*) FROM members GROUP BY 1 ORDER BY 2")
    equal(cur.fetchall(), [("Ann", 1), ("O'Neil \\", 100), ("Zoë", 148)])
    cur.callproc("gross", [10])
    equal(cur.fetchone()[0], 12)

    manual = conn.lobject(0, "rwb")
    manual.write(b"a manual")
    manual.seek(2)
    equal(manual.read(), b"manual")

    cur.execute("LISTEN news")

with psycopg2.connect("") as other:
    other.cursor().execute("NOTIFY news, 'hello'")
while not conn.notifies:
    assert select.select([conn], [], [], 60)[0], "no notification came"
    conn.poll()
equal(conn.notifies[0].payload, "hello")

with psycopg2.connect(options="-c consent.purpose=marketing") as mailer:
    cur = mailer.cursor()
    cur.execute(EMAILS)
    equal(first(cur), CONSENTING)
    copied = io.StringIO()
    cur.copy_to(copied, "customers", columns=("email",))
    equal(sorted(copied.getvalue().split()), CONSENTING)
    named = mailer.cursor("emails")
    named.itersize = 1
    named.execute(EMAILS)
    equal(first(named), CONSENTING)

print("psycopg2", psycopg2.__version__)
