package split

// markEnd returns the end of the line at i if it is a chunk's header or the end of chunks (RFC 6242
// section 4.2), or else none.
func (w *window) markEnd(i int) int {
	end, _ := w.mark(i)
	return end
}

// mark is markEnd with the chunk's size, which is 0 at the end of chunks.
func (w *window) mark(i int) (end, size int) {
	const maxDigits = 9
	if w.at(i) != '#' {
		return none, 0
	}
	if end = i + 1; w.at(end) == '#' {
		end++
	} else {
		for ; end <= i+maxDigits && '0' <= w.at(end) && w.at(end) <= '9'; end++ {
			size = 10*size + w.at(end) - '0'
		}
		if size == 0 {
			return none, 0
		}
	}
	if w.at(end) == '\r' {
		end++
	}
	switch c := w.at(end); {
	case c == '\n':
		return end + 1, size
	case c == none && size == 0:
		return end, 0
	}
	return none, 0
}

// frame consumes the chunked message at 0, if there is one.
func (s *Splitter) frame(p *Piece) bool {
	start, size := s.mark(0)
	if size == 0 || !s.mayLook() {
		return false
	}
	var data []byte
	var jumps []Place
	at := Place{Line: s.line, Column: s.column} // its Offset is in the window
	for size > 0 {
		end, mark := s.chunkEnd(start, size, len(jumps) == 0)
		if end == none {
			return false
		}
		at.Line, at.Column = advance(at.Line, at.Column, s.data[at.Offset:start])
		at.Offset = start
		jumps = append(jumps, Place{len(data), at.Line, at.Column})
		data = append(data, s.data[start:end]...)
		start, size = s.mark(mark)
	}
	*p = Piece{Line: jumps[0].Line, Column: jumps[0].Column, Encoding: p.Encoding, Declared: p.Declared, TooLarge: len(data) > s.limit}
	if !p.TooLarge {
		p.Data, p.Jumps = data, jumps
	}
	s.consume(start)
	return true
}

// chunkEnd returns the end of the chunk's data at start, and the start of the next mark. Saving a
// file can change its sizes, so without a mark at the right place the first one counts, unless
// another message starts before it.
func (s *Splitter) chunkEnd(start, size int, first bool) (end, mark int) {
	if end = start + size; s.at(end) == '\n' || s.has(end, "\r\n") {
		if mark = s.find(end, '\n') + 1; s.markEnd(mark) != none {
			return s.trimCR(start, mark-1), mark
		}
	}
	inProlog := first
	for i := start; s.at(i) != none; i++ {
		switch c := s.at(i); {
		case c == '\n' && s.markEnd(i+1) != none:
			return s.trimCR(start, i), i + 1
		case inProlog:
			inProlog = c != '{' && (c != '<' || !isNameStart(s.at(i+1)))
		case s.startsAnew(i):
			return none, none
		}
	}
	return none, none
}

// trimCR returns the end of a chunk's data, given the line feed after it. A carriage return before
// that belongs to the mark if the chunk's header ends with one too.
func (s *Splitter) trimCR(start, end int) int {
	if end > start && s.at(end-1) == '\r' && s.at(start-2) == '\r' {
		return end - 1
	}
	return end
}
