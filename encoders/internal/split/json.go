package split

func (s *Splitter) jsonMessage(p *Piece) {
	s.indent = s.column
	if s.mayLook() {
		if end, comments := s.objectEnd(); end != none {
			if s.take(p, end); p.Data != nil {
				blank(p.Data, comments)
			}
			return
		}
	}
	s.resync(p, &brokenJSON{open: 1})
}

// objectEnd returns the end of the object at 0, or none if it is broken, and the start and the end
// of each comment in it.
func (s *Splitter) objectEnd() (end int, comments [][2]int) {
	open := make([]byte, 0, 32)
	last := ':' // the last byte that was neither white space nor in a comment
	for i := 0; i != none; {
		c := s.at(i)
		start := i
		switch i++; c {
		case none:
			return none, nil
		case ' ', '\t', '\r', '\n':
			continue
		case '"':
			i = s.stringEnd(i)
		case '/':
			switch s.at(i) {
			case '*':
				i = s.after(i+1, "*/")
			case '/':
				i = s.find(i, '\n')
			default:
				continue
			}
			comments = append(comments, [2]int{start, i})
			continue
		case '{', '[':
			if last != ':' && last != '[' && (last != ',' || open[len(open)-1] != '[') {
				return none, nil
			}
			open = append(open, byte(c))
		case '}', ']':
			if int(open[len(open)-1]) != c-2 { // as in ASCII
				return none, nil
			}
			if open = open[:len(open)-1]; len(open) == 0 {
				return i, comments
			}
		case '<', '#':
			return none, nil
		}
		last = rune(c)
	}
	return none, nil
}

// stringEnd returns the end of the string whose text starts at i, or none if its line ends first.
func (w *window) stringEnd(i int) int {
	for ; ; i++ {
		switch w.at(i) {
		case none, '\n':
			return none
		case '"':
			return i + 1
		case '\\':
			if w.at(i+1) != '\n' {
				i++
			}
		}
	}
}

// blank overwrites comments with white space, and keeps their lines.
func blank(data []byte, comments [][2]int) {
	for _, c := range comments {
		for i := c[0]; i < c[1]; i++ {
			if data[i] != '\n' {
				data[i] = ' '
			}
		}
	}
}

var jsonEnvelopes = []string{
	`restconf:notification"`, `https-notif:notification"`, `notification:notification"`,
	`yp-notification:notification"`, `yp-notification:envelope"`,
}

// jsonEnvelopeAt reports whether an object starts at i whose first member is a standard envelope.
func (w *window) jsonEnvelopeAt(i int) bool {
	const prefix = `"ietf-`
	if w.at(i) != '{' {
		return false
	}
	if i = w.skipSpace(i + 1); !w.has(i, prefix) {
		return false
	}
	for _, name := range jsonEnvelopes {
		if w.has(i+len(prefix), name) {
			return true
		}
	}
	return false
}
