// Package wire sends protobuf messages that are already encoded through gRPC.
package wire

import (
	"google.golang.org/grpc/encoding"
	protocodec "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/emptypb"
)

// Message is an encoded message of any type, for a stream's SendMsg. gRPC reads Data after SendMsg
// has returned, so nobody may change those bytes again; the Message itself can be used again.
//
// [Codec] passes it through. The default codec, as on a server that embeds the gateway's services,
// sends the same bytes at the cost of a copy.
type Message struct{ Data []byte }

// ProtoReflect presents the bytes as the unknown fields of an empty message.
func (m *Message) ProtoReflect() protoreflect.Message {
	empty := new(emptypb.Empty).ProtoReflect()
	empty.SetUnknown(m.Data)
	return empty
}

// Codec returns gRPC's protobuf codec with a short cut for a [*Message].
func Codec() encoding.CodecV2 { return codec{encoding.GetCodecV2(protocodec.Name)} }

type codec struct{ encoding.CodecV2 }

func (c codec) Marshal(v any) (mem.BufferSlice, error) {
	if m, ok := v.(*Message); ok {
		return mem.BufferSlice{mem.SliceBuffer(m.Data)}, nil
	}
	return c.CodecV2.Marshal(v)
}
