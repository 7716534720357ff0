// Package cancelable lets a wire.Handler do long work of its own that ends when the client cancels or hangs up.
// The means travels in the connection's context, which keeps it out of wire's lasting API.
package cancelable

import (
	"context"
	"errors"
)

// ErrCanceled says that the client has canceled the message at hand. Everything sent before it has been
// answered, and the connection can go on.
var ErrCanceled = errors.New("the client has canceled the statement")

// Runner calls work, whose context ends if the client cancels or the connection ends. Any error means that the
// work's result must be dropped, and any other than ErrCanceled must end the connection.
//
// It is for the goroutine that calls the Handler. work must not use the connection, and is called again if a
// cancel request turns out to have been for an earlier statement.
type Runner func(work func(context.Context)) error

type key struct{}

// NewContext returns a context that carries a connection's Runner.
func NewContext(ctx context.Context, run Runner) context.Context {
	return context.WithValue(ctx, key{}, run)
}

// FromContext returns the Runner in the context of a wire.Conn, or nil for any other context.
func FromContext(ctx context.Context) Runner {
	run, _ := ctx.Value(key{}).(Runner)
	return run
}
