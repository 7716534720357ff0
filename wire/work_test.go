package wire_test

import (
	"context"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/cancelable"
	"github.com/consentproxy/consentproxy/wire"
)

func TestHangUpEndsManyShortPiecesOfWork(t *testing.T) {
	c := onQuery(t, func(c *wire.Conn, _ string) error {
		for run := cancelable.FromContext(c.Context()); ; {
			if err := run(func(context.Context) { time.Sleep(time.Millisecond) }); err != nil {
				return err
			}
		}
	}).login(t)
	c.Send(&pgproto3.Query{String: "SELECT 1"})
	check(t, c.Conn.(interface{ CloseWrite() error }).CloseWrite())
	c.Expect("EOF")
}
