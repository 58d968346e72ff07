package history

import (
	"net"
	"sync"

	"google.golang.org/grpc"

	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
)

// Receive starts the receiver of one configured subscription to all of the log, with the transport
// grpc and JSON, and returns its address.
func (r *Run) Receive(name string) string {
	r.t.Helper()
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		r.t.Fatal(err)
	}
	server := grpc.NewServer()
	pb.RegisterReceiverServer(server, &receiver{reader: r.Reader(name, 0)})
	go func() { _ = server.Serve(socket) }()
	r.t.Cleanup(server.Stop)
	return socket.Addr().String()
}

// receiver holds each call to its own order, since that of a gateway which has lost its lease can
// overlap with the next.
type receiver struct {
	pb.UnimplementedReceiverServer
	reader *Reader

	mu sync.Mutex
	// latest is the place of the call that was heard from last.
	latest *uint64
}

func (r *receiver) Receive(call grpc.BidiStreamingServer[pb.ReceiveRequest, pb.ReceiveResponse]) error {
	var at *uint64 // from subscription-started on
	for {
		request, err := call.Recv()
		if err != nil {
			return err
		}
		n := request.GetNotifications()
		r.mu.Lock()
		if started := n.GetStateChange().GetSubscriptionStarted(); started != nil {
			at = new(started.GetAfterSequence())
		} else if at != nil && at != r.latest {
			r.reader.Restart(*at)
		}
		r.latest = at
		r.reader.take(n)
		r.mu.Unlock()

		response := &pb.ReceiveResponse{Response: &pb.ReceiveResponse_Confirmation{Confirmation: &pb.Confirmation{Id: n.GetId()}}}
		if records := n.GetRecords(); len(records) > 0 {
			last := records[len(records)-1].GetSequence()
			response.Response = &pb.ReceiveResponse_Acknowledgement{Acknowledgement: &pb.Acknowledgement{Id: n.GetId(), Sequence: last}}
			if at != nil {
				*at = last
			}
		}
		if err := call.Send(response); err != nil {
			return err
		}
	}
}
