package yamlfile

import (
	"bytes"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	textunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// editorArtefacts are what editors and web pages add to a text without showing it.
var editorArtefacts = strings.NewReplacer("\r\r\n", "\n", "\r\n", "\n", "\r", "\n", "\u00a0", " ", "\ufeff", "", "\u200b", "")

// Warning returns what to tell the user if the file's encoding has to be guessed, and otherwise "".
func Warning(path string, data []byte) string {
	if detectEncoding(data) != charmap.Windows1252 {
		return ""
	}
	return path + " is not UTF-8, so it was read as Windows-1252; save it as UTF-8 if that is wrong"
}

// Lines returns the file's lines in UTF-8, without trailing space.
func Lines(data []byte) ([]string, *Fault) {
	decoded, err := detectEncoding(data).NewDecoder().Bytes(data)
	if err != nil {
		return nil, &Fault{1, "the file is not text; save it as UTF-8"}
	}
	const endOfFileMark = "\x1a" // left by DOS tools
	text := strings.TrimSuffix(editorArtefacts.Replace(string(decoded)), endOfFileMark)
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = strings.TrimRight(line, " \t")
		if strings.ContainsFunc(line, isUnreadable) {
			return nil, &Fault{i + 1, "this line holds a control character or bytes that are not text; save the file as plain UTF-8"}
		}
	}
	return lines, nil
}

func isUnreadable(c rune) bool { return c == utf8.RuneError || c != '\t' && unicode.IsControl(c) }

// detectEncoding goes by the byte-order mark, or by where the first character, which is ASCII, has zeros.
func detectEncoding(data []byte) encoding.Encoding {
	starts := func(mark string) bool { return bytes.HasPrefix(data, []byte(mark)) }
	zeroAt := func(i int) bool { return len(data) > i && data[i] == 0 }
	switch {
	case starts("\xff\xfe\x00\x00"), zeroAt(1) && zeroAt(2) && zeroAt(3):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00"):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe"), zeroAt(1):
		return textunicode.UTF16(textunicode.LittleEndian, textunicode.IgnoreBOM)
	case starts("\xfe\xff"), zeroAt(0):
		return textunicode.UTF16(textunicode.BigEndian, textunicode.IgnoreBOM)
	case starts("\xef\xbb\xbf"), utf8.Valid(data), hasMultibyteUTF8(data):
		return textunicode.UTF8
	}
	return charmap.Windows1252
}

// hasMultibyteUTF8 recognises a UTF-8 file with stray bytes, which Windows-1252 would silently garble.
func hasMultibyteUTF8(data []byte) bool {
	return bytes.ContainsFunc(data, func(c rune) bool { return c >= utf8.RuneSelf && c != utf8.RuneError })
}
