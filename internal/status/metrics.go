package status

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/gateway/access"
)

// Source is the state of one source, whatever its protocol. The counts start at 0 when it starts.
type Source struct {
	Device    string
	Connected bool
	// Since is when Connected last changed.
	Since                                    time.Time
	Connections, Failures                    uint64
	Events, Untyped, Undecodable, Duplicates uint64
	UnfilledGaps, ModulesFetched             uint64
}

// collector gives the metrics of one scrape. It leaves out the streams and devices that the user
// may not read. Every label's value comes from the config, so that no peer can add series.
type collector struct {
	engine  *gateway.Engine
	rights  *access.Rights
	sources func() []Source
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

func (c *collector) Collect(out chan<- prometheus.Metric) {
	stats, all := c.engine.Stats(), series{out: out}
	all.counter("events_stored_total", "Events that were stored.", stats.Stored)
	all.counter("events_untyped_total", "Stored events that have no schema or break it.", stats.Untyped)
	all.counter("events_undecodable_total", "Stored events that stand for text that could not be parsed.", stats.Undecodable)
	all.counter("events_duplicate_total", "Events left out because their producer had sent them before.", stats.Duplicates)
	all.gauge("subscriptions", "Subscriptions that exist now.", uint64(stats.Subscriptions))

	var suspended, lag uint64
	for _, sub := range c.engine.Subscriptions() {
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
	if c.sources == nil {
		return
	}
	for _, source := range c.sources() {
		if c.rights.MayReadDevice(source.Device) {
			collectSource(series{out, prometheus.Labels{"device": source.Device}}, source)
		}
	}
}

func collectSource(s series, source Source) {
	var connected uint64
	if source.Connected {
		connected = 1
	}
	s.gauge("source_connected", "1 while the device has the gateway's subscription.", connected)
	if !source.Since.IsZero() {
		s.gauge("source_last_change_timestamp_seconds", "When the source last connected or lost its connection.", uint64(source.Since.Unix()))
	}
	s.counter("source_connections_total", "Subscriptions made at the device.", source.Connections)
	s.counter("source_failures_total", "Attempts to connect that made no subscription.", source.Failures)
	s.counter("source_events_total", "The device's events that were stored.", source.Events)
	s.counter("source_events_untyped_total", "The device's events that have no schema or break it.", source.Untyped)
	s.counter("source_events_undecodable_total", "The device's messages that could not be parsed.", source.Undecodable)
	s.counter("source_events_duplicate_total", "Replayed events left out because the log has them.", source.Duplicates)
	s.counter("source_unfilled_gaps_total", "Outages in which events may have been lost.", source.UnfilledGaps)
	s.counter("source_modules_fetched_total", "YANG modules read from the device.", source.ModulesFetched)
}
