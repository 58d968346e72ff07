package test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
)

type grpcClient struct {
	ctx     context.Context
	service pb.SubscribedNotificationsClient
	stream  grpc.ServerStreamingClient[pb.EstablishSubscriptionResponse]
	waiting []arrival
}

func withLogin(ctx context.Context, user, password string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, "username", user, "password", password)
}

func dialGRPC(t *testing.T, g *bridge, user, password string) (client, error) {
	conn, err := grpc.NewClient(g.address, grpc.WithTransportCredentials(insecure.NewCredentials()))
	ok(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return &grpcClient{ctx: withLogin(patient(t), user, password), service: pb.NewSubscribedNotificationsClient(conn)}, nil
}

func refusalOf[T any](_ T, err error) error {
	if status.Code(err) == codes.Unauthenticated {
		return errLogin
	}
	for _, detail := range status.Convert(err).Details() {
		if e, isInfo := detail.(*pb.ErrorInfo); isInfo {
			return &refusal{
				tag: e.GetErrorTag(), reason: e.GetReason(), message: e.GetMessage(), filterHint: e.GetFilterFailureHint(),
				periodHint: e.GetPeriodHint(), estimate: e.GetKilobytesEstimate(), limit: e.GetKilobytesLimit(),
			}
		}
	}
	return err
}

func (r request) push() *pb.PushTerms {
	if !r.isPush() {
		return nil
	}
	p := &pb.PushTerms{Datastore: r.datastore, UpdateTrigger: &pb.PushTerms_Periodic{Periodic: &pb.Periodic{Period: r.period}}}
	if r.onChange {
		p.UpdateTrigger = &pb.PushTerms_OnChange{OnChange: &pb.OnChange{DampeningPeriod: r.dampening}}
	}
	if r.noSync {
		p.GetOnChange().SyncOnStart = new(false)
	}
	switch {
	case r.xpath != "":
		p.SelectionFilter = &pb.PushTerms_DatastoreXpathFilter{DatastoreXpathFilter: &pb.XPathFilter{Expression: r.xpath}}
	case r.subtree != nil:
		p.SelectionFilter = &pb.PushTerms_DatastoreSubtreeFilter{DatastoreSubtreeFilter: r.subtree.xml()}
	case r.filterName != "":
		p.SelectionFilter = &pb.PushTerms_SelectionFilterRef{SelectionFilterRef: r.filterName}
	}
	return p
}

func (r request) terms() *pb.Terms {
	t := &pb.Terms{Stream: r.stream, Device: r.device, Dscp: r.dscp, Push: r.push()}
	switch {
	case r.isPush():
	case r.xpath != "":
		t.StreamFilter = &pb.Terms_StreamXpathFilter{StreamXpathFilter: &pb.XPathFilter{Expression: r.xpath}}
	case r.subtree != nil:
		t.StreamFilter = &pb.Terms_StreamSubtreeFilter{StreamSubtreeFilter: r.subtree.xml()}
	case r.filterName != "":
		t.StreamFilter = &pb.Terms_StreamFilterName{StreamFilterName: r.filterName}
	}
	if r.after != nil {
		t.Replay = &pb.Terms_AfterSequence{AfterSequence: *r.after}
	} else if !r.start.IsZero() {
		t.Replay = &pb.Terms_ReplayStartTime{ReplayStartTime: timestamppb.New(r.start)}
	}
	if !r.stop.IsZero() {
		t.StopTime = timestamppb.New(r.stop)
	}
	return t
}

func (c *grpcClient) establish(r request) (g grant, err error) {
	stream, err := c.service.EstablishSubscription(c.ctx, &pb.EstablishSubscriptionRequest{Terms: r.terms()})
	if err != nil {
		return g, err
	}
	first, err := stream.Recv()
	if err != nil {
		return g, refusalOf(first, err)
	}
	if revision := first.GetReply().GetReplayStartTimeRevision(); revision != nil {
		g.revision = revision.AsTime()
	}
	c.stream, g.id = stream, first.GetReply().GetId()
	return g, nil
}

func (c *grpcClient) modify(id uint32, r request) error {
	req := &pb.ModifySubscriptionRequest{Id: id, Push: r.push()}
	if r.xpath != "" && !r.isPush() {
		req.StreamFilter = &pb.ModifySubscriptionRequest_StreamXpathFilter{StreamXpathFilter: &pb.XPathFilter{Expression: r.xpath}}
	}
	if !r.stop.IsZero() {
		req.Stop = &pb.ModifySubscriptionRequest_StopTime{StopTime: timestamppb.New(r.stop)}
	}
	return refusalOf(c.service.ModifySubscription(c.ctx, req))
}

func (c *grpcClient) call(rpc string, id uint32) error {
	switch rpc {
	case "delete":
		return refusalOf(c.service.DeleteSubscription(c.ctx, &pb.DeleteSubscriptionRequest{Id: id}))
	case "kill":
		return refusalOf(c.service.KillSubscription(c.ctx, &pb.KillSubscriptionRequest{Id: id}))
	}
	return refusalOf(c.service.ResyncSubscription(c.ctx, &pb.ResyncSubscriptionRequest{Id: id}))
}

func (c *grpcClient) reset(id uint32, receiver string) error {
	return refusalOf(c.service.ResetReceiver(c.ctx, &pb.ResetReceiverRequest{Id: id, Receiver: receiver}))
}

func (c *grpcClient) next() (arrival, error) {
	for len(c.waiting) == 0 {
		response, err := c.stream.Recv()
		if err == nil {
			c.waiting, err = messagesOf(response.GetNotifications())
		}
		if err != nil {
			return arrival{}, err
		}
	}
	m := c.waiting[0]
	c.waiting = c.waiting[1:]
	return m, nil
}

// messagesOf gives a state change the names that it has in YANG.
func messagesOf(n *pb.Notifications) (messages []arrival, err error) {
	for _, r := range n.GetRecords() {
		top, err := parseTree(r.GetJson())
		if err != nil {
			return nil, err
		}
		messages = append(messages, arrival{top, r.GetEventTime().AsTime(), r.GetDevice(), r.GetSequence()})
	}
	c := n.GetStateChange()
	if c == nil {
		return messages, nil
	}
	kind := c.ProtoReflect().WhichOneof(c.ProtoReflect().Descriptor().Oneofs().ByName("change")).Name()
	top := branch(strings.ReplaceAll(string(kind), "_", "-"), numberLeaf("id", n.GetId()),
		textLeaf("reason", c.GetSubscriptionTerminated().GetReason()+c.GetSubscriptionSuspended().GetReason()))
	if missed := c.GetSubscriptionResumed().GetMissed(); missed != nil {
		top.children = append(top.children,
			textLeaf("first-missed-sequence", fmt.Sprint(missed.GetFirst())), textLeaf("last-missed-sequence", fmt.Sprint(missed.GetLast())))
	}
	return append(messages, arrival{tree: top, time: c.GetEventTime().AsTime()}), nil
}

func (c *grpcClient) setFilter(name, xpath string) error {
	if xpath == "" {
		return refusalOf(c.service.DeleteFilter(c.ctx, &pb.DeleteFilterRequest{Name: name}))
	}
	return refusalOf(c.service.SetFilter(c.ctx, &pb.SetFilterRequest{Filter: &pb.StreamFilter{
		Name: name, FilterSpec: &pb.StreamFilter_StreamXpathFilter{StreamXpathFilter: &pb.XPathFilter{Expression: xpath}},
	}}))
}

func (c *grpcClient) configure(id uint32, r request, address string) error {
	if address == "" {
		return refusalOf(c.service.DeleteConfiguredSubscription(c.ctx, &pb.DeleteConfiguredSubscriptionRequest{Id: id}))
	}
	s := &pb.ConfiguredSubscription{Id: id, Terms: r.terms(), Receivers: []*pb.ConfiguredReceiver{{Name: "a", Address: address}}}
	s.Terms.Transport = pb.Transport_TRANSPORT_GRPC
	return refusalOf(c.service.SetConfiguredSubscription(c.ctx, &pb.SetConfiguredSubscriptionRequest{Subscription: s}))
}

func (c *grpcClient) filters() (map[string]string, error) {
	response, err := c.service.GetFilters(c.ctx, &pb.GetFiltersRequest{})
	filters := map[string]string{}
	for _, f := range response.GetFilters() {
		filters[f.GetName()] = f.GetStreamXpathFilter().GetExpression()
	}
	return filters, refusalOf(response, err)
}

func (c *grpcClient) subscriptions() (map[uint32]string, error) {
	response, err := c.service.GetSubscriptions(c.ctx, &pb.GetSubscriptionsRequest{})
	states := map[uint32]string{}
	for _, s := range response.GetSubscriptions() {
		for _, r := range s.GetReceivers() {
			states[s.GetId()] = strings.ToLower(strings.TrimPrefix(r.GetState().String(), "RECEIVER_STATE_"))
		}
	}
	return states, refusalOf(response, err)
}
