package restconf

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/transport/ingest"
	"github.com/yangbridge/yangbridge/internal/transport/ingest/resume"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/terms"
	"github.com/yangbridge/yangbridge/internal/transport/restconf/internal/client"
	"github.com/yangbridge/yangbridge/snmodel"
)

// follower keeps one subscription. It has its own connections and its own position, so one that the
// device refuses or ends leaves the others alone.
type follower struct {
	source *Source
	terms  terms.Subscription
	// name is empty for the one subscription of a source that lists none.
	name, producer string
	log            *slog.Logger

	// state is what the store holds once all batches are in, or nil if the store must be asked.
	state *resume.State
	// firstContact is when the first attempt began that the device answered.
	firstContact time.Time
	// stalled is set if the last replay fell silent before it had shown the position.
	stalled bool
	// libraryFailures counts the attempts in a row that could not read the YANG library. After a few,
	// events matter more than their modules.
	libraryFailures int
	// retry is the pause that the device has asked for.
	retry time.Duration
	// since is when the subscription was reported, or zero while there is none.
	since time.Time

	// status changes only within [Source.update].
	status ingest.SubscriptionStatus
}

func (f *follower) run(ctx, storeCtx context.Context) {
	f.state = nil
	pause := ingest.Backoff{Limit: f.source.config.MaxBackoff}
	for cause := ingest.ErrCrashed; ; {
		err := f.loadState(storeCtx)
		if err == nil && f.state.Up {
			err = f.reportDown(storeCtx, cause)
		}
		if err == nil {
			err = f.connect(ctx, storeCtx)
		}
		if ctx.Err() != nil {
			err = ingest.ErrStopped
		}
		lasted := f.noteDown(err)
		if lasted > 0 {
			cause = err
		}
		if f.loadState(storeCtx) == nil && (f.state.Up || !f.state.Down && ctx.Err() == nil) {
			_ = f.reportDown(storeCtx, err) // the next round tries again, and shows the store's error
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(max(pause.Next(lasted, client.IsLoginRefused(err)), min(f.retry, pause.Limit))):
		}
	}
}

// connect makes one subscription, and returns why it has ended.
func (f *follower) connect(ctx, storeCtx context.Context) error {
	began := time.Now()
	config, err := f.source.config.client()
	if err != nil {
		return err
	}
	c, err := client.Dial(ctx, config)
	if err != nil {
		return err
	}
	defer c.Close()
	library, err := c.Library(ctx)
	if err == nil || client.IsAbsent(err) {
		f.libraryFailures = 0
	} else if f.libraryFailures++; f.libraryFailures < maxFailures || client.IsLoginRefused(err) || !c.Reached() {
		return fmt.Errorf("reading the YANG library: %w", err)
	}
	if f.firstContact.IsZero() {
		f.firstContact = began
	}
	if err := f.source.modules.sync(ctx, c, library, err); err != nil {
		return err
	}
	sub := &subscription{follower: f, client: c, library: library}
	defer sub.close(storeCtx)
	if err := sub.start(ctx); err != nil {
		return err
	}
	return receive(storeCtx, sub)
}

func (f *follower) noteUp(dialect Dialect) {
	f.since = time.Now()
	f.source.update(func(s *ingest.Status) {
		f.status.Connected, f.status.Dialect, f.status.LastError = true, string(dialect), ""
		s.Connections++
	})
}

// noteDown puts the end of a subscription or attempt in the status and the log. It returns how long the
// subscription had lasted.
func (f *follower) noteDown(err error) (lasted time.Duration) {
	reason, address := ingest.Printable(err.Error()), f.source.config.URL
	if !f.since.IsZero() {
		lasted, f.since = max(1, time.Since(f.since)), time.Time{}
	}
	var failures uint64
	switch {
	case errors.Is(err, ingest.ErrStopped):
	case lasted > 0:
		f.log.Warn("lost the device", "address", address, "cause", reason)
	default:
		if failures = 1; reason != f.status.LastError {
			f.log.Warn("cannot subscribe to the device; trying again", "address", address, "cause", reason)
		}
	}
	f.source.update(func(s *ingest.Status) {
		f.status.Connected, f.status.LastError = false, reason
		s.Failures += failures
	})
	return lasted
}

func (f *follower) loadState(ctx context.Context) error {
	if f.state != nil {
		return nil
	}
	stored, err := f.source.engine.ProducerState(ctx, f.source.config.Stream, f.producer)
	if err != nil {
		return fmt.Errorf("reading the source's position from the store: %w", err)
	}
	state, err := resume.Decode(stored)
	if err != nil {
		f.log.Warn("cannot resume where the source left off", "cause", err.Error())
		state.Met = true
	}
	f.state = &state
	return nil
}

// batch returns events with the follower's present state.
func (f *follower) batch(events ...snmodel.Event) gateway.Batch {
	c := &f.source.config
	return gateway.Batch{Stream: c.Stream, Device: c.Device, Events: events, Producer: f.producer, State: f.state.Encode()}
}

func (f *follower) report(r ingest.Report) snmodel.Event {
	r.Source, r.Subscription = f.source.config.Device, f.name
	return f.source.tracker.Report(r)
}

func (f *follower) reportDown(ctx context.Context, cause error) error {
	f.state.Up, f.state.Down = false, true
	b := f.batch(f.report(ingest.Report{State: ingest.Disconnected, Reason: cause.Error()}))
	err := ingest.Store(ctx, f.source.engine, f.source.tracker, b, ingest.Tally{})
	if err != nil {
		f.state = nil
	}
	return err
}
