package gnmi_test

import (
	"context"
	"fmt"
	"log"
	"net"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gnmi"
	"github.com/yangbridge/yangbridge/snmodel"
)

func check[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}

// A program embeds the engine, and serves its own events over gNMI from its own gRPC server.
func Example() {
	ctx := context.Background()
	engine := check(gateway.Open(ctx, gateway.Config{InMemory: true})) // or DataDir, to be durable
	defer func() { _ = engine.Close() }()
	server := grpc.NewServer()
	gnmipb.RegisterGNMIServer(server, gnmi.NewServer(engine, gnmi.Options{}))
	listener := check(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()

	// Any gNMI client can subscribe. The first response is sync_response.
	conn := check(grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials())))
	defer func() { _ = conn.Close() }()
	stream := check(gnmipb.NewGNMIClient(conn).Subscribe(ctx))
	if err := stream.Send(&gnmipb.SubscribeRequest{Request: &gnmipb.SubscribeRequest_Subscribe{Subscribe: &gnmipb.SubscriptionList{
		Encoding:     gnmipb.Encoding_JSON_IETF,
		Subscription: []*gnmipb.Subscription{{Path: &gnmipb.Path{Elem: []*gnmipb.PathElem{{Name: "links:down"}}}}},
	}}}); err != nil {
		log.Panic(err)
	}
	check(stream.Recv())

	links := snmodel.Module{Name: "links", Namespace: "urn:example:links"}
	event := snmodel.Event{Root: links.Notification("down", links.Leaf("name", snmodel.String, "eth1"))}
	check(engine.Publish(ctx, gateway.Batch{Device: "r1", Events: []snmodel.Event{event}}))

	n := check(stream.Recv()).GetUpdate()
	top, leaf := n.GetPrefix().GetElem()[0], n.GetUpdate()[0]
	fmt.Println(top.GetName(), top.GetKey(), leaf.GetPath().GetElem()[0].GetName(), string(leaf.GetVal().GetJsonIetfVal()))
	// Output: links:down map[device:r1] name "eth1"
}
