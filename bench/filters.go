package main

import (
	"cmp"
	"fmt"

	"google.golang.org/grpc"

	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
)

// perConnection is how many subscriptions share a connection.
const perConnection = 1000

// varied returns an event of a stream that goes round all pairs of notification and port.
func (b *bench) varied(number int) event {
	i := (number - 1) % b.filters
	return event{number: number, kind: i % kinds, port: i / kinds}
}

// filter returns the terms of subscription i, which picks one pair, and the check of its records.
func (b *bench) filter(i int) (*pb.Terms, cursor) {
	e := b.varied(i + 1)
	return withXPath(fmt.Sprintf("/bench:%s[name='%s']", e.name(), e.portName())), cursor{next: uint64(i + 1), step: uint64(b.filters)}
}

func withXPath(expression string) *pb.Terms {
	return &pb.Terms{StreamFilter: &pb.Terms_StreamXpathFilter{StreamXpathFilter: &pb.XPathFilter{Expression: expression}}}
}

// manyFilters gives each pair a subscription, so that every event is delivered, in a message of its
// own. The run with one subscription delivers the same records, through one filter that passes all.
func (b *bench) manyFilters() error {
	all := requests(1, b.events, batchSize, b.varied)
	var conn *grpc.ClientConn
	asCall := func(s *server, i int) (_ reader, err error) {
		if i%perConnection == 0 {
			if conn, err = s.dial(); err != nil {
				return nil, err
			}
		}
		terms, cursor := b.filter(i)
		sub, err := s.subscribeNative(conn, terms)
		if err == nil {
			sub.cursor = cursor
		}
		return sub, err
	}
	inSession := func(s *server, i int) (reader, error) {
		return b.openSession(s, i*perConnection, min(b.filters, (i+1)*perConnection))
	}
	alone := func(s *server, _ int) (reader, error) {
		return s.subscribeNative(nil, withXPath("/bench:*[name != '']"))
	}
	err := b.alternate(
		measurement{"ingest_per_s", b.throughGateway(0, nil, all, b.events, b.events)},
		measurement{"filters_1_per_s", b.throughGateway(1, alone, all, b.events, b.events)},
		measurement{"filters_10k_per_s", b.throughGateway((b.filters+perConnection-1)/perConnection, inSession, all, b.events, b.events)},
		measurement{"filters_10k_calls_per_s", b.throughGateway(b.filters, asCall, all, b.events, b.events)},
	)
	b.ratio("filters_10k_vs_1", "filters_10k_per_s", "filters_1_per_s")
	b.ratio("filters_10k_calls_vs_1", "filters_10k_calls_per_s", "filters_1_per_s")
	return err
}

// session is a call of Session.
type session struct {
	stream  grpc.ClientStream
	cursors map[uint64]*cursor // by id
}

func (b *bench) openSession(s *server, from, to int) (*session, error) {
	stream, err := s.call(nil, pb.SubscribedNotifications_Session_FullMethodName, nil)
	if err != nil {
		return nil, err
	}
	opened := &session{stream, map[uint64]*cursor{}}
	for i := from; i < to; i++ {
		terms, cursor := b.filter(i)
		if err := stream.SendMsg(marshal(&pb.SessionRequest{Request: &pb.SessionRequest_EstablishSubscription{
			EstablishSubscription: &pb.EstablishSubscriptionRequest{Terms: terms}}})); err != nil {
			return nil, err
		}
		var response pb.SessionResponse
		if err := receive(stream, &response); err != nil {
			return nil, err
		}
		reply := response.GetReply().GetEstablishSubscription()
		if reply == nil {
			return nil, fmt.Errorf("a subscription was refused: %v", &response)
		}
		opened.cursors[uint64(reply.GetId())] = &cursor
	}
	return opened, nil
}

func (s *session) readTo(last int) error {
	unfinished := 0
	for _, c := range s.cursors {
		if c.next <= uint64(last) {
			unfinished++
		}
	}
	read := func(response []byte) error {
		id, records, err := splitNative(response)
		c := s.cursors[id]
		if err != nil || c == nil {
			return cmp.Or(err, fmt.Errorf("a response has the unknown id %d", id))
		}
		if err = c.checkRecords(records); c.next > uint64(last) {
			unfinished--
		}
		return err
	}
	for unfinished > 0 {
		if err := s.stream.RecvMsg(read); err != nil {
			return err
		}
	}
	return nil
}
