package sheet

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

const longestRow = 1 << 20 // bytes

// lines yields a file's lines in UTF-8.
type lines struct {
	scanner    *bufio.Scanner
	number     int  // of the line last returned
	unended    bool // that line is the last, and has no line ending
	utf8Line   int  // the first line with UTF-8 beyond ASCII
	legacyLine int  // the first line that was read as Windows-1252
}

func newLines(r io.Reader) (*lines, error) {
	buffered := bufio.NewReader(r)
	start, err := buffered.Peek(8)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	if bytes.HasPrefix(start, []byte("PK\x03\x04")) || bytes.HasPrefix(start, []byte("\xd0\xcf\x11\xe0")) {
		return nil, errors.New("this is a workbook or a ZIP archive; save the sheet as CSV")
	}
	if bytes.HasPrefix(start, []byte("\x1f\x8b")) {
		return nil, errors.New("this file is compressed; unpack it with gunzip")
	}
	r = buffered
	if wide := wideEncoding(start); wide != nil {
		r = wide.NewDecoder().Reader(r)
	}
	scanner := bufio.NewScanner(r)
	scanner.Buffer(make([]byte, 64<<10), longestRow)
	l := &lines{scanner: scanner}
	scanner.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		advance, line, err := splitLine(data, atEOF)
		l.unended = advance > 0 && advance == len(line)
		return advance, line, err
	})
	return l, nil
}

// wideEncoding goes by the byte-order mark, or by where the first character has zeros.
func wideEncoding(start []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(start, []byte(mark)) }
	zeroAt := func(i int) bool { return len(start) > i && start[i] == 0 }
	switch {
	case zeroAt(2) && zeroAt(3):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), zeroAt(1):
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff"), zeroAt(0):
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// splitLine ends a line at LF, CRLF, CR, or the CRCRLF of a text converted twice.
func splitLine(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := bytes.IndexAny(data, "\r\n")
	switch {
	case len(data) == 0, !atEOF && (end < 0 || data[end] == '\r' && end+3 > len(data)):
		return 0, nil, nil
	case end < 0:
		return len(data), data, nil
	case bytes.HasPrefix(data[end:], []byte("\r\r\n")):
		return end + 3, data[:end], nil
	case bytes.HasPrefix(data[end:], []byte("\r\n")):
		return end + 2, data[:end], nil
	}
	return end + 1, data[:end], nil
}

func (l *lines) next() (string, error) {
	l.number++
	if l.scanner.Scan() {
		return l.decode(l.scanner.Text())
	}
	switch err := l.scanner.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return "", fmt.Errorf("line %d is longer than %d MiB, so this is no CSV file", l.number, longestRow>>20)
	case err != nil:
		return "", err
	}
	return "", io.EOF
}

func (l *lines) decode(line string) (string, error) {
	const byteOrderMark, endOfFileMark = "\ufeff", "\x1a"
	line = strings.TrimSuffix(strings.TrimLeft(line, byteOrderMark), endOfFileMark)
	switch {
	case strings.Contains(line, "\x00"):
		return "", fmt.Errorf("line %d holds bytes that are not text; save the file as CSV in UTF-8", l.number)
	case !utf8.ValidString(line):
		if l.legacyLine == 0 {
			l.legacyLine = l.number
		}
	case l.utf8Line == 0 && utf8.RuneCountInString(line) < len(line):
		l.utf8Line = l.number
	}
	switch {
	case l.legacyLine == 0:
		return line, nil
	case l.utf8Line != 0:
		return "", fmt.Errorf("line %d is UTF-8 and line %d is not; save the whole file as UTF-8", l.utf8Line, l.legacyLine)
	}
	return charmap.Windows1252.NewDecoder().String(line)
}
