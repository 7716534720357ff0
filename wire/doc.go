// Package wire relays the PostgreSQL protocol between a client and a server,
// one server connection for each client. It owns startup, TLS, login, cancel
// requests, framing and the order of replies, and knows no policy: a [Handler]
// sees each request and decides what reaches the server.
//
// A connection has two goroutines. One reads the client and calls the Handler;
// the other reads the server and runs the callbacks of a [Reply]. Between them
// is a queue of the operations that await an answer. An answer that does not
// fit the head of that queue ends the connection, because a Handler that is
// told the wrong outcome would judge later statements by the wrong state.
//
// On Linux an event loop lends the connection those goroutines whenever there
// is something to read, so they are not the same ones from message to message.
// A Handler may block all the same. If it waits with [Conn.Context], or in a
// method of the Conn, the loop goes on at once; otherwise after some
// milliseconds.
package wire
