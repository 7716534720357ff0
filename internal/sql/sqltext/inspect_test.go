package sqltext

import (
	"strings"
	"testing"
)

func TestIsASCIILooksAtEveryByte(t *testing.T) {
	for length := range 26 {
		text := strings.Repeat("\x7f", length)
		if !IsASCII(text) {
			t.Errorf("%d bytes of ASCII are taken for something else", length)
		}
		for i := range length {
			if IsASCII(text[:i] + "\x80" + text[i+1:]) {
				t.Errorf("byte %d of %d is overlooked", i, length)
			}
		}
	}
}
