package gateway

import (
	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/snmodel"
)

// Form turns records into the bytes that a transport sends. A recent record is encoded once for
// each form in use, however many subscriptions deliver it.
type Form interface {
	// Key identifies the form: those with equal keys must give equal bytes for every record.
	Key() string
	// Append appends the record's bytes. It must be safe for concurrent use.
	Append(dst []byte, r *snmodel.Record) []byte
}

// plainForm is the form of a subscription that names none.
type plainForm snmodel.Encoding

func (f plainForm) Key() string { return "plain/" + string(f) }

func (f plainForm) Append(dst []byte, r *snmodel.Record) []byte {
	switch snmodel.Encoding(f) {
	case snmodel.EncodeXML:
		return encoders.AppendXMLNotification(dst, &r.Event)
	case snmodel.EncodeCBOR:
		return encoders.AppendCBORNotification(dst, &r.Event, r.Device)
	default:
		return encoders.AppendJSONNotification(dst, &r.Event)
	}
}
