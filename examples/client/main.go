// Command client prints a gateway's events. After a lost connection it resumes where it was, so it
// misses no event and prints none twice.
//
//	go run ./examples/client -address 127.0.0.1:9339
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"math"
	"os"
	"os/signal"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"

	pb "github.com/yangbridge/yangbridge/proto/yangbridge/v1"
)

func main() {
	address := flag.String("address", "127.0.0.1:9339", "the gateway")
	after := flag.Uint64("after", 0, "start after this sequence; 0 replays the whole log")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := follow(ctx, *address, *after, os.Stdout)
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

// follow prints the records after a sequence until ctx ends.
func follow(ctx context.Context, address string, after uint64, out io.Writer) error {
	conn, err := grpc.NewClient(address,
		grpc.WithTransportCredentials(insecure.NewCredentials()), // beyond loopback, use credentials.NewTLS
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 30 * time.Second}),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32))) // an event can pass gRPC's 4 MiB
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	client := pb.NewSubscribedNotificationsClient(conn)
	for {
		after, err = subscribe(ctx, client, after, out)
		if ctx.Err() != nil {
			return nil
		}
		if status.Code(err) != codes.Unavailable {
			return fmt.Errorf("after sequence %d: %w", after, err)
		}
		log.Printf("resuming after sequence %d: %v", after, err)
		time.Sleep(500 * time.Millisecond)
	}
}

// subscribe prints one subscription until it ends, and returns the last sequence printed.
func subscribe(ctx context.Context, client pb.SubscribedNotificationsClient, after uint64, out io.Writer) (uint64, error) {
	terms := &pb.Terms{Replay: &pb.Terms_AfterSequence{AfterSequence: after}}
	stream, err := client.EstablishSubscription(ctx, &pb.EstablishSubscriptionRequest{Terms: terms})
	if err != nil {
		return after, err
	}
	for {
		response, err := stream.Recv()
		if err != nil {
			return after, err
		}
		for _, r := range response.GetNotifications().GetRecords() {
			if _, err := fmt.Fprintln(out, r.GetSequence(), r.GetDevice(), r.GetJson()); err != nil {
				return after, err
			}
			after = r.GetSequence()
		}
		// State changes tell of the end of the replay, and of any records that aged out unread.
		if change := response.GetNotifications().GetStateChange(); change != nil {
			log.Print(change)
		}
	}
}
