package netconf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/ratelog"
	"github.com/yangbridge/yangbridge/internal/transport/ingest/resume"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/internal/login"
)

const (
	firstBackoff = 100 * time.Millisecond
	// stopGrace is how long a source that has been stopped waits for the store.
	stopGrace = 10 * time.Second
)

var (
	errStopped = errors.New("the gateway has stopped this source")
	errCrashed = errors.New("the gateway stopped without warning")
)

// Source keeps a subscription to one device, and publishes its events.
type Source struct {
	engine *gateway.Engine
	config SourceConfig
	log    *slog.Logger
	// inputLog is for what the device sends. The backoff bounds the rate of log.
	inputLog *slog.Logger

	// state is what the store holds once all batches are in, or nil if the store must be asked.
	state *resume.State
	// firstContact is when the device first said hello.
	firstContact time.Time
	// stalled is set if the last replay fell silent before it had shown the position.
	stalled bool
	hazards hazards
	// listing identifies the device's list of modules, once they have all been fetched.
	listing string

	mu     sync.Mutex
	status SourceStatus
}

// SourceStatus is a snapshot of a [Source]. The counts start at 0 with each Source.
type SourceStatus struct {
	Device, Address string
	// Connected is true while the device has the subscription. Since is when that last changed.
	Connected bool
	Since     time.Time
	// LastError says why the last connection or attempt ended. It is empty while Connected.
	LastError string
	// Connections counts the subscriptions made, and Failures the attempts that made none.
	Connections, Failures uint64
	// Events counts the device's events that are stored. Untyped and Undecodable are among them.
	Events, Untyped, Undecodable uint64
	// Duplicates counts the replayed events that were left out as received before.
	Duplicates uint64
	// UnfilledGaps counts the outages in which events may have been lost.
	UnfilledGaps uint64
	// ModulesFetched counts the modules and submodules read with get-schema.
	ModulesFetched uint64
}

// NewSource returns a source that has yet to run. It refuses a config with bad values, but leaves
// the files to each attempt to connect. A nil logger means slog.Default().
func NewSource(engine *gateway.Engine, config SourceConfig, logger *slog.Logger) (*Source, error) {
	if mistakes := config.checkValues(); len(mistakes) > 0 {
		return nil, mistakes[0]
	}
	config = config.withDefaults()
	log := cmp.Or(logger, slog.Default()).With("device", config.Device)
	return &Source{
		engine: engine, config: config, log: log, inputLog: ratelog.New(log),
		status: SourceStatus{Device: config.Device, Address: config.Address, Since: time.Now()},
	}, nil
}

// Status is safe to call at any time, from any goroutine.
func (s *Source) Status() SourceStatus {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.status
}

func (s *Source) update(change func(*SourceStatus)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.status)
}

// Run connects, and reconnects after every failure, until ctx ends. It returns once the events that
// it has read are stored, so close the engine after that. One Run at a time may serve a device name.
func (s *Source) Run(ctx context.Context) {
	// storeCtx outlives ctx, so that what has been read is still stored.
	storeCtx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(stopGrace, cancel) })()

	connector := s.newConnector()
	defer connector.close()

	s.state = nil
	pause := backoff{limit: s.config.MaxBackoff}
	for cause := errCrashed; ; {
		err := s.loadState(storeCtx)
		if err == nil && s.state.Up {
			err = s.reportDown(storeCtx, cause)
		}
		if err == nil {
			err = s.connect(ctx, storeCtx, connector)
		}
		if ctx.Err() != nil {
			err = errStopped
		}
		lasted := s.noteDown(err)
		if lasted > 0 {
			cause = err
		}
		if s.loadState(storeCtx) == nil && (s.state.Up || !s.state.Down && ctx.Err() == nil) {
			_ = s.reportDown(storeCtx, err) // the next round tries again, and shows the store's error
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause.next(lasted, errors.Is(err, login.ErrRefused))):
		}
	}
}

// noteDown puts the end of a connection or attempt in the status and the log. It returns how long the
// source had been connected.
func (s *Source) noteDown(err error) (lasted time.Duration) {
	reason, stopped := printable(err.Error()), errors.Is(err, errStopped)
	var before SourceStatus
	s.update(func(status *SourceStatus) {
		before = *status
		status.Connected, status.LastError = false, reason
		if before.Connected {
			status.Since = time.Now()
			lasted = max(1, status.Since.Sub(before.Since))
		} else if !stopped {
			status.Failures++
		}
	})
	switch {
	case stopped:
	case before.Connected:
		s.log.Warn("lost the device", "address", s.config.Address, "cause", reason)
	case reason != before.LastError:
		s.log.Warn("cannot subscribe to the device; trying again", "address", s.config.Address, "cause", reason)
	}
	return lasted
}

func (s *Source) producer() string { return "source/" + s.config.Device }

func (s *Source) loadState(ctx context.Context) error {
	if s.state != nil {
		return nil
	}
	stored, err := s.engine.ProducerState(ctx, s.config.Stream, s.producer())
	if err != nil {
		return fmt.Errorf("reading the source's position from the store: %w", err)
	}
	state, err := resume.Decode(stored)
	if err != nil {
		s.log.Warn("cannot resume where the source left off", "cause", err.Error())
		state.Met = true
	}
	s.state = &state
	return nil
}

// connect runs one session, and returns why it has ended.
func (s *Source) connect(ctx, storeCtx context.Context, connector *connector) error {
	session, err := connector.connect(ctx)
	if err != nil {
		return err
	}
	defer session.Close()
	if s.firstContact.IsZero() {
		s.firstContact = session.Greeted
	}
	device := &device{session: session, hazards: &s.hazards}
	if err := s.syncModules(ctx, device); err != nil {
		return err
	}
	sub, err := s.subscribe(device)
	if err != nil {
		return err
	}
	return s.receive(storeCtx, session, sub)
}

// backoff spaces the attempts to connect.
type backoff struct{ limit, step time.Duration }

// next returns the pause after a connection that has lasted so long. One that has outlasted the limit
// was healthy. After a refused login the pause is the longest, since devices lock accounts.
func (b *backoff) next(lasted time.Duration, refused bool) time.Duration {
	switch {
	case refused:
		b.step = b.limit
	case b.step == 0 || lasted >= b.limit:
		b.step = min(firstBackoff, b.limit)
	default:
		b.step += min(b.step, b.limit-b.step)
	}
	return b.step - rand.N(b.step/2+1)
}
