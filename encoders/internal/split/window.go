package split

import (
	"bytes"
	"io"
	"slices"
	"unicode/utf8"
)

const (
	// none is the byte past the end of the input, or past what the window may hold.
	none = -1
	// lookahead is the most that a decision looks past the place that it is about.
	lookahead = 4096
	readSize  = 64 << 10
)

// window is the input that has been read and not yet consumed, without its NUL bytes. It reads only
// when asked for a byte that it lacks, so it never waits for input that the caller does not need.
type window struct {
	src   io.Reader
	err   error
	buf   []byte
	data  []byte // the unconsumed part of buf
	reach int    // the first index that at refuses
	// line and column are those of data[0], from 1.
	line, column int
	// seen is the farthest index asked for since the last consume. looked adds those up, and
	// consumed adds up the bytes consumed.
	seen             int
	looked, consumed int64
}

func (w *window) at(i int) int {
	if i < w.seen {
		return int(w.data[i])
	}
	if i >= w.reach {
		return none
	}
	for i >= len(w.data) {
		if !w.fill() {
			return none
		}
	}
	w.seen = i + 1
	return int(w.data[i])
}

func (w *window) fill() bool {
	if w.err != nil {
		return false
	}
	if cap(w.data)-len(w.data) < readSize/2 {
		if need := len(w.data) + max(len(w.data)/2, readSize); cap(w.buf) < need || cap(w.buf) > 8*need {
			w.buf = make([]byte, need+readSize)
		}
		w.data = w.buf[:copy(w.buf, w.data)]
	}
	free := w.data[len(w.data):cap(w.data)]
	var n int
	n, w.err = io.ReadAtLeast(w.src, free, 1)
	if bytes.IndexByte(free[:n], 0) >= 0 {
		n = len(slices.DeleteFunc(free[:n], func(c byte) bool { return c == 0 }))
	}
	w.data = w.data[:len(w.data)+n]
	return true
}

// consume drops the first n bytes.
func (w *window) consume(n int) {
	w.line, w.column = advance(w.line, w.column, w.data[:n])
	w.looked += int64(w.seen)
	w.consumed += int64(n)
	w.data, w.seen = w.data[n:], 0
}

// advance returns the place after text.
func advance(line, column int, text []byte) (int, int) {
	if i := bytes.LastIndexByte(text, '\n'); i >= 0 {
		line, column, text = line+bytes.Count(text, []byte{'\n'}), 1, text[i+1:]
	}
	for _, c := range text {
		if utf8.RuneStart(c) {
			column++
		}
	}
	return line, column
}

func (w *window) has(i int, s string) bool {
	for n := range len(s) {
		if w.at(i+n) != int(s[n]) {
			return false
		}
	}
	return true
}

// find returns the index of the first c from i, or none.
func (w *window) find(i int, c byte) int {
	for w.at(i) != none {
		rest := w.data[i:min(len(w.data), w.reach)]
		if n := bytes.IndexByte(rest, c); n >= 0 {
			w.seen = max(w.seen, i+n+1)
			return i + n
		}
		i += len(rest)
		w.seen = i
	}
	return none
}

// after returns the end of the first s from i, or none.
func (w *window) after(i int, s string) int {
	for ; ; i++ {
		if i = w.find(i, s[0]); i == none {
			return none
		}
		if w.has(i, s) {
			return i + len(s)
		}
	}
}

func isSpace(c int) bool { return c == ' ' || c == '\t' || c == '\r' || c == '\n' }

// skipSpace returns the end of the white space at i, but does not go far.
func (w *window) skipSpace(i int) int {
	for end := i + lookahead/4; i < end && isSpace(w.at(i)); {
		i++
	}
	return i
}
