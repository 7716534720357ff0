package store

import (
	"fmt"
	"strings"
	"unicode/utf8"
)

// Lengths in bytes.
const (
	// maxKey lets a subject and a purpose share one index entry, which holds 2,704 bytes.
	maxKey       = 1024
	maxText      = 4096
	maxStatement = 16384
)

func checkKey(field, value string) error {
	if value == "" {
		return &InvalidError{field, "is empty"}
	}
	return checkText(field, value, maxKey)
}

func checkText(field, value string, limit int) error {
	switch {
	case len(value) > limit:
		return &InvalidError{field, fmt.Sprintf("is %d bytes long; the limit is %d", len(value), limit)}
	case strings.Contains(value, "\x00"):
		return &InvalidError{field, "holds a NUL byte"}
	case !utf8.ValidString(value):
		return &InvalidError{field, "is not valid UTF-8"}
	}
	return nil
}

// storable turns any bytes into text that PostgreSQL accepts. Text over the limit is cut and ends in "...",
// which makes it longer than the limit, so a cut subject is never taken for a real one.
func storable(text string, limit int) string {
	if len(text) <= limit && utf8.ValidString(text) && strings.IndexByte(text, 0) < 0 {
		return strings.Clone(text) // the caller's may lie in a buffer that is used again
	}
	var clean strings.Builder
	clean.Grow(min(len(text), limit))
	for _, r := range text { // an invalid byte comes as utf8.RuneError
		if r == 0 {
			r = utf8.RuneError
		}
		if clean.Len()+utf8.RuneLen(r) > limit {
			return clean.String() + strings.Repeat(".", limit-clean.Len()) + "..."
		}
		clean.WriteRune(r)
	}
	return clean.String()
}

// ascii returns text that every server encoding can hold.
func ascii(text string) string {
	return strings.Map(func(r rune) rune {
		if r >= utf8.RuneSelf {
			return '?'
		}
		return r
	}, text)
}
