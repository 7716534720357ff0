package wire

import "strings"

// switchesWithValue are the letters in "options" that take an argument.
const switchesWithValue = "BCcDdfhkNprStvW-"

// Setting returns the value that the startup parameters give to a PostgreSQL
// setting, whose name is matched in any case. A parameter of its own wins over
// "options"; there, the last of -c name=value, -cname=value and --name=value
// wins. One-letter shorthands, such as -S for work_mem, are not translated.
func (s *Startup) Setting(name string) (value string, ok bool) {
	name = lowerASCII(name)
	for _, assignment := range assignments(splitOptions(s.Parameters["options"])) {
		key, assigned, complete := strings.Cut(assignment, "=")
		if complete && lowerASCII(strings.ReplaceAll(key, "-", "_")) == name {
			value, ok = assigned, true
		}
	}
	for _, key := range s.keys() {
		if !isLoginKey(key) && lowerASCII(key) == name {
			value, ok = s.Parameters[key], true
		}
	}
	return value, ok
}

// splitOptions splits at white space. A backslash makes the next byte literal.
func splitOptions(options string) []string {
	var words []string
	var word []byte
	inWord, escaped := false, false
	for _, c := range []byte(options) {
		switch {
		case escaped:
			word, escaped = append(word, c), false
		case c == '\\':
			inWord, escaped = true, true
		case strings.IndexByte(" \t\n\v\f\r", c) < 0:
			word, inWord = append(word, c), true
		case inWord:
			words, word, inWord = append(words, string(word)), word[:0], false
		}
	}
	if inWord {
		words = append(words, string(word))
	}
	return words
}

// assignments picks the arguments of -c and -- out of words by getopt's rules.
// It need not notice a bad word: the server then refuses the login.
func assignments(words []string) []string {
	var found []string
	for i := 0; i < len(words) && words[i] != "--"; i++ {
		letters, isSwitch := strings.CutPrefix(words[i], "-")
		at := strings.IndexAny(letters, switchesWithValue)
		if !isSwitch || at < 0 {
			continue
		}
		argument := letters[at+1:]
		if argument == "" && i+1 < len(words) {
			i++
			argument = words[i]
		}
		if letters[at] == 'c' || letters[at] == '-' {
			found = append(found, argument)
		}
	}
	return found
}
