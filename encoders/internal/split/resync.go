package split

import "bytes"

// broken is a kind of text whose structure cannot be trusted.
type broken interface {
	// end is called for each index but the first, in turn, and returns the end of the text, or
	// none. first says that the byte is the first of its line, and is indented no further than the
	// last message was.
	end(w *window, i int, first bool) int
}

// resync consumes text up to where a message seems to start. It keeps none that is too large.
func (s *Splitter) resync(p *Piece, text broken) {
	column := 0 // of the byte at i while its line is blank so far, and otherwise 0
	for i := 1; ; i++ {
		if i > s.limit+1 {
			s.consume(i - 1)
			i, p.TooLarge = 1, true
		}
		c, end := s.at(i), i
		first := column > 0 && !isSpace(c) && (column <= s.indent || s.indent == 0)
		if ends := c == none || s.startsAnew(i) || first && c == '{' || column == 1 && s.markEnd(i) != none; !ends {
			end = text.end(&s.window, i, first)
		}
		if end != none {
			for end > 1 && isSpace(s.at(end-1)) {
				end--
			}
			s.take(p, end)
			return
		}
		switch {
		case c == '\n':
			column = 1
		case column > 0 && isSpace(c):
			column++
		default:
			column = 0
		}
	}
}

// startsAnew reports whether what is at i is only ever found at the start of a message, or after one.
func (w *window) startsAnew(i int) bool {
	switch w.at(i) {
	case '<':
		return w.declarationAt(i) || w.envelopeAt(i, []byte{})
	case '{':
		return w.jsonEnvelopeAt(i)
	case ']':
		return w.has(i, endOfMessage) && !w.has(i+len(endOfMessage), "]]>")
	}
	return false
}

// junk starts like no message.
type junk struct{}

func (*junk) end(w *window, i int, first bool) int {
	if c := w.at(i); c == '<' && (first && isNameStart(w.at(i+1)) || w.envelopeAt(i, nil)) || first && c == '[' && w.at(i+1) == '{' {
		return i
	}
	return none
}

// brokenXML starts with a start tag.
type brokenXML struct {
	name, tag []byte // tag is nil if it is broken too
	open      int
}

func (b *brokenXML) end(w *window, i int, first bool) int {
	if w.at(i) != '<' {
		return none
	}
	if w.envelopeAt(i, b.tag) {
		return i
	}
	closing := w.at(i+1) == '/'
	if closing {
		i++
	}
	t, ok := w.tagAt(i)
	switch same := bytes.Equal(t.name, b.name); {
	case !ok:
	case closing && same:
		if b.open--; b.open == 0 {
			return t.end
		}
	case closing:
	case first && same, first && t.declares() && !hasLocalName(b.name, "notification"):
		return i
	case same && !t.isEmpty():
		b.open++
	}
	return none
}

// brokenJSON starts with a brace.
type brokenJSON struct {
	open              int
	inString, escaped bool
}

func (b *brokenJSON) end(w *window, i int, first bool) int {
	switch c := w.at(i); {
	case c == '\n':
		b.inString, b.escaped = false, false
	case b.escaped:
		b.escaped = false
	case c == '"':
		b.inString = !b.inString
	case b.inString:
		b.escaped = c == '\\'
	case c == '<' && first:
		return i
	case c == '{':
		b.open++
	case c == '}':
		if b.open--; b.open == 0 {
			return i + 1
		}
	}
	return none
}
