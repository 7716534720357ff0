package wire

import (
	"errors"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

// The SQLSTATEs that this package raises or looks for.
const (
	codeConnectionFailure    = "08006"
	codeProtocolViolation    = "08P01"
	codeNotSupported         = "0A000"
	codeInvalidAuthorization = "28000"
	codeUndefinedObject      = "42704"
	codeTooManyConnections   = "53300"
	codeLimitExceeded        = "54000"
	codeCanceled             = "57014"
	codeShutdown             = "57P01"
	codeCannotConnectNow     = "57P03"
	codeInternal             = "XX000"
)

var (
	// errClosed ends a connection whose client is gone or has been told why.
	errClosed = errors.New("wire: the connection is closed")

	errShutdown   = fatal(codeShutdown, "terminating connection because the proxy is shutting down")
	errServerLost = fatal(codeConnectionFailure, "the connection to the database server was lost")
)

// fatal makes an error that ends a connection and is shown to its client.
func fatal(code, format string, args ...any) *pgconn.PgError {
	return &pgconn.PgError{Severity: "FATAL", Code: code, Message: "consentproxy: " + fmt.Sprintf(format, args...)}
}

func withHint(err *pgconn.PgError, hint string) *pgconn.PgError {
	err.Hint = hint
	return err
}

func malformed(kind byte) error {
	return fatal(codeProtocolViolation, "invalid format of message type %q", kind)
}

func unexpectedReply(kind byte) error {
	return fatal(codeProtocolViolation, "unexpected message type %q from the database server", kind)
}

// fatalResponse is what a client is told about the end of its connection.
func fatalResponse(cause error) *pgproto3.ErrorResponse {
	e, ok := errors.AsType[*pgconn.PgError](cause)
	if !ok {
		e = withHint(fatal(codeInternal, "internal error"), "The proxy's log has the cause.")
	}
	return &pgproto3.ErrorResponse{
		Severity: "FATAL", SeverityUnlocalized: "FATAL", Code: e.Code,
		Message: e.Message, Detail: e.Detail, Hint: e.Hint,
		Position: e.Position, InternalPosition: e.InternalPosition, InternalQuery: e.InternalQuery, Where: e.Where,
		SchemaName: e.SchemaName, TableName: e.TableName, ColumnName: e.ColumnName,
		DataTypeName: e.DataTypeName, ConstraintName: e.ConstraintName,
		File: e.File, Line: e.Line, Routine: e.Routine,
	}
}

// contain runs f and turns a panic into an error.
func contain(f func() error) (err error) {
	defer recoverInto(&err)
	return f()
}

// recoverInto, when deferred, turns a panic into an error. Only the runtime's
// own panic values are quoted: any other might hold a client's data.
func recoverInto(err *error) {
	switch value := recover().(type) {
	case nil:
	case runtime.Error:
		*err = fmt.Errorf("panic: %w\n%s", value, debug.Stack())
	default:
		*err = fmt.Errorf("panic with a %T\n%s", value, debug.Stack())
	}
}
