"""What the scripts know about the shop. They find the server in libpq's variables."""

CONSENTING = ["ann@example.com", "cleo@example.com"]
EMAILS = "SELECT email FROM customers ORDER BY id"
MEMBERS = "CREATE TABLE members (id serial PRIMARY KEY, email text UNIQUE, name text)"


def equal(got, want):
    assert got == want, f"got {got!r}, want {want!r}"


def first(rows):
    return [row[0] for row in rows]


class denied:
    """Expects a block to raise the given class for one of the proxy's denials."""

    def __init__(self, error_class):
        self.error_class = error_class

    def __enter__(self):
        pass

    def __exit__(self, _, error, __):
        assert isinstance(error, self.error_class), f"want a denial, got {error!r}"
        assert "consentproxy: " in str(error) and "reason: purpose_forbidden" in str(error), error
        return True
