import asyncio
import io

import asyncpg

from shop import CONSENTING, EMAILS, MEMBERS, denied, equal, first


async def main():
    # An unknown type makes asyncpg run its recursive catalog query.
    visitor = await asyncpg.connect(user="visitor")
    parcels = await visitor.fetchval("SELECT $1::parcel[]", [(2, "books")])
    equal(dict(parcels[0]), {"weight": 2, "label": "books"})
    equal(await visitor.fetchval("SELECT $1::mood[]", ["glad"]), ["glad"])
    await visitor.close()

    async with asyncpg.create_pool(min_size=1, max_size=1) as pool:
        async with pool.acquire() as conn:
            async with conn.transaction():
                await conn.execute(MEMBERS)
                await conn.executemany("INSERT INTO members (email, name) VALUES ($1, $2)", [(f"{n}@example.com", "Zoë") for n in range(2000)])
            await conn.copy_records_to_table("members", records=[("ann@example.com", "Ann")], columns=["email", "name"])
            async with conn.transaction(isolation="serializable"):
                equal(await conn.execute("UPDATE members SET name = $1 WHERE id = ANY($2)", "Zed", [1, 2]), "UPDATE 2")
                with denied(asyncpg.InsufficientPrivilegeError):
                    async with conn.transaction():
                        await conn.fetch("SELECT number FROM cards")
                equal(await conn.execute("DELETE FROM members WHERE name = $1", "Zoë"), "DELETE 1998")
            equal(await conn.fetchval("SELECT count(email) FROM members"), 3)

            statement = await conn.prepare(EMAILS)
            equal(len(await statement.fetch()), 4)
            await conn.execute("SET consent.purpose = marketing")
            equal(first(await statement.fetch()), CONSENTING)
            async with conn.transaction():
                equal([row["email"] async for row in conn.cursor(EMAILS, prefetch=1)], CONSENTING)
            copied = io.BytesIO()
            await conn.copy_from_table("customers", columns=["email"], output=copied)
            equal(sorted(copied.getvalue().decode().split()), CONSENTING)

        # The pool has reset the connection, and with it the purpose.
        equal(len(await pool.fetch(EMAILS)), 4)

    mailer = await asyncpg.connect(server_settings={"consent.purpose": "marketing", "consent.subject": CONSENTING[1]})
    equal(first(await mailer.fetch(EMAILS)), CONSENTING[1:])
    await mailer.close()


asyncio.run(main())
print("asyncpg", asyncpg.__version__)
