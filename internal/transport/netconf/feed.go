package netconf

import (
	"context"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/transport/ingest"
	"github.com/yangbridge/yangbridge/internal/transport/ingest/resume"
	"github.com/yangbridge/yangbridge/snmodel"
)

// feed is one configured subscription through all its connections. It has its own position and reports.
type feed struct {
	Subscription
	source *Source
	// label is the name in reports. A source with no list of subscriptions has none.
	label    string
	producer string
	log      *slog.Logger
	tracker  *ingest.Tracker
	// dialect holds that of the last subscription made.
	dialect atomic.Value

	// state is what the store holds once all batches are in, or nil if the store must be asked.
	state *resume.State
	// cause is why the subscription last ended.
	cause error
	// firstContact is when the device first said hello.
	firstContact time.Time
	// stalled is set if the last replay fell silent before it had shown the position.
	stalled bool
}

func (s *Source) newFeed(terms Subscription, labelled bool) *feed {
	f := &feed{
		Subscription: terms.WithDefaults(), source: s, producer: "source/" + s.config.Device, log: s.log,
		tracker: ingest.NewTracker(s.config.Device, s.config.Endpoint()),
	}
	if labelled {
		f.label, f.log = f.Name, s.log.With("subscription", f.Name)
	}
	// The subscription NETCONF goes on from where a source with no list left off. No name has an @.
	if labelled && f.Name != snmodel.DefaultStream {
		f.producer += "@" + f.Name
	}
	return f
}

func (f *feed) loadState(ctx context.Context) error {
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

// batch returns events with the feed's present state.
func (f *feed) batch(events ...snmodel.Event) gateway.Batch {
	c := &f.source.config
	return gateway.Batch{Stream: c.Stream, Device: c.Device, Events: events, Producer: f.producer, State: f.state.Encode()}
}

func (f *feed) report(r ingest.Report) snmodel.Event {
	r.Source, r.Subscription = f.source.config.Device, f.label
	return f.source.tracker.Report(r)
}

// reportGap returns the report of a subscription that has been made, and logs it.
func (f *feed) reportGap(gap ingest.Report, dialect Dialect) snmodel.Event {
	log := f.log.With("address", f.source.config.Endpoint(), "dialect", dialect)
	if gap.Gap == ingest.GapUnfilled {
		log.Warn("subscribed to the device, but events may be lost", "cause", ingest.Printable(gap.Reason))
	} else {
		log.Info("subscribed to the device", "gap", gap.Gap)
	}
	gap.State = ingest.Connected
	f.dialect.Store(dialect)
	return f.report(gap)
}

// noteDown puts the end of a subscription or attempt in the status and the log. It returns how long
// the subscription had lasted.
func (f *feed) noteDown(err error) time.Duration {
	lasted, news := f.tracker.Down(err)
	what := "cannot subscribe to the device; trying again"
	if lasted > 0 {
		f.cause, what = err, "lost the device"
	}
	if news {
		f.log.Warn(what, "address", f.source.config.Endpoint(), "cause", ingest.Printable(err.Error()))
	}
	return lasted
}

// down returns the batch that reports the subscription as ended.
func (f *feed) down(cause error) gateway.Batch {
	f.state.Up, f.state.Down = false, true
	return f.batch(f.report(ingest.Report{State: ingest.Disconnected, Reason: cause.Error()}))
}

func (f *feed) storeDown(ctx context.Context, cause error) error {
	err := ingest.Store(ctx, f.source.engine, f.source.tracker, f.down(cause), ingest.Tally{})
	if err != nil {
		f.state = nil
	}
	return err
}

// prepare reads the position, and reports the end of a subscription that the store still has as made.
func (f *feed) prepare(ctx context.Context) error {
	if err := f.loadState(ctx); err != nil || !f.state.Up {
		return err
	}
	return f.storeDown(ctx, f.cause)
}

func (f *feed) fallBack(from, to Dialect, refusal error) {
	f.source.inputLog.Warn("the device does not support a dialect; trying another",
		"subscription", f.Name, "dialect", from, "next", to, "cause", ingest.Printable(refusal.Error()))
}
