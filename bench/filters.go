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
	connections := (b.filters + perConnection - 1) / perConnection
	inCalls := func(s *server, i int) (reader, error) {
		return b.openCalls(s, i*perConnection, min(b.filters, (i+1)*perConnection))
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
		measurement{"filters_10k_per_s", b.throughGateway(connections, inSession, all, b.events, b.events)},
		measurement{"filters_10k_calls_per_s", b.throughGateway(connections, inCalls, all, b.events, b.events)},
	)
	b.ratio("filters_10k_vs_1", "filters_10k_per_s", "filters_1_per_s")
	b.ratio("filters_10k_calls_vs_1", "filters_10k_calls_per_s", "filters_1_per_s")
	return err
}

// calls are calls of EstablishSubscription on one connection.
type calls []reader

func (b *bench) openCalls(s *server, from, to int) (calls, error) {
	conn, err := s.dial()
	if err != nil {
		return nil, err
	}
	return subscribeAll(s, to-from, func(s *server, i int) (reader, error) {
		terms, cursor := b.filter(from + i)
		sub, err := s.subscribeNative(conn, terms)
		if err == nil {
			sub.cursor = cursor
		}
		return sub, err
	})
}

// readTo returns at the first error, which ends the other calls too.
func (c calls) readTo(last int) error {
	results := make(chan error, len(c))
	for _, call := range c {
		go func() { results <- call.readTo(last) }()
	}
	for range c {
		if err := <-results; err != nil {
			return err
		}
	}
	return nil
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
	go func() {
		for i := from; i < to; i++ {
			terms, _ := b.filter(i)
			_ = stream.SendMsg(marshal(&pb.SessionRequest{Request: &pb.SessionRequest_EstablishSubscription{ // receiving tells of an error
				EstablishSubscription: &pb.EstablishSubscriptionRequest{Terms: terms}}}))
		}
	}()
	for i := from; i < to; i++ {
		_, cursor := b.filter(i)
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
