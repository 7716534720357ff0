package proxy

import (
	"cmp"
	"context"
	"errors"

	"github.com/jackc/pgx/v5/pgproto3"

	"github.com/consentproxy/consentproxy/internal/connection/cancelable"
)

// The server knows nothing of a statement while it is analysed, so the proxy has to act on a cancel request itself.
// The analysis then returns cancelable.ErrCanceled, which the handler of the message passes to reportCancel.

// runCancelable is the cancelable.Runner for a session's analyses. It returns errFailed where the server would skip
// the statement anyway, so that a cancel request also spares the analyses of the rest of its batch.
func (b *backend) runCancelable(analyse func(context.Context)) error {
	if b.conn.Skipping() {
		return errFailed
	}
	err := cancelable.FromContext(b.conn.Context())(analyse)
	if errors.Is(err, cancelable.ErrCanceled) && b.conn.Skipping() {
		return errFailed
	}
	return err
}

// reportCancel turns cancelable.ErrCanceled into errFailed, and returns any other error as it is. A stand-in fails
// in the statement's place, so the transaction is left as after a cancel in the server.
func (s *sender) reportCancel(err error) error {
	if !errors.Is(err, cancelable.ErrCanceled) {
		return err
	}
	if !s.statements.has("") { // the canceled Query or Parse would have dropped the server's
		if err := s.server.closeHidden(statementKind, ""); err != nil {
			return err
		}
	}
	canceled := &pgproto3.ErrorResponse{Code: "57014", Message: "canceling statement due to user request"}
	return cmp.Or(s.failWith(canceled), s.server.await(), errFailed)
}
