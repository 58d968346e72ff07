package mapping

import (
	"cmp"
	"encoding/binary"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gnmi"
	"github.com/yangbridge/yangbridge/internal/wire"
	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
	"github.com/yangbridge/yangbridge/snmodel"
)

// Field numbers of yangbridge.v1, for the messages that are written without their structs.
const (
	responseNotifications = 2 // of EstablishSubscriptionResponse, SessionResponse and ReceiveRequest

	notificationsID      = 1
	notificationsRecords = 2

	recordSequence  = 1
	recordDevice    = 2
	recordEventTime = 3
	recordUntyped   = 4
	recordJSON      = 5
	recordXML       = 6
	recordGNMI      = 7
	recordCBOR      = 8

	timestampSeconds = 1
	timestampNanos   = 2
)

// RecordForm returns the form that writes a record as one element of the field
// Notifications.records. An empty encoding means JSON.
func RecordForm(engine *gateway.Engine, encoding snmodel.Encoding, strictGNMI bool) gateway.Form {
	return recordForm{cmp.Or(encoding, snmodel.EncodeJSON), strictGNMI, engine}
}

type recordForm struct {
	encoding   snmodel.Encoding
	strictGNMI bool
	engine     *gateway.Engine // for the schemas that name the keys of YANG-Push
}

func (f recordForm) Key() string {
	if f.strictGNMI {
		return "grpc/strict/" + string(f.encoding)
	}
	return "grpc/" + string(f.encoding)
}

func (f recordForm) Append(dst []byte, r *snmodel.Record) []byte {
	dst, record := openField(dst, notificationsRecords)
	dst = appendVarint(dst, recordSequence, r.Sequence)
	dst = protowire.AppendString(protowire.AppendTag(dst, recordDevice, protowire.BytesType), r.Device)
	dst, field := openField(dst, recordEventTime)
	dst = appendVarint(dst, timestampSeconds, uint64(r.Time.Unix()))
	dst = closeField(appendVarint(dst, timestampNanos, uint64(r.Time.Nanosecond())), field)
	dst = appendVarint(dst, recordUntyped, protowire.EncodeBool(r.Untyped))
	switch f.encoding {
	case snmodel.EncodeXML:
		dst, field = openField(dst, recordXML)
		dst = encoders.AppendXMLNotification(dst, &r.Event)
	case snmodel.EncodeGNMI:
		dst, field = openField(dst, recordGNMI)
		dst = gnmi.AppendUpdate(dst, r, f.engine.Schema(r.Device), f.strictGNMI)
	case snmodel.EncodeCBOR:
		dst, field = openField(dst, recordCBOR)
		dst = encoders.AppendCBOR(dst, &r.Root)
	default:
		dst, field = openField(dst, recordJSON)
		dst = encoders.AppendJSON(dst, &r.Root)
	}
	return closeField(closeField(dst, field), record)
}

func appendVarint(dst []byte, field protowire.Number, v uint64) []byte {
	if v == 0 {
		return dst
	}
	return protowire.AppendVarint(protowire.AppendTag(dst, field, protowire.VarintType), v)
}

// openField starts a field whose length is not known yet, and returns where its content starts.
func openField(dst []byte, field protowire.Number) ([]byte, int) {
	dst = protowire.AppendTag(dst, field, protowire.BytesType)
	return dst, len(dst)
}

func closeField(dst []byte, start int) []byte {
	var length [binary.MaxVarintLen64]byte
	return slices.Insert(dst, start, protowire.AppendVarint(length[:0], uint64(len(dst)-start))...)
}

// Send sends a delivery as the notifications of an EstablishSubscriptionResponse, a SessionResponse
// or a ReceiveRequest. Its records must be in a [RecordForm], and the stream must use [wire.Codec].
// It sends nothing for a bare end, and clears d.Records and d.Encoded.
func Send(stream interface{ SendMsg(any) error }, d *gateway.Delivery) error {
	parts := d.Encoded
	if d.Change != nil {
		change, err := proto.Marshal(&pb.Notifications{StateChange: StateChangeToProto(d.Change)})
		if err != nil {
			return err
		}
		parts = [][]byte{change}
	}
	if len(parts) == 0 {
		return nil
	}
	size := protowire.SizeTag(notificationsID) + protowire.SizeVarint(uint64(d.ID))
	for _, part := range parts {
		size += len(part)
	}
	m := wire.NewPooled(protowire.SizeTag(responseNotifications) + protowire.SizeBytes(size))
	data := protowire.AppendVarint(protowire.AppendTag(m.Data, responseNotifications, protowire.BytesType), uint64(size))
	data = appendVarint(data, notificationsID, uint64(d.ID))
	for _, part := range parts {
		data = append(data, part...)
	}
	clear(d.Records) // a stalled client must not keep the log's blocks in memory
	clear(d.Encoded)
	m.Data = data
	return stream.SendMsg(m)
}
