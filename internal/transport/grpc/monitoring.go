package grpc

import (
	"context"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/state"
	"github.com/yangbridge/yangbridge/internal/transport/grpc/mapping"
	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
	"github.com/yangbridge/yangbridge/snmodel"
)

var receiverStates = map[string]pb.ReceiverState{
	"active":    pb.ReceiverState_RECEIVER_STATE_ACTIVE,
	"suspended": pb.ReceiverState_RECEIVER_STATE_SUSPENDED,
}

// entries returns the children of a top-level node that the caller may read. The replies are made
// from these, so a leaf that a rule hides leaves its field unset.
func (s *service) entries(ctx context.Context, top string) ([]snmodel.Node, error) {
	nodes, err := state.Read(s.engine, gateway.PeerFrom(ctx).User, top)
	if len(nodes) == 0 {
		return nil, err
	}
	return nodes[0].Children, nil
}

func (s *service) GetStreams(ctx context.Context, _ *pb.GetStreamsRequest) (*pb.GetStreamsResponse, error) {
	entries, err := s.entries(ctx, state.Streams)
	if err != nil {
		return nil, err
	}
	response := &pb.GetStreamsResponse{}
	for _, n := range entries {
		response.Streams = append(response.Streams, &pb.Stream{
			Name: leafText(&n, "name"), Description: leafText(&n, "description"), ReplaySupport: n.Child("replay-support") != nil,
			ReplayLogCreationTime: mapping.TimeToProto(leafTime(&n, "replay-log-creation-time")),
			ReplayLogAgedTime:     mapping.TimeToProto(leafTime(&n, "replay-log-aged-time")),
			FirstSequence:         leafNumber(&n, "first-sequence"), LastSequence: leafNumber(&n, "last-sequence"),
		})
	}
	return response, nil
}

func (s *service) GetFilters(ctx context.Context, _ *pb.GetFiltersRequest) (*pb.GetFiltersResponse, error) {
	entries, err := s.entries(ctx, state.Filters)
	if err != nil {
		return nil, err
	}
	statuses := map[string]gateway.FilterStatus{}
	for _, f := range s.engine.Filters() {
		statuses[f.Name] = f
	}
	response := &pb.GetFiltersResponse{}
	for _, n := range entries {
		status, ok := statuses[leafText(&n, "name")]
		if !ok {
			continue // deleted meanwhile
		}
		f := &pb.StreamFilter{Name: status.Name, FromFile: status.FromFile}
		switch spec := filterOf(&n, func() string { return status.Spec.Subtree }); {
		case spec.XPath != "":
			f.FilterSpec = &pb.StreamFilter_StreamXpathFilter{StreamXpathFilter: mapping.XPathToProto(spec)}
		case spec.Subtree != "":
			f.FilterSpec = &pb.StreamFilter_StreamSubtreeFilter{StreamSubtreeFilter: spec.Subtree}
		}
		response.Filters = append(response.Filters, f)
	}
	return response, nil
}

func (s *service) GetSubscriptions(ctx context.Context, _ *pb.GetSubscriptionsRequest) (*pb.GetSubscriptionsResponse, error) {
	entries, err := s.entries(ctx, state.Subscriptions)
	if err != nil {
		return nil, err
	}
	subtrees := sync.OnceValue(func() map[uint32]string {
		texts := map[uint32]string{}
		for _, sub := range s.engine.Subscriptions() {
			texts[sub.ID] = sub.Terms.Filter.Subtree
		}
		return texts
	})
	response := &pb.GetSubscriptionsResponse{}
	for _, n := range entries {
		sub := &pb.Subscription{Id: uint32(leafNumber(&n, "id"))}
		terms := termsOf(&n)
		terms.Filter = filterOf(&n, func() string { return subtrees()[sub.Id] })
		sub.Terms = mapping.TermsToProto(terms)
		if receivers := n.Child("receivers"); receivers != nil {
			for _, r := range receivers.Children {
				sub.Receivers = append(sub.Receivers, &pb.ReceiverStatus{
					Name: leafText(&r, "name"), State: receiverStates[leafText(&r, "state")], Owner: leafText(&r, "owner"),
					SentEventRecords: leafNumber(&r, "sent-event-records"), ExcludedEventRecords: leafNumber(&r, "excluded-event-records"),
					Sequence: leafNumber(&r, "sequence"), Lag: leafNumber(&r, "lag"),
				})
			}
		}
		response.Subscriptions = append(response.Subscriptions, sub)
	}
	return response, nil
}

func (s *service) GetYangLibrary(ctx context.Context, _ *pb.GetYangLibraryRequest) (*pb.GetYangLibraryResponse, error) {
	nodes, err := state.Read(s.engine, gateway.PeerFrom(ctx).User, state.YangLibrary)
	switch {
	case err != nil:
		return nil, err
	case len(nodes) == 0:
		return &pb.GetYangLibraryResponse{Json: "{}"}, nil
	}
	return &pb.GetYangLibraryResponse{Json: string(encoders.AppendJSON(nil, &nodes[0]))}, nil
}

// termsOf returns the terms of an entry of /subscriptions, but for a filter of its own.
func termsOf(n *snmodel.Node) snmodel.Terms {
	_, encoding, _ := strings.Cut(leafText(n, "encoding"), ":")
	terms := snmodel.Terms{
		Stream: leafText(n, "stream"), Device: leafText(n, "device"), FilterName: leafText(n, "stream-filter-name"),
		ReplayStartTime: leafTime(n, "replay-start-time"), StopTime: leafTime(n, "stop-time"), Encoding: snmodel.Encoding(encoding),
		DSCP: uint8(leafNumber(n, "dscp")), Weighting: uint8(leafNumber(n, "weighting")), Dependency: uint32(leafNumber(n, "dependency")),
	}
	if n.Child("after-sequence") != nil {
		terms.AfterSequence = new(leafNumber(n, "after-sequence"))
	}
	return terms
}

// filterOf returns the filter that an entry holds. A subtree is shown as it was written, which the
// tree does not tell, so written is asked for that.
func filterOf(n *snmodel.Node, written func() string) snmodel.FilterSpec {
	if subtree := n.Child("stream-subtree-filter"); subtree != nil {
		if text := written(); text != "" {
			return snmodel.FilterSpec{Subtree: text}
		}
		return snmodel.FilterSpec{Subtree: string(encoders.AppendJSONValue(nil, subtree))} // changed meanwhile
	}
	var spec snmodel.FilterSpec
	if xpath := n.Child("stream-xpath-filter"); xpath != nil {
		if spec.XPath = xpath.Value; xpath.Extra != nil {
			spec.Prefixes = xpath.Extra.Prefixes
		}
	}
	return spec
}

// leafText, leafNumber and leafTime return the zero value for a leaf that is absent.
func leafText(n *snmodel.Node, name string) string {
	if leaf := n.Child(name); leaf != nil {
		return leaf.Value
	}
	return ""
}

func leafNumber(n *snmodel.Node, name string) (number uint64) {
	if leaf := n.Child(name); leaf != nil {
		number, _ = strconv.ParseUint(leaf.Value, 10, 64)
	}
	return number
}

func leafTime(n *snmodel.Node, name string) (t time.Time) {
	if leaf := n.Child(name); leaf != nil {
		t, _ = snmodel.ParseTime(leaf.Value)
	}
	return t
}
