package main

import (
	"errors"
	"os"
	"time"
)

const (
	latencyRate = 20_000 // events a second
	// tick is how often the publisher sends what is due.
	tick          = time.Millisecond
	eventsPerTick = int(latencyRate * tick / time.Second)
	warmUpTicks   = 100
	// The allowance for the p99 is fsyncFactor times that of a bare write and fsync, plus extraMS.
	fsyncFactor, extraMS = 3, 2
)

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// pace returns a function that waits for the turn of tick i, counted from its first call. It does
// not wait for what came before, so a slow server cannot lower the rate.
func pace(interval time.Duration) func(i int) {
	var start time.Time
	return func(i int) {
		if i == 0 {
			start = time.Now()
		}
		time.Sleep(time.Until(start.Add(time.Duration(i) * interval)))
	}
}

func (b *bench) latency() error {
	ticks := warmUpTicks + int(b.latencyTime/tick)
	all := requests(1, ticks*eventsPerTick, eventsPerTick, plain)
	err := b.alternate(
		measurement{"fsync_p99_ms", func() (float64, error) { return b.fsyncLatency(all) }},
		measurement{"delivery_p99_ms", func() (float64, error) {
			return b.withGateway("", func(s *server) (float64, error) { return b.deliveryLatency(s, all) })
		}},
	)
	for i, p99 := range b.samples["delivery_p99_ms"] {
		b.add("p99_vs_allowance", p99/(fsyncFactor*b.samples["fsync_p99_ms"][i]+extraMS))
	}
	return err
}

// fsyncLatency appends the same bytes to a file, at the same pace.
func (b *bench) fsyncLatency(requests [][]byte) (p99 float64, err error) {
	file, err := os.CreateTemp(b.dir, "fsync")
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, file.Close(), os.Remove(file.Name())) }()
	var times []float64
	wait := pace(tick)
	for i, request := range requests {
		wait(i)
		start := time.Now()
		if _, err := file.Write(request); err != nil {
			return 0, err
		}
		if err := file.Sync(); err != nil {
			return 0, err
		}
		times = append(times, milliseconds(time.Since(start)))
	}
	return quantile(times[warmUpTicks:], 0.99), nil
}

// deliveryLatency times each event from the sending of its request to its arrival over gNMI.
func (b *bench) deliveryLatency(s *server, requests [][]byte) (p99 float64, err error) {
	sub, err := s.subscribeGNMI(nil)
	if err != nil {
		return 0, err
	}
	p, err := s.newPublisher()
	if err != nil {
		return 0, err
	}
	events, start := len(requests)*eventsPerTick, time.Now()
	sent, arrived := make([]time.Duration, len(requests)), make([]time.Duration, 0, events)
	sub.read = func(response []byte) error {
		arrived = append(arrived, time.Since(start))
		return sub.readGNMI(response)
	}
	wait := pace(tick)
	if _, err := timeDelivery(s, []reader{sub}, events, func() error {
		return p.publish(requests, func(i int) {
			wait(i)
			sent[i] = time.Since(start)
		})
	}); err != nil {
		return 0, err
	}
	var times []float64
	for i := warmUpTicks * eventsPerTick; i < events; i++ {
		times = append(times, milliseconds(arrived[i]-sent[i/eventsPerTick]))
	}
	b.add("delivery_p50_ms", quantile(times, 0.5))
	return quantile(times, 0.99), nil
}
