package proxy

import (
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/consentproxy/consentproxy/internal/sql/sqltext"
)

// textCodec converts between the client's bytes and the UTF-8 that is analysed. The proxy must read a text exactly
// as the server will, which depends on client_encoding and standard_conforming_strings.
type textCodec struct {
	server *backend
	state  *serverState
}

// lexing is how the server reads a client's bytes.
type lexing struct {
	encoding
	backslashEscapes bool
}

// isPlain reports whether a text reads the same under all settings.
func isPlain(text string) bool { return sqltext.IsASCII(text) && !strings.Contains(text, `\`) }

// nextLexing returns how the server will read the next message.
func (c *textCodec) nextLexing() (lexing, error) {
	server, settings := c.server, &c.state.settings
	if settings.dirty || settings.uncommitted {
		if server.midBatch { // the server reports changes only when the batch ends
			err := c.state.refresh()
			return lexing{c.state.clientEncoding(), settings.backslashEscapes}, err
		}
		if err := server.await(); err != nil {
			return lexing{}, err
		}
	}
	conn := server.conn
	return lexing{encodingBetween(conn.Parameter("client_encoding"), server.encoding), conn.Parameter("standard_conforming_strings") != "on"}, nil
}

// decodeName returns a statement's or portal's name as SQL spells it, since a message and SQL can name the same one.
func (c *textCodec) decodeName(raw string) (string, error) {
	if sqltext.IsASCII(raw) {
		return raw, nil
	}
	how, err := c.nextLexing()
	if err == nil && !how.readable {
		err = &pgconn.PgError{Code: "0A000", Message: messagePrefix + how.denial().Message, Hint: how.denial().Hint}
	}
	name := how.decode(raw)
	if c.server.encoding == "UTF8" {
		name = name[:min(len(name), sqltext.MaxIdentifier)]
	}
	return name, err
}

// decode turns a client's statement into a source.
func (c *textCodec) decode(raw string, parameterTypes []uint32) (*source, error) {
	src := &source{}
	src.ParameterTypes = parameterTypes
	return src, c.decodeInto(src, raw)
}

func (c *textCodec) decodeInto(src *source, raw string) error {
	if src.SQL = raw; isPlain(raw) {
		return nil
	}
	how, err := c.nextLexing()
	src.SQL, src.BackslashEscapes = how.decode(raw), how.backslashEscapes
	if !how.readable && !sqltext.IsASCII(raw) {
		src.unreadable = how.denial()
	}
	return err
}

// encodeEdited is encode for the text that an execution needs: its edit, or else the source's own.
func (c *textCodec) encodeEdited(e *execution, src *source) (string, error) {
	if edited := e.edited(); edited != nil {
		return c.encode(e, edited.Text, src)
	}
	return c.encode(e, src.SQL, src)
}

// encode returns the bytes to send for a source's text, or for an edit of it. It denies the execution if the
// server would now read them differently from how they were analysed.
func (c *textCodec) encode(e *execution, text string, src *source) (string, error) {
	if isPlain(text) {
		return text, nil
	}
	how, err := c.nextLexing()
	raw, whole := how.encode(text)
	readsAlike := whole && (how.readable || sqltext.IsASCII(text)) && (how.backslashEscapes == src.BackslashEscapes || !strings.Contains(text, `\`))
	if err == nil && !readsAlike {
		e.deny(readDifferently(text != src.SQL))
	}
	return raw, err
}
