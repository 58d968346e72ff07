package status

import (
	"maps"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
	"github.com/yangbridge/yangbridge/gateway/mirror"
	"github.com/yangbridge/yangbridge/internal/transport/ingest"
)

// collector gives the metrics of one scrape. It leaves out the streams and devices that the user
// may not read. Every label's value is a constant or comes from the config, so that no peer can add
// series.
type collector struct {
	engine  *gateway.Engine
	rights  *access.Rights
	sources func() []ingest.Status
	state   func() mirror.Stats
}

// Describe sends nothing, which makes the collector an unchecked one.
func (*collector) Describe(chan<- *prometheus.Desc) {}

// series sends metrics that share their labels.
type series struct {
	out    chan<- prometheus.Metric
	labels prometheus.Labels
}

func (s series) send(kind prometheus.ValueType, name, help string, value float64) {
	s.out <- prometheus.MustNewConstMetric(prometheus.NewDesc("yangbridge_"+name, help, nil, s.labels), kind, value)
}

func (s series) counter(name, help string, value uint64) {
	s.send(prometheus.CounterValue, name, help, float64(value))
}

func (s series) gauge(name, help string, value uint64) {
	s.send(prometheus.GaugeValue, name, help, float64(value))
}

func (s series) flag(name, help string, set bool) {
	var value uint64
	if set {
		value = 1
	}
	s.gauge(name, help, value)
}

func (s series) with(label, value string) series {
	s.labels = maps.Clone(s.labels)
	s.labels[label] = value
	return s
}

func (c *collector) Collect(out chan<- prometheus.Metric) {
	stats, all := c.engine.Stats(), series{out: out}
	all.counter("events_stored_total", "Events that were stored.", stats.Stored)
	all.counter("events_untyped_total", "Stored events that have no schema or break it.", stats.Untyped)
	all.counter("events_undecodable_total", "Stored events that stand for text that could not be parsed.", stats.Undecodable)
	all.counter("events_duplicate_total", "Events left out because their producer had sent them before.", stats.Duplicates)
	all.gauge("subscriptions", "Subscriptions that exist now.", uint64(stats.Subscriptions))

	var suspended, lag uint64
	for _, sub := range c.engine.LocalSubscriptions() {
		for _, r := range sub.Receivers {
			if lag = max(lag, r.Lag); r.Suspended {
				suspended++
			}
		}
	}
	all.gauge("receivers_suspended", "Receivers that are suspended now.", suspended)
	all.gauge("receiver_max_lag_records", "Records that the slowest receiver has yet to pass.", lag)

	for _, stream := range c.engine.Streams() {
		if !c.rights.MayReadStream(stream.Name) {
			continue
		}
		s := series{out, prometheus.Labels{"stream": stream.Name}}
		s.gauge("stream_first_sequence", "The oldest record in the stream's log.", stream.FirstSequence)
		s.gauge("stream_last_sequence", "The newest record in the stream's log.", stream.LastSequence)
		s.gauge("stream_log_bytes", "The size of the stream's log, which other streams may share.", stream.Size)
	}
	if c.state != nil {
		collectState(all, c.state())
	}
	if c.sources == nil {
		return
	}
	for _, source := range c.sources() {
		if c.rights.MayReadDevice(source.Device) {
			collectSource(series{out, prometheus.Labels{"device": source.Device}}, source)
		}
	}
}

func collectState(s series, state mirror.Stats) {
	s.gauge("state_devices", "Devices with YANG-Push state, counted once for each stream.", uint64(state.Devices))
	s.gauge("state_bytes", "Memory that the YANG-Push state takes.", uint64(state.Bytes))
	s.counter("state_updates_total", "YANG-Push updates that were applied.", state.Updates)
	s.counter("state_drops_total", "Times that YANG-Push state was dropped for a limit.", state.Dropped)
	s.counter("state_updates_unreadable_total", "YANG-Push updates that could not be applied in full.", state.Unreadable)
}

func collectSource(s series, source ingest.Status) {
	s.flag("source_connected", "1 while the device has the gateway's subscription, or while the receiver listens.", source.Connected)
	if !source.Since.IsZero() {
		s.gauge("source_last_change_timestamp_seconds", "When the source last connected or lost its connection.", uint64(source.Since.Unix()))
	}
	s.counter("source_connections_total", "Subscriptions made at the device.", source.Connections)
	s.counter("source_failures_total", "Attempts to connect that made no subscription.", source.Failures)
	s.counter("source_events_total", "The device's events that were stored.", source.Events)
	s.counter("source_events_untyped_total", "The device's events that have no schema or break it.", source.Untyped)
	s.counter("source_events_undecodable_total", "The device's messages that could not be parsed.", source.Undecodable)
	s.counter("source_events_duplicate_total", "Events left out because they had been received before.", source.Duplicates)
	s.counter("source_unfilled_gaps_total", "Times at which events may have been lost.", source.UnfilledGaps)
	s.counter("source_modules_fetched_total", "YANG modules read from the device.", source.ModulesFetched)
	s.counter("source_messages_lost_total", "Messages that a device's own numbers show to be missing.", source.Lost)
	for reason, n := range source.Dropped {
		s.with("reason", string(reason)).counter("source_dropped_total", "Datagrams, requests or messages that were thrown away.", n)
	}
	for _, sub := range source.Subscriptions {
		s.with("subscription", sub.Name).flag("source_subscription_connected", "1 while the device has this subscription.", sub.Connected)
	}
}
