package sqltext

// Split returns the statements of a query string, without their semicolons and without empty ones.
// It needs no parse, so a long script never has to fit into memory as one tree.
func Split(text string, backslashEscapes bool) []Span {
	var spans []Span
	scanner := Scanner{Text: text, BackslashEscapes: backslashEscapes}
	for scanner.at < len(text) {
		start := scanner.at
		if end, empty := scanner.skipStatement(); !empty {
			spans = append(spans, Span{start, end})
		}
	}
	return spans
}

// StatementEnd returns the offset of the semicolon that ends the statement at start, or the text's length.
func StatementEnd(text string, start int) int {
	scanner := Scanner{Text: text, at: start}
	end, _ := scanner.skipStatement()
	return end
}

// skipStatement passes over the semicolons inside parentheses (CREATE RULE) and BEGIN ATOMIC bodies.
func (s *Scanner) skipStatement() (end int, empty bool) {
	var brackets, blocks int
	var creates bool
	previous := ""
	for empty = true; ; empty = false {
		token := s.Next()
		spelling := s.Text[token.Start:token.End]
		switch token.Kind {
		case End:
			return len(s.Text), empty
		case Punctuation:
			if spelling == "(" {
				brackets++
			} else if spelling == ")" {
				brackets--
			} else if spelling == ";" && brackets <= 0 && blocks == 0 {
				return int(token.Start), empty
			}
		case Word:
			if !empty && !creates {
				continue
			}
			spelling = Lower(spelling)
			creates = creates || spelling == "create"
			// Only a body's own END follows a semicolon or its opening.
			if brackets == 0 && previous == "begin" && spelling == "atomic" {
				blocks++
			} else if blocks > 0 && spelling == "end" && (previous == ";" || previous == "atomic") {
				blocks--
			}
		default:
		}
		previous = spelling
	}
}

// QueryIn returns the query inside a PREPARE or a COPY (...), which the server analyses only once it runs them.
// For any other statement it returns the whole text.
func QueryIn(text string, backslashEscapes bool) Span {
	whole := Span{End: len(text)}
	if word := FirstWord(text); word != "prepare" && word != "copy" {
		return whole
	}
	t := Tokenize(text, backslashEscapes)
	if t.Is(1, "(") {
		return Span{int(t.At(1).End), int(t.At(t.Partner(1)).Start)}
	}
	for i := 2; t.Is(0, "prepare") && i < t.Len(); i = t.Skip(i) {
		if t.Is(i, "as") {
			return Span{int(t.At(i).End), len(text)}
		}
	}
	return whole
}
