package udpnotif

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/transport/ingest"
	"github.com/yangbridge/yangbridge/internal/transport/udpnotif/internal/loss"
	"github.com/yangbridge/yangbridge/snmodel"
)

// hasStored is the producer's state. That there is one shows that the source has run before.
var hasStored = []byte{1}

// courier takes messages from the inbox to the store, and tells of those that are missing. It is
// one goroutine.
type courier struct {
	*Source
	decoder *ingest.Decoder
	// outlet is nil while nothing is on its way to the store. unsettled has the devices of what is.
	outlet    *ingest.Outlet
	unsettled map[string]bool
	// gaps are yet to be told, and told has the time of each device's recent report.
	gaps map[string]*gap
	told map[string]time.Time
}

func newCourier(s *Source) *courier {
	return &courier{
		Source: s, decoder: ingest.NewDecoder(s.engine, s.inputLog),
		unsettled: map[string]bool{}, gaps: map[string]*gap{}, told: map[string]time.Time{},
	}
}

// run works until last is closed and the inbox is empty. ctx bounds the waits for the store.
func (c *courier) run(ctx context.Context, last <-chan struct{}) {
	c.announce(ctx)
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-c.inbox.ready:
			c.serveTurn(ctx)
		case <-ticker.C:
			c.review(ctx, time.Now())
		case <-last:
			for c.serveTurn(ctx) {
			}
			// Nothing more will come, so nothing is waited for.
			end := time.Now().Add(maxReassemblyTimeout + gapInterval)
			c.inbox.expire(end)
			c.review(ctx, end)
			c.settle()
			return
		}
	}
}

func (c *courier) producer() string { return "udp-notif/" + c.config.Name }

// announce tells of the time in which a source that has run before did not listen.
func (c *courier) announce(ctx context.Context) {
	if state, err := c.engine.ProducerState(ctx, c.config.Stream, c.producer()); err == nil && state == nil {
		return
	}
	c.send(ctx, c.config.Name, ingest.Tally{}, c.tracker.Report(ingest.Report{
		Source: c.config.Name, State: ingest.Connected, Gap: ingest.GapUnfilled,
		Reason: "UDP-notif has no replay, so whatever was sent while the gateway did not listen is lost",
	}))
}

// serveTurn stores some messages of one sender, and reports whether there were any.
func (c *courier) serveTurn(ctx context.Context) bool {
	s, messages := c.inbox.take(nil)
	var (
		batch  []snmodel.Event
		device string
		tally  ingest.Tally
	)
	flush := func() {
		if len(batch) > 0 {
			c.send(ctx, device, tally, batch...)
			batch, tally = nil, ingest.Tally{}
		}
	}
	for _, m := range messages {
		event, name, err := c.decode(ctx, s, m)
		if name != device {
			flush()
		}
		device, batch = name, append(batch, event)
		tally.Add(c.decoder.Take())
		if c.follow(s, device, m, &event, err == nil) {
			flush()
			c.tell(ctx, device, time.Now())
		}
	}
	flush()
	return s != nil
}

// decode returns a message's event and device. After an error the event is an undecodable-event.
func (c *courier) decode(ctx context.Context, s *sender, m *message) (event snmodel.Event, device string, err error) {
	event, err = c.decoder.DecodeWith(ctx, s.origin.device, m.payload, func(d *encoders.Decoder, payload []byte) (snmodel.Event, error) {
		event, err := d.Decode(payload)
		if err != nil {
			return event, err
		}
		// Only the message can say whose schema it needs.
		device = c.namer.Name(s.address, s.origin.name(m.publisher, d.Envelope().Device))
		if schema := c.engine.Schema(device); schema != d.Schema {
			d.Schema = schema
			return d.Decode(payload)
		}
		return event, nil
	})
	if device == "" {
		device = c.namer.Name(s.address, s.origin.name(m.publisher, ""))
	}
	s.origin.device = device
	return event, device, err
}

// follow notes a message's id, and reports whether the message itself tells of a gap.
func (c *courier) follow(s *sender, device string, m *message, event *snmodel.Event, readable bool) bool {
	seen := loss.Message{ID: m.id, Port: m.port, Arrived: m.arrived, EventTime: event.Time}
	n := event.Notification()
	if readable {
		seen.Kind, seen.Subscription = classify(n)
	}
	startedAgain := s.origin.observe(publisherKey{device, m.publisher}, seen)
	if seen.Kind == loss.Event {
		return false
	}
	reason := interruption(n, seen.Subscription, startedAgain)
	if reason != "" {
		c.gap(device).interrupt(seen.Subscription, reason)
	}
	return reason != ""
}

func (c *courier) gap(device string) *gap {
	if c.gaps[device] == nil {
		c.gaps[device] = &gap{}
	}
	return c.gaps[device]
}

// review gathers what has gone missing, and tells what is due.
func (c *courier) review(ctx context.Context, now time.Time) {
	c.settle()
	all, dropped := c.inbox.survey(now)
	for reason, n := range dropped {
		c.gap(c.config.Name).dropped.add(reason, n)
	}
	for _, news := range all {
		s := news.sender
		for key, p := range s.origin.publishers {
			if missing := p.Lost(news.taken.Add(-c.config.ReassemblyTimeout)); missing.Lost > 0 && !c.config.IgnoreMessageIDs {
				c.gap(key.device).missing.Add(missing)
			}
		}
		for reason, n := range news.dropped {
			c.gap(c.namer.Name(s.address, s.origin.soleName())).dropped.add(reason, n)
		}
	}
	maps.DeleteFunc(c.told, func(_ string, at time.Time) bool { return now.Sub(at) >= gapInterval })
	for _, device := range slices.Sorted(maps.Keys(c.gaps)) {
		c.tell(ctx, device, now)
	}
}

// tell stores the report of a device's gap, unless its last is too recent.
func (c *courier) tell(ctx context.Context, device string, now time.Time) {
	if _, recent := c.told[device]; recent {
		return
	}
	report := c.gaps[device].report(c.config.Name)
	delete(c.gaps, device)
	c.told[device] = now
	c.gapLog.Warn("events are missing, or may be", "device", device, "reason", ingest.Printable(report.Reason))
	c.send(ctx, device, ingest.Tally{}, c.tracker.Report(report))
}

func (c *courier) send(ctx context.Context, device string, tally ingest.Tally, events ...snmodel.Event) {
	batch := gateway.Batch{Stream: c.config.Stream, Device: device, Events: events, Producer: c.producer(), State: hasStored}
	var err error
	for range 2 { // An outlet refuses every batch after one that has failed.
		if c.outlet == nil {
			c.outlet = ingest.NewOutlet(ctx, c.engine, c.tracker, nil)
		}
		if err = c.outlet.Send(ctx, batch, tally); err == nil {
			c.unsettled[device] = true
			return
		}
		c.settle()
	}
	c.tracker.Drop(ingest.DropStoreFailed, tally.Events)
	c.storeFailed(err, device)
}

// settle waits for what is on its way to the store.
func (c *courier) settle() {
	if c.outlet == nil {
		return
	}
	if err := c.outlet.Close(); err != nil {
		c.storeFailed(err, slices.Collect(maps.Keys(c.unsettled))...)
	}
	c.outlet = nil
	clear(c.unsettled)
}

func (c *courier) storeFailed(err error, devices ...string) {
	c.gapLog.Error("events cannot be stored, and are lost", "error", err)
	for _, device := range devices {
		c.gap(device).storeFailed = true
	}
}
