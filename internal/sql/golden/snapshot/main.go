// Command snapshot runs the golden cases' schema on a real server, and keeps what the system catalogs then hold.
package main

import (
	"context"
	"log"
	"log/slog"

	"github.com/jackc/pgx/v5"

	"github.com/consentproxy/consentproxy/internal/consent/store"
	"github.com/consentproxy/consentproxy/internal/database/sandbox"
	"github.com/consentproxy/consentproxy/internal/database/schema"
	"github.com/consentproxy/consentproxy/internal/sql/golden"
)

func main() {
	if err := run(context.Background()); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context) error {
	server, err := sandbox.Start(ctx, sandbox.Options{})
	if err != nil {
		return err
	}
	defer server.Close()
	url := server.SuperuserURL("postgres")
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	const asOwner = "CREATE ROLE app; ALTER DATABASE postgres OWNER TO app; ALTER SCHEMA public OWNER TO app; SET ROLE app;"
	if _, err := conn.Exec(ctx, asOwner+golden.SchemaSQL); err != nil {
		return err
	}
	consents, err := store.Open(ctx, url, slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer consents.Close()
	if err := consents.Migrate(ctx); err != nil {
		return err
	}
	live, err := schema.LoadShared(ctx, conn.PgConn(), nil)
	if err != nil {
		return err
	}
	return golden.WriteFixture(live)
}
