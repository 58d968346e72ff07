package encoders

import (
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// Decoder turns messages into events. The zero Decoder knows no schema. It keeps scratch space
// between calls, so reuse it, from one goroutine at a time. Its fields may change between calls.
type Decoder struct {
	Schema *schema.Set
	Limits Limits
	// Modules are known by name and namespace only, as from a NETCONF hello. To change them, assign
	// another slice.
	Modules []snmodel.Module
}

// Envelope is what a message's envelope says beside the event time.
type Envelope struct {
	// Device is the device, sysName or hostname, or empty.
	Device string
	// Sequence is the sender's own number for the message, if HasSequence is set.
	Sequence    uint64
	HasSequence bool
}

// Decode reads one message, in XML or JSON, with or without an envelope. It retains nothing of
// message. An error is a [*SyntaxError]. A message that only breaks the schema is no error: its
// event is untyped.
func (d *Decoder) Decode(message []byte) (snmodel.Event, error) {
	return snmodel.Event{}, &SyntaxError{Line: 1, Column: 1, Message: "this build cannot decode"}
}

// Envelope returns the envelope of the last event decoded.
func (d *Decoder) Envelope() Envelope { return Envelope{} }

// Mismatch says why the last event decoded is untyped. It returns nil for a typed event.
func (d *Decoder) Mismatch() *Mismatch { return nil }
