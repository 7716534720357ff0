package wire

import (
	"cmp"
	"crypto/tls"
	"log/slog"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/semaphore"
)

// Options configure a [Server]. Upstream and Admit are required.
type Options struct {
	// Upstream, from pgconn.ParseConfig, gives the hosts to try in order and
	// the TLS settings for each. Its user, password, database and run-time
	// parameters are not used: clients log in as themselves.
	Upstream *pgconn.Config

	// Preferred returns the address of the host to try first. It may be nil.
	Preferred func() string

	// Admit is called, concurrently, before each login; the client is not yet
	// authenticated. A nil Handler relays the session unexamined. An error
	// that is a *pgconn.PgError is sent as FATAL with its fields; any other is
	// logged, and the client is told of an internal error.
	Admit func(*Startup) (Handler, error)

	// TLS is offered to TCP clients. Nil declines TLS.
	TLS *tls.Config
	// RequireTLS refuses logins over plain TCP.
	RequireTLS bool
	// AllowPasswordless admits a client from another machine even though the
	// server asked it for no credentials.
	AllowPasswordless bool

	// MaxConnections limits sessions. Zero means 2500.
	MaxConnections int
	// LoginTimeout limits the time from accept to the first ReadyForQuery, and
	// how long a client may stall while it holds a part of MemoryBytes. Zero
	// means a minute.
	LoginTimeout time.Duration
	// DrainTimeout is how long open transactions get at shutdown. Zero ends
	// them at once.
	DrainTimeout time.Duration
	// MaxStatementBytes limits the body of a Query or Parse. Zero means 64 MiB.
	MaxStatementBytes int64
	// MemoryBytes is shared by all Query and Parse messages too large for a
	// connection's own buffer. Zero means 1 GiB.
	MemoryBytes int64

	// Logger is told why connections failed. Nil discards.
	Logger *slog.Logger
}

// alpnProtocol is PostgreSQL's registered ALPN name.
const alpnProtocol = "postgresql"

// settings are Options with the defaults filled in. They never change.
type settings struct {
	Options
	memory *semaphore.Weighted
}

func newSettings(o Options, previous *settings) *settings {
	o.MaxConnections = cmp.Or(o.MaxConnections, 2500)
	o.LoginTimeout = cmp.Or(o.LoginTimeout, time.Minute)
	o.MaxStatementBytes = cmp.Or(o.MaxStatementBytes, 64<<20)
	o.MemoryBytes = cmp.Or(o.MemoryBytes, 1<<30)
	if o.Logger == nil {
		o.Logger = slog.New(slog.DiscardHandler)
	}
	if o.TLS != nil {
		o.TLS = o.TLS.Clone()
		o.TLS.NextProtos = []string{alpnProtocol}
	}
	if previous != nil && previous.MemoryBytes == o.MemoryBytes {
		return &settings{Options: o, memory: previous.memory}
	}
	return &settings{Options: o, memory: semaphore.NewWeighted(o.MemoryBytes)}
}
