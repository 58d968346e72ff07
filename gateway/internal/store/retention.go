package store

import (
	"context"
	"fmt"
	"time"
)

// Retention says how much a log keeps: records that arrived within Age, as far as they fit in Size
// bytes. The newest block is kept whatever its size.
type Retention struct {
	Age  time.Duration
	Size uint64
}

// So that a full log is not searched and trimmed at every call, records may outstay their age by
// this part of it, and a log over its size is cut by this part of it.
const (
	ageSlack  = 64
	sizeSlack = 16
)

// Maintain settles a failed write, saves a checkpoint if one is due, and removes what retention no
// longer covers. It is cheap when there is nothing to do. One goroutine at a time may call it.
func (l *Log) Maintain(ctx context.Context, r Retention) error {
	first, oldest, err := l.expired(ctx, r)
	if err != nil {
		return err
	}
	trim, err := l.moveFirst(ctx, first, oldest)
	if err != nil || !trim {
		return err
	}
	if err := l.messages.Trim(ctx, first.Message); err != nil {
		return fmt.Errorf("trimming the log of the stream %s: %w", l.name, err)
	}
	return nil
}

// expired returns the first block to keep.
func (l *Log) expired(ctx context.Context, r Retention) (Mark, header, error) {
	b := l.Bounds()
	cutoff := Nanos(time.Now().Add(-r.Age))
	tooOld := max(b.oldest.received, b.oldest.before.Received) < cutoff-int64(r.Age/ageSlack)
	tooLarge := b.Size() > r.Size
	if b.First.Sequence == b.Next.Sequence || !tooOld && !tooLarge {
		return b.First, b.oldest, nil
	}
	return l.search(ctx, b, func(t totals) bool {
		return t.Received < cutoff || tooLarge && b.totals.Bytes-t.Bytes > r.Size-r.Size/sizeSlack
	})
}

func (l *Log) moveFirst(ctx context.Context, first Mark, oldest header) (moved bool, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.makeSure(ctx); err != nil {
		return false, err
	}
	// The blocks after the checkpoint are needed to rebuild the ledger.
	if g := l.ledger; l.saved.Message < first.Message ||
		g.Message-l.saved.Message >= checkpointMessages || g.Totals.Bytes-l.saved.Totals.Bytes >= checkpointBytes {
		if err := l.checkpoint(ctx); err != nil {
			return false, err
		}
	}
	bounds := *l.Bounds()
	if moved = first.Sequence > bounds.First.Sequence; moved {
		bounds.First, bounds.oldest = first, oldest
		for g := l.ledger; len(g.Landmarks) > 0 && g.Landmarks[0].Message < first.Message; {
			g.Landmarks = g.Landmarks[1:]
		}
	} else { // the block may have been appended while the log was being emptied
		bounds.oldest.received = max(bounds.oldest.received, oldest.received)
	}
	l.bounds.Store(&bounds)
	return moved, nil
}
