package netconf

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/ratelog"
	"github.com/yangbridge/yangbridge/internal/transport/ingest"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/internal/login"
)

// Source keeps the subscriptions to one device, and publishes their events.
type Source struct {
	engine *gateway.Engine
	config SourceConfig
	log    *slog.Logger
	// inputLog is for what the device sends. The backoff bounds the rate of log.
	inputLog *slog.Logger
	// tracker counts for all feeds. Each has its own for its connections.
	tracker *ingest.Tracker
	feeds   []*feed

	// modulesMu lets one session at a time get modules.
	modulesMu sync.Mutex
	// listing identifies the device's list of modules, once they have all been fetched.
	listing string
}

// NewSource returns a source that has yet to run. It refuses a config with bad values, but leaves
// the files to each attempt to connect. A nil logger means slog.Default().
func NewSource(engine *gateway.Engine, config SourceConfig, logger *slog.Logger) (*Source, error) {
	if mistakes := config.checkValues(); len(mistakes) > 0 {
		return nil, mistakes[0]
	}
	config = config.withDefaults()
	log := cmp.Or(logger, slog.Default()).With("device", config.Device)
	s := &Source{
		engine: engine, config: config, log: log, inputLog: ratelog.New(log),
		tracker: ingest.NewTracker(config.Device, config.Endpoint()),
	}
	for _, terms := range config.Subscriptions {
		s.feeds = append(s.feeds, s.newFeed(terms, true))
	}
	if len(s.feeds) == 0 {
		s.feeds = []*feed{s.newFeed(Subscription{Stream: config.DeviceStream}, false)}
	}
	return s, nil
}

// Status is safe to call at any time, from any goroutine. The source counts as connected while it has
// all its subscriptions, and LastError names those that it lacks.
func (s *Source) Status() ingest.Status {
	status := s.tracker.Status()
	status.Connected = true
	var faults []string
	for _, f := range s.feeds {
		own := f.tracker.Status()
		status.Connected = status.Connected && own.Connected
		status.Connections += own.Connections
		status.Failures += own.Failures
		if own.Since.After(status.Since) {
			status.Since = own.Since
		}
		if f.label != "" {
			dialect, _ := f.dialect.Load().(Dialect)
			status.Subscriptions = append(status.Subscriptions, ingest.SubscriptionStatus{
				Name: f.label, Dialect: string(dialect), Connected: own.Connected, LastError: own.LastError,
			})
		}
		if own.LastError != "" && f.label != "" {
			faults = append(faults, fmt.Sprintf("subscription %q: %s", f.label, own.LastError))
		} else if own.LastError != "" {
			faults = append(faults, own.LastError)
		}
	}
	status.LastError = ingest.Printable(strings.Join(faults, "; "))
	return status
}

// lane is the feeds that share a session. A notification does not say which subscription it is for, so
// each event stream has a lane of its own. YANG-Push updates do, and share one.
type lane struct {
	source  *Source
	feeds   []*feed
	hazards hazards
}

// Run connects, and reconnects after every failure, until ctx ends. It returns once the events that
// it has read are stored, so close the engine after that. One Run at a time may serve a device name.
func (s *Source) Run(ctx context.Context) {
	storeCtx, cancel := ingest.StoreContext(ctx)
	defer cancel()
	connector := s.newConnector()
	defer connector.close()

	var running sync.WaitGroup
	start := func(feeds ...*feed) {
		running.Go(func() { (&lane{source: s, feeds: feeds}).run(ctx, storeCtx, connector) })
	}
	var pushes []*feed
	for _, f := range s.feeds {
		if f.state, f.cause = nil, ingest.ErrCrashed; f.IsPush() {
			pushes = append(pushes, f)
		} else {
			start(f)
		}
	}
	if len(pushes) > 0 {
		start(pushes...)
	}
	running.Wait()
}

func (l *lane) run(ctx, storeCtx context.Context, connector *connector) {
	pause := ingest.Backoff{Limit: l.source.config.MaxBackoff}
	for {
		err := l.connect(ctx, storeCtx, connector)
		if ctx.Err() != nil {
			err = ingest.ErrStopped
		}
		var lasted time.Duration
		for _, f := range l.feeds {
			lasted = max(lasted, f.noteDown(err))
			if f.loadState(storeCtx) == nil && (f.state.Up || !f.state.Down && ctx.Err() == nil) {
				_ = f.storeDown(storeCtx, err) // the next round tries again, and shows the store's error
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause.Next(lasted, errors.Is(err, login.ErrRefused))):
		}
	}
}

// connect runs one session, and returns why it has ended.
func (l *lane) connect(ctx, storeCtx context.Context, connector *connector) error {
	for _, f := range l.feeds {
		if err := f.prepare(storeCtx); err != nil {
			return err
		}
	}
	session, err := connector.connect(ctx)
	if err != nil {
		return err
	}
	defer session.Close()
	f := l.feeds[0]
	if f.firstContact.IsZero() {
		f.firstContact = session.Greeted
	}
	device := &device{session: session, hazards: &l.hazards}
	if err := l.source.syncModules(ctx, device); err != nil {
		return err
	}
	if f.IsPush() {
		return l.push(storeCtx, device)
	}
	sub, err := f.subscribe(device)
	if err != nil {
		return err
	}
	return f.receive(storeCtx, device, sub)
}
