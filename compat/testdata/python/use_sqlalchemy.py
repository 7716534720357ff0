import sqlalchemy as sa
from sqlalchemy import orm
from sqlalchemy.dialects import postgresql
from sqlalchemy.ext.automap import automap_base

from shop import CONSENTING, denied, equal


def engine(user):
    return sa.create_engine(f"postgresql+psycopg2://{user}@/", future=True, pool_pre_ping=True)


app, mailer, visitor = engine("app"), engine("mailer"), engine("visitor")

inspector = sa.inspect(visitor)
equal(sorted(inspector.get_table_names()), ["cards", "customers", "orders", "products"])
equal(inspector.get_foreign_keys("orders")[0]["referred_table"], "customers")
equal(inspector.get_unique_constraints("customers")[0]["column_names"], ["email"])
equal(inspector.get_indexes("orders")[0]["column_names"], ["customer_id"])
equal(inspector.get_check_constraints("products")[0]["name"], "products_price_check")
equal(inspector.get_table_comment("customers")["text"], "People who have ordered")
equal(inspector.get_enums()[0]["labels"], ["glad", "cross"])
assert "FROM customers" in inspector.get_view_definition("contacts")

Reflected = automap_base()
Reflected.prepare(autoload_with=visitor)
Customer, Order, Card = (Reflected.classes[name] for name in ("customers", "orders", "cards"))

Base = orm.declarative_base()


class Member(Base):
    __tablename__ = "members"
    id = sa.Column(sa.Integer, primary_key=True)
    email = sa.Column(sa.String(100), unique=True, index=True)
    name = sa.Column(sa.Text)
    tier = sa.Column(sa.Enum("basic", "gold", name="tier"), server_default="basic")
    tags = sa.Column(postgresql.JSONB)


Base.metadata.create_all(app)
with orm.Session(app) as session, session.begin():
    session.add_all(Member(email=f"{n}@example.com", name="Zoë", tags={"n": n}) for n in range(50))
    session.flush()
    upsert = postgresql.insert(Member).values(email="7@example.com", name="Seven")
    session.execute(upsert.on_conflict_do_update(index_elements=["email"], set_={"name": upsert.excluded.name}))
    with denied(sa.exc.ProgrammingError), session.begin_nested():
        session.get(Card, 1)
    session.delete(session.get(Member, 1))
    session.get(Member, 8).tier = "gold"
with orm.Session(app) as session:
    equal(session.query(Member).count(), 49)
    equal(session.query(Member.name, Member.tier).filter(Member.tags["n"].as_integer() == 7).one(), ("Seven", "gold"))
Base.metadata.drop_all(app)

with orm.Session(mailer) as session:
    customers = session.query(Customer).order_by(Customer.id)
    equal([customer.email for customer in customers], CONSENTING)
    equal([customer.email for customer in customers.yield_per(1)], CONSENTING)
    eager = orm.joinedload(Customer.orders_collection).load_only(Order.id)
    equal([len(customer.orders_collection) for customer in customers.options(eager).limit(3)], [2, 1])

print("SQLAlchemy", sa.__version__)
