package wire

import (
	"encoding/binary"
	"io"
	"slices"
	"sync"

	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	// headerSize covers a message's type byte and length.
	headerSize = 5
	// readBufferSize is held twice by every connection, idle or not. It takes
	// any message that PostgreSQL limits to smallMessageLimit.
	readBufferSize = 16 << 10
	// readAheadLimit bounds a read buffer that grows to look for a hang-up.
	readAheadLimit = 256 << 10
	// writeBufferSize is held only between a write and its flush.
	writeBufferSize = 32 << 10
)

// reader frames the messages of one peer. A slice that it returns is valid
// until the next call that has to read.
type reader struct {
	read       func([]byte) (int, error) // returns bytes or an error, never both
	buf        []byte
	start, end int
}

func newReader(read func([]byte) (int, error)) reader {
	return reader{read: read, buf: make([]byte, readBufferSize)}
}

func (r *reader) buffered() []byte { return r.buf[r.start:r.end] }

// peek returns the next n bytes, at most readBufferSize, without consuming them.
func (r *reader) peek(n int) ([]byte, error) {
	for r.end-r.start < n {
		rest := r.buffered()
		if len(r.buf) > readBufferSize {
			r.buf = make([]byte, readBufferSize)
		}
		r.start, r.end = 0, copy(r.buf, rest)
		got, err := r.read(r.buf[r.end:])
		if err != nil {
			return nil, err
		}
		r.end += got
	}
	return r.buf[r.start : r.start+n], nil
}

// header peeks at the next message's type and its size, header included. The
// caller must check the size: it is below headerSize if the length is invalid.
func (r *reader) header() (kind byte, size int, err error) {
	h := r.buffered()
	if len(h) < headerSize {
		if h, err = r.peek(headerSize); err != nil {
			return 0, 0, err
		}
	}
	length := binary.BigEndian.Uint32(h[1:])
	if length >= 1<<31-1 {
		return h[0], 0, nil
	}
	return h[0], int(length) + 1, nil
}

// some consumes between one and limit bytes.
func (r *reader) some(limit int) ([]byte, error) {
	if r.start == r.end {
		if _, err := r.peek(1); err != nil {
			return nil, err
		}
	}
	chunk := r.buf[r.start:min(r.end, r.start+limit)]
	r.start += len(chunk)
	return chunk, nil
}

// take consumes n bytes. It allocates if they do not fit the buffer.
func (r *reader) take(n int) ([]byte, error) {
	if n > readBufferSize {
		whole := make([]byte, n)
		return whole, r.fill(whole)
	}
	whole, err := r.peek(n)
	r.start += len(whole)
	return whole, err
}

func (r *reader) fill(dst []byte) error {
	for len(dst) > 0 {
		chunk, err := r.some(len(dst))
		if err != nil {
			return err
		}
		dst = dst[copy(dst, chunk):]
	}
	return nil
}

func (r *reader) discard(n int) error {
	for n > 0 {
		chunk, err := r.some(n)
		if err != nil {
			return err
		}
		n -= len(chunk)
	}
	return nil
}

// stream moves n bytes to w in constant memory.
func (r *reader) stream(w *writer, n int) error {
	if n <= r.end-r.start {
		r.start += n
		return w.write(r.buf[r.start-n : r.start])
	}
	for n > 0 {
		chunk, err := r.some(n)
		if err != nil {
			// Whatever followed would be read as the rest of this message.
			w.err = err
			return err
		}
		if err := w.write(chunk); err != nil {
			return err
		}
		n -= len(chunk)
	}
	return nil
}

// readAhead buffers what src has to give, until it fails or readAheadLimit is
// reached. Slices returned earlier stay valid.
func (r *reader) readAhead(src io.Reader) error {
	for {
		if r.end == len(r.buf) {
			if len(r.buf) >= readAheadLimit {
				return nil
			}
			r.buf = slices.Concat(r.buf, make([]byte, len(r.buf)))
		}
		n, err := src.Read(r.buf[r.end:])
		r.end += n
		if err != nil {
			return err
		}
	}
}

var writeBuffers = sync.Pool{New: func() any { return new([writeBufferSize]byte) }}

// writer batches the bytes for one peer. After a failure it takes no more.
type writer struct {
	send func([]byte) error
	buf  *[writeBufferSize]byte // nil while empty
	used int
	err  error
}

func (w *writer) spare() []byte {
	if w.buf == nil {
		w.buf, _ = writeBuffers.Get().(*[writeBufferSize]byte)
	}
	return w.buf[w.used:]
}

func (w *writer) write(p []byte) error {
	if len(p) > writeBufferSize-w.used {
		_ = w.flush() // a failure stays in w.err
	}
	switch {
	case w.err != nil:
	case len(p) > writeBufferSize:
		for piece := range slices.Chunk(p, 8*writeBufferSize) {
			if w.err = w.send(piece); w.err != nil {
				break
			}
		}
	default:
		w.used += copy(w.spare(), p)
	}
	return w.err
}

// encode returns msg's bytes, which the next call on w must write or abandon.
func (w *writer) encode(msg pgproto3.Message) ([]byte, error) {
	return msg.Encode(w.spare()[:0])
}

func (w *writer) message(msg pgproto3.Message) error {
	encoded, err := w.encode(msg)
	if err != nil {
		return err
	}
	return w.write(encoded)
}

func (w *writer) flush() error {
	if w.buf == nil {
		return w.err
	}
	if w.err == nil && w.used > 0 {
		w.err = w.send(w.buf[:w.used])
	}
	writeBuffers.Put(w.buf)
	w.buf, w.used = nil, 0
	return w.err
}
