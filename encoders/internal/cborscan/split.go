package cborscan

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"math"
)

// Piece is a message, or a fault that stands for one.
type Piece struct {
	// Data belongs to the caller. It is nil if TooLarge or Fault is set.
	Data []byte
	// Offset is where in the input the piece starts, or where its fault is.
	Offset   int64
	TooLarge bool
	Fault    string
}

// Splitter reads the maps of a CBOR sequence (RFC 8742), and those of arrays in it. CBOR has no mark
// to find the next message by, so a fault ends the input.
type Splitter struct {
	in     *bufio.Reader
	limit  int
	offset int64
	// array is the head of the array around the messages, with the count of those left. Its Initial
	// is 0 if there is none.
	array Head
	piece Piece
	err   error
}

// maxIndefinite is the deepest nesting of indefinite lengths that a Splitter follows.
const maxIndefinite = 1 << 16

// NewSplitter returns a Splitter that passes over messages of more than limit bytes.
func NewSplitter(r *bufio.Reader, limit int) *Splitter { return &Splitter{in: r, limit: limit} }

// Next returns the next piece, or else the error that ended the input. A message that the end of the
// input cuts short is returned as it is.
func (s *Splitter) Next() (Piece, error) {
	for s.err == nil {
		if s.array.Arg == 0 && !s.array.indefinite() {
			s.array = Head{}
		}
		s.piece = Piece{Offset: s.offset}
		inArray := s.array != Head{}
		switch h := s.head(); {
		case s.offset == s.piece.Offset && inArray && errors.Is(s.err, io.EOF):
			return Piece{Offset: s.offset, Fault: "the CBOR ends inside the array of messages"}, nil
		case s.offset == s.piece.Offset:
		case h.Major() == Map && argSize(h.Initial) >= 0:
			if s.array.Arg > 0 {
				s.array.Arg--
			}
			if s.message(h); s.err == nil || errors.Is(s.err, io.EOF) {
				return s.piece, nil
			}
		case s.err == nil && h.Major() == Tag && h.Arg == TagSelfDescribed, !inArray && isPadding(h.Initial):
		case h.Initial == stop && s.array.indefinite():
			s.array = Head{}
		case s.err == nil && h.Major() == Array && argSize(h.Initial) >= 0 && !inArray:
			s.array = h
		case s.err == nil || errors.Is(s.err, io.EOF):
			s.fail(s.piece.Offset, fmt.Sprintf("expected a CBOR map, found the byte 0x%02x", h.Initial))
			return s.piece, nil
		}
	}
	return Piece{}, s.err
}

func (s *Splitter) fail(offset int64, cause string) {
	s.piece, s.err = Piece{Offset: offset, Fault: cause + "; the rest of the input cannot be read"}, io.EOF
}

// message reads the rest of the item that h starts.
func (s *Splitter) message(h Head) {
	// due counts the items that must come before the innermost indefinite length may end.
	var due uint64
	var outer []uint64
	for at := s.piece.Offset; s.err == nil; h = s.head() {
		switch major := h.Major(); {
		case h.Initial == stop && due == 0 && len(outer) > 0:
			due, outer = outer[len(outer)-1], outer[:len(outer)-1]
		case argSize(h.Initial) < 0:
			s.fail(at, startsNoItem(h.Initial))
		case h.indefinite() && len(outer) == maxIndefinite:
			s.fail(at, fmt.Sprintf("values nest deeper than %d levels", maxIndefinite))
		case h.indefinite():
			due, outer = 0, append(outer, max(due, 1)-1)
		default:
			due = max(due, 1) - 1
			switch count := min(h.Arg, math.MaxUint32); major {
			case Bytes, Text:
				s.take(h.Arg)
			case Array:
				due += count
			case Map:
				due += 2 * count
			case Tag:
				due++
			}
		}
		if due == 0 && len(outer) == 0 || s.err != nil {
			return
		}
		at = s.offset
	}
}

// head takes a head. Of a byte that starts none, it takes just that.
func (s *Splitter) head() Head {
	var first []byte
	if first, s.err = s.in.Peek(1); s.err != nil {
		return Head{}
	}
	initial := first[0]
	var all []byte
	all, s.err = s.in.Peek(1 + max(0, argSize(initial)))
	h := newHead(initial, all[1:])
	s.keep(all)
	return h
}

// take takes n bytes as they arrive.
func (s *Splitter) take(n uint64) {
	for n > 0 && s.err == nil {
		var data []byte
		data, s.err = s.in.Peek(int(min(n, uint64(s.in.Size()))))
		n -= uint64(len(data))
		s.keep(data)
	}
}

// keep consumes data, which has been peeked at.
func (s *Splitter) keep(data []byte) {
	if p := &s.piece; p.TooLarge || len(p.Data)+len(data) > s.limit {
		p.Data, p.TooLarge = nil, true
	} else {
		p.Data = append(p.Data, data...)
	}
	n, _ := s.in.Discard(len(data)) // the bytes are in the buffer
	s.offset += int64(n)
}
