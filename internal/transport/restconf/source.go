package restconf

import (
	"cmp"
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/ratelog"
	"github.com/yangbridge/yangbridge/internal/transport/ingest"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/terms"
)

// Source keeps subscriptions to one device, and publishes their events. It is an [ingest.Source].
type Source struct {
	engine *gateway.Engine
	config SourceConfig
	log    *slog.Logger
	// inputLog is for what the device sends. The backoff bounds the rate of log.
	inputLog  *slog.Logger
	tracker   *ingest.Tracker
	followers []*follower
	modules   moduleKeeper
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
		engine: engine, config: config, log: log, inputLog: ratelog.New(log), tracker: ingest.NewTracker(config.Device, config.URL),
	}
	s.modules.source = s
	for _, t := range config.Subscriptions {
		t = t.WithDefaults()
		s.follow(t, t.Name)
	}
	if len(s.followers) == 0 {
		s.follow(terms.Subscription{Stream: config.DeviceStream}.WithDefaults(), "")
	}
	return s, nil
}

func (s *Source) follow(t terms.Subscription, name string) {
	f := &follower{source: s, terms: t, name: name, log: s.log, producer: "source/" + s.config.Device}
	if name != "" {
		f.log, f.producer = s.log.With("subscription", name), f.producer+"/"+name
	}
	f.status.Name = name
	s.followers = append(s.followers, f)
}

// Status is safe to call at any time, from any goroutine. The source counts as connected while all its
// subscriptions are.
func (s *Source) Status() ingest.Status { return s.tracker.Status() }

// Run subscribes, and does so again after every failure, until ctx ends. It then deletes its
// subscriptions at the device. It returns once the events that it has read are stored, so close the
// engine after that. One Run at a time may serve a device name.
func (s *Source) Run(ctx context.Context) {
	storeCtx, cancel := ingest.StoreContext(ctx)
	defer cancel()
	s.update(func(*ingest.Status) {})
	var running sync.WaitGroup
	for _, f := range s.followers {
		running.Go(func() { f.run(ctx, storeCtx) })
	}
	running.Wait()
}

// update lets change alter the counts and a follower's status, and then sums the followers up.
func (s *Source) update(change func(*ingest.Status)) {
	s.tracker.Update(func(status *ingest.Status) {
		change(status)
		all := make([]ingest.SubscriptionStatus, len(s.followers))
		status.LastError = ""
		for i, f := range s.followers {
			all[i], status.LastError = f.status, cmp.Or(status.LastError, f.status.LastError)
		}
		connected := !slices.ContainsFunc(all, func(one ingest.SubscriptionStatus) bool { return !one.Connected })
		if connected != status.Connected {
			status.Connected, status.Since = connected, time.Now()
		}
		if len(s.config.Subscriptions) > 0 {
			status.Subscriptions = all
		}
	})
}
