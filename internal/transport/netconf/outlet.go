package netconf

import (
	"context"

	"github.com/yangbridge/yangbridge/gateway"
)

// maxInFlight is how many batches can be on their way to the store.
const maxInFlight = 256

// tally counts the device's events in a batch.
type tally struct{ events, untyped, undecodable uint64 }

// outlet stores the batches of one session, without waiting for each.
type outlet struct {
	publisher *gateway.Publisher
	inFlight  chan flight
	// failure receives the store's first error, or nil, when inFlight has been closed and drained.
	failure chan error
}

type flight struct {
	receipt *gateway.Receipt
	tally
}

// newOutlet returns an outlet that calls abort as soon as the store fails a batch.
func (s *Source) newOutlet(ctx context.Context, abort func(error)) *outlet {
	o := &outlet{publisher: s.engine.NewPublisher(), inFlight: make(chan flight, maxInFlight), failure: make(chan error)}
	go func() {
		var failure error
		for f := range o.inFlight {
			if _, err := f.receipt.Wait(ctx); err == nil {
				s.update(func(status *SourceStatus) {
					status.Events += f.events
					status.Untyped += f.untyped
					status.Undecodable += f.undecodable
				})
			} else if failure == nil {
				failure = storeError(err)
				abort(failure)
			}
		}
		o.failure <- failure
	}()
	return o
}

func (o *outlet) send(ctx context.Context, b gateway.Batch, t tally) error {
	receipt, err := o.publisher.Publish(ctx, b)
	if err != nil {
		return storeError(err)
	}
	o.inFlight <- flight{receipt, t}
	return nil
}

// close waits for every batch.
func (o *outlet) close() error {
	close(o.inFlight)
	return <-o.failure
}
