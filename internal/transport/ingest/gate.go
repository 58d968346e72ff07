package ingest

import (
	"context"

	"golang.org/x/sync/semaphore"
)

const (
	// largeMessage is the size above which a message waits for its turn. Smaller ones never wait, so a
	// device that floods the gateway with large ones does not hold up the ordinary events of others.
	largeMessage = 128 << 10
	// gateSize is the bytes of large messages that a gate lets in at once.
	gateSize = 16 << 20
)

// A tree can take 50 times the memory of its message, so the whole process shares two gates.
var (
	decoding = gate{semaphore.NewWeighted(gateSize)}
	// queueing holds the trees that wait for room in the store's queue.
	queueing = gate{semaphore.NewWeighted(gateSize)}
)

type gate struct{ room *semaphore.Weighted }

// enter waits for room, first come first served. A message larger than the gate passes alone.
func (g gate) enter(ctx context.Context, size int) (leave func(), err error) {
	if size <= largeMessage {
		return func() {}, nil
	}
	n := int64(min(size, gateSize))
	if err := g.room.Acquire(ctx, n); err != nil {
		return nil, err
	}
	return func() { g.room.Release(n) }, nil
}

// admit waits for a message's turn to be decoded. That does not come while earlier trees still wait
// for the store, or they would pile up behind a slow disk.
func admit(ctx context.Context, size int) (leave func(), err error) {
	if leave, err = decoding.enter(ctx, size); err != nil {
		return nil, err
	}
	pass, err := queueing.enter(ctx, size)
	if err != nil {
		leave()
		return nil, err
	}
	pass()
	return leave, nil
}
