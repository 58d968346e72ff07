package encoders

import (
	"errors"
	"io"
)

// Message is one message of a file.
type Message struct {
	// Data is UTF-8 and can be decoded by itself. It belongs to the caller.
	Data []byte
	// Line and Column say where in the file it starts, from 1.
	Line, Column int
}

// Locate returns an error of [Decoder.Decode] for m.Data with its place in terms of the file. It
// returns any other error as it is.
func (m Message) Locate(err error) error { return err }

// Reader splits a file or a pipe into messages.
type Reader struct{}

// NewReader returns a Reader of r.
func NewReader(r io.Reader, limits Limits) *Reader { return &Reader{} }

// Next returns the next message as soon as it is complete, or [io.EOF] after the last. A
// [*SyntaxError], whose place is in terms of the file, stands for one bad message: report it and
// call Next again. Any other error is the underlying reader's, and final. Other bad messages are
// returned as they are, for the Decoder to refuse.
func (r *Reader) Next() (Message, error) { return Message{}, errors.New("this build cannot split") }
