package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
)

// client makes calls with grpc-go's default settings. It reads of each message only its sequence
// numbers, so that it takes little of the two cores from the server.
type client struct {
	ctx     context.Context
	address string

	mu    sync.Mutex
	conns []*grpc.ClientConn
}

// rawCodec sends a []byte as it is, and gives each received message to a func([]byte) error.
type rawCodec struct{}

func (rawCodec) Name() string { return "proto" }

func (rawCodec) Marshal(v any) (mem.BufferSlice, error) {
	return mem.BufferSlice{mem.SliceBuffer(v.([]byte))}, nil
}

func (rawCodec) Unmarshal(data mem.BufferSlice, v any) error {
	if len(data) == 1 {
		return v.(func([]byte) error)(data[0].ReadOnlyData())
	}
	whole := data.MaterializeToBuffer(mem.DefaultBufferPool())
	defer whole.Free()
	return v.(func([]byte) error)(whole.ReadOnlyData())
}

func (c *client) dial(options ...grpc.DialOption) (*grpc.ClientConn, error) {
	conn, err := grpc.NewClient(c.address, append(options,
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithDefaultCallOptions(grpc.ForceCodecV2(rawCodec{})))...)
	if err == nil {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.conns = append(c.conns, conn)
	}
	return conn, err
}

func (c *client) close() {
	for _, conn := range c.conns {
		_ = conn.Close() // the measurement is over
	}
	c.conns = nil
}

// call starts a call on a connection, or on a new one if that is nil, and sends the request if any.
func (c *client) call(conn *grpc.ClientConn, method string, request proto.Message) (stream grpc.ClientStream, err error) {
	if conn == nil {
		if conn, err = c.dial(); err != nil {
			return nil, err
		}
	}
	stream, err = conn.NewStream(c.ctx, &grpc.StreamDesc{ServerStreams: true, ClientStreams: true}, method)
	if err == nil && request != nil {
		err = stream.SendMsg(marshal(request))
	}
	return stream, err
}

// reader reads a call's records up to a sequence, and checks them.
type reader interface{ readTo(last int) error }

// subscriber is a call with one subscription.
type subscriber struct {
	stream grpc.ClientStream
	read   func([]byte) error
	cursor
}

// cursor checks that a subscription's records come with the sequences next, next+step and so on.
type cursor struct{ next, step uint64 }

func (s *cursor) check(sequence uint64) error {
	if sequence != s.next {
		return fmt.Errorf("a record is lost or out of order: got sequence %d, want %d", sequence, s.next)
	}
	s.next += s.step
	return nil
}

func (s *subscriber) readTo(last int) error {
	for s.next <= uint64(last) {
		if err := s.stream.RecvMsg(s.read); err != nil {
			return err
		}
	}
	return nil
}

// beforeSequence is the end of the path _meta/sequence. After it come the tag and length of the
// value, the tag of its uint_val, and the number.
var beforeSequence = []byte("\x0a\x08sequence")

func (s *subscriber) readGNMI(response []byte) error {
	at := bytes.LastIndex(response, beforeSequence)
	if at < 0 {
		return fmt.Errorf("a response has no sequence: %q", response)
	}
	sequence, _ := binary.Uvarint(response[at+len(beforeSequence)+3:])
	return s.check(sequence)
}

// subscribeGNMI subscribes to the benchmark's notification, and waits for the sync_response.
func (c *client) subscribeGNMI(conn *grpc.ClientConn, extensions ...*gnmi_ext.Extension) (*subscriber, error) {
	stream, err := c.call(conn, gnmipb.GNMI_Subscribe_FullMethodName, &gnmipb.SubscribeRequest{
		Extension: extensions,
		Request: &gnmipb.SubscribeRequest_Subscribe{Subscribe: &gnmipb.SubscriptionList{
			Prefix: &gnmipb.Path{Target: device}, Encoding: gnmipb.Encoding_PROTO,
			Subscription: []*gnmipb.Subscription{{
				Mode: gnmipb.SubscriptionMode_ON_CHANGE, Path: &gnmipb.Path{Elem: []*gnmipb.PathElem{{Name: "bench:" + plain(1).name()}}},
			}},
		}},
	})
	if err != nil {
		return nil, err
	}
	s := &subscriber{stream: stream, cursor: cursor{1, 1}}
	s.read = s.readGNMI
	var first gnmipb.SubscribeResponse
	if err = receive(stream, &first); err == nil && !first.GetSyncResponse() {
		err = fmt.Errorf("got %v before the sync_response", &first)
	}
	return s, err
}

func receive(stream grpc.ClientStream, m proto.Message) error {
	return stream.RecvMsg(func(data []byte) error { return proto.Unmarshal(data, m) })
}

// secondField is the tag of both a response's notifications and their records.
const secondField = 2<<3 | byte(protowire.BytesType)

// splitNative takes apart a response of EstablishSubscription or Session.
func splitNative(response []byte) (id uint64, records []byte, err error) {
	if response[0] != secondField {
		return 0, nil, fmt.Errorf("a response has no notifications: %q", response)
	}
	notifications, _ := protowire.ConsumeBytes(response[1:])
	id, size := binary.Uvarint(notifications[1:])
	return id, notifications[1+size:], nil
}

// checkRecords reads records, each of which has its sequence first.
func (s *cursor) checkRecords(rest []byte) error {
	for len(rest) > 0 {
		record, size := protowire.ConsumeBytes(rest[1:])
		if rest[0] != secondField || size < 0 {
			return fmt.Errorf("a response holds something else than records: %q", rest)
		}
		sequence, _ := binary.Uvarint(record[1:])
		if err := s.check(sequence); err != nil {
			return err
		}
		rest = rest[1+size:]
	}
	return nil
}

func (s *subscriber) readNative(response []byte) error {
	_, records, err := splitNative(response)
	if err != nil {
		return err
	}
	return s.checkRecords(records)
}

// subscribeNative calls EstablishSubscription, and waits for the reply.
func (c *client) subscribeNative(conn *grpc.ClientConn, terms *pb.Terms) (*subscriber, error) {
	stream, err := c.call(conn, pb.SubscribedNotifications_EstablishSubscription_FullMethodName, &pb.EstablishSubscriptionRequest{Terms: terms})
	if err != nil {
		return nil, err
	}
	s := &subscriber{stream: stream, cursor: cursor{1, 1}}
	s.read = s.readNative
	return s, errors.Join(stream.CloseSend(), receive(stream, new(pb.EstablishSubscriptionResponse)))
}

// publisher is a call of Publish.
type publisher struct{ grpc.ClientStream }

func (c *client) newPublisher() (publisher, error) {
	stream, err := c.call(nil, pb.Publisher_Publish_FullMethodName, nil)
	return publisher{stream}, err
}

// publish sends the requests without waiting for answers, and returns when all are acknowledged.
// before, if set, is called before each is sent.
func (p publisher) publish(requests [][]byte, before func(i int)) error {
	go func() {
		for i, request := range requests {
			if before != nil {
				before(i)
			}
			if p.SendMsg(request) != nil {
				return // the receiving side is told why
			}
		}
	}()
	for range requests {
		var ack pb.PublishResponse
		if err := receive(p, &ack); err != nil {
			return err
		}
		if ack.GetStored() == 0 || ack.GetUntyped() > 0 || len(ack.GetUndecodable()) > 0 {
			return fmt.Errorf("events were not stored as typed ones: %v", &ack)
		}
	}
	return nil
}
