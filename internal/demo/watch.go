package demo

import (
	"context"
	"fmt"
	"math"
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/yangbridge/yangbridge/internal/client/display"
)

// watcher is an ordinary gNMI client. It knows the gateway only by its address.
type watcher struct {
	conn   *grpc.ClientConn
	stream gnmipb.GNMI_SubscribeClient
}

// watch subscribes to all events of the device, past and future, until ctx ends.
func watch(ctx context.Context, address string) (*watcher, error) {
	conn, err := grpc.NewClient("passthrough:///"+address,
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))
	if err != nil {
		return nil, err
	}
	w := &watcher{conn: conn}
	always := &gnmi_ext.History{Request: &gnmi_ext.History_Range{Range: &gnmi_ext.TimeRange{Start: 1, End: math.MaxInt64}}}
	if w.stream, err = gnmipb.NewGNMIClient(conn).Subscribe(ctx); err == nil {
		err = w.stream.Send(&gnmipb.SubscribeRequest{
			Request: &gnmipb.SubscribeRequest_Subscribe{Subscribe: &gnmipb.SubscriptionList{
				Prefix:       &gnmipb.Path{Target: device},
				Subscription: []*gnmipb.Subscription{{Path: &gnmipb.Path{}, Mode: gnmipb.SubscriptionMode_ON_CHANGE}},
				Encoding:     gnmipb.Encoding_PROTO,
			}},
			Extension: []*gnmi_ext.Extension{{Ext: &gnmi_ext.Extension_History{History: always}}},
		})
	}
	if err != nil {
		w.close()
		return nil, fmt.Errorf("the gNMI client cannot subscribe: %w", err)
	}
	return w, nil
}

func (w *watcher) close() { _ = w.conn.Close() }

// awaitRouter returns once the gateway reports that it receives the router's events.
func (w *watcher) awaitRouter() error {
	for {
		event, err := w.next()
		if err != nil {
			return err
		}
		if n := event.Notification; n.GetPrefix().GetElem()[0].GetName() == "yangbridge:source-state" {
			for _, u := range n.GetUpdate() {
				if elems := u.GetPath().GetElem(); len(elems) == 1 && elems[0].GetName() == "state" && u.GetVal().GetStringVal() == "connected" {
					return nil
				}
			}
		}
	}
}

// next returns the next event. Its path is not empty.
func (w *watcher) next() (display.Event, error) {
	for {
		response, err := w.stream.Recv()
		if err != nil {
			return display.Event{}, fmt.Errorf("the gNMI client's subscription ended: %w", err)
		}
		n := response.GetUpdate()
		elems := n.GetPrefix().GetElem()
		if len(elems) == 0 || elems[0].GetName() == "ietf-subscribed-notifications:replay-completed" {
			continue
		}
		return display.Event{Time: time.Unix(0, n.GetTimestamp()), Device: n.GetPrefix().GetTarget(), Notification: n}, nil
	}
}
