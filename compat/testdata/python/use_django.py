import io
import os

import django
from django.conf import settings
from django.core.management import call_command
from django.db import ProgrammingError, connection, models, transaction
from django.db.models import Count, Exists, OuterRef, Window
from django.db.models.functions import Rank, Upper

from shop import CONSENTING, denied, equal


def database(user, **options):
    return {"ENGINE": "django.db.backends.postgresql", "NAME": os.environ["PGDATABASE"], "USER": user, "OPTIONS": options}


settings.configure(
    DATABASES={
        "default": database("app"),
        "mailer": database("mailer"),
        "unrestricted": database("app", options="-c consent.purpose=contractual"),
    },
    INSTALLED_APPS=[f"django.contrib.{app}" for app in ("contenttypes", "auth", "sessions", "sites", "flatpages", "postgres")],
    SECRET_KEY="test",
    USE_TZ=True,
    TIME_ZONE="Europe/Lisbon",
)
django.setup()

from django.contrib.auth.models import Group, Permission, User  # noqa: E402 (needs the settings)

call_command("migrate", verbosity=0)
call_command("migrate", "auth", "zero", verbosity=0)
assert "auth_user" not in connection.introspection.table_names()
call_command("migrate", verbosity=0)

# inspectdb reads a row of each table, so its purpose must permit every column.
source = io.StringIO()
call_command("inspectdb", "--include-views", database="unrestricted", stdout=source)
for expected in ("class Customers(", "email = models.TextField(unique=True)", "models.ForeignKey(", "class AuthUser(", "class Contacts("):
    assert expected in source.getvalue(), source.getvalue()
assert "Unable to inspect" not in source.getvalue(), source.getvalue()

names = ["ann", "bruno", "cleo", "dana", "emil"]
users = User.objects.bulk_create(User(username=name, email=f"{name}@example.com") for name in names)
for user in users:
    user.first_name = user.username.title()
User.objects.bulk_update(users, ["first_name"])
staff, _ = Group.objects.get_or_create(name="staff")
staff.user_set.add(*users[:2], users[4])
staff.permissions.add(Permission.objects.get(codename="view_user"))
assert User.objects.get(email__iexact="ANN@example.com").has_perm("auth.view_user")


class Card(models.Model):
    number = models.TextField()

    class Meta:
        app_label = "shop"
        db_table = "cards"


with transaction.atomic():
    equal(User.objects.select_for_update().get(username="emil").delete()[0], 2)
    with denied(ProgrammingError), transaction.atomic():
        User.objects.update(last_name="Undone")
        Card.objects.first()
    User.objects.update_or_create(username="ann", defaults={"last_name": "Weber"})
equal(list(User.objects.order_by("id").values_list("last_name", flat=True)), ["Weber", "", "", ""])

seen = User.objects.using("mailer").order_by("id")
equal([user.email for user in seen], CONSENTING)
equal([user.email for user in seen.iterator(chunk_size=1)], CONSENTING)
equal(seen.filter(email__contains="@").count(), 2)
equal([(user.username, user.n) for user in seen.annotate(n=Count("groups"))], [("ann", 1), ("cleo", 0)])
equal(list(seen.annotate(rank=Window(Rank(), order_by=Upper("first_name"))).values_list("rank", flat=True)), [1, 2])
equal([user.username for user in seen.filter(Exists(Group.objects.filter(user=OuterRef("pk"))))], ["ann"])
equal([user.username for user in Group.objects.using("mailer").prefetch_related("user_set").get().user_set.all()], ["ann"])

print("Django", django.__version__)
