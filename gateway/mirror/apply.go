package mirror

import (
	"strconv"
	"time"

	"github.com/yangbridge/yangbridge/gateway/internal/push"
	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	// maxSources bounds the subscriptions and publishers of one device.
	maxSources = 256
	// maxMissing bounds the modules that the log names as missing.
	maxMissing = 1024
	// maxSilence is how long the data of a periodic subscription outlasts its updates.
	maxSilence = 24 * time.Hour
)

// apply brings a device's state up to one of its records.
func (m *Mirror) apply(log string, r *snmodel.Record) {
	set := m.engine.Schema(r.Device)
	m.work.Lock()
	defer m.work.Unlock()
	o := origin{log, r.Stream, r.Device}
	d := m.devices[o]
	if d == nil {
		d = newDevice(o)
		m.devices[d.origin] = d
	}
	if r.Sequence <= d.sequence { // its snapshot was taken after the log's checkpoint
		return
	}
	d.sequence, d.timestamp = r.Sequence, r.Timestamp
	var sent push.Trees
	if IsUpdate(&r.Event) {
		reader := push.Reader{Schema: set, Keys: d.keys}
		var err error
		if sent, err = d.update(r, &reader); err != nil {
			m.unreadable.Add(1)
			m.peerLog.Warn("a YANG-Push update could not be applied in full", "device", d.Device, "sequence", r.Sequence, "error", err.Error())
		}
		m.updates.Add(1)
		m.tellMissing(d, reader.Missing)
	} else {
		d.stateChange(&r.Root)
	}
	m.limitSources(d)
	m.publish(d, sent)
	m.shrink()
}

// applyReport is apply for a yangbridge:source-state.
func (m *Mirror) applyReport(log string, r *snmodel.Record) {
	m.work.Lock()
	defer m.work.Unlock()
	if d := m.devices[origin{log, r.Stream, r.Device}]; d != nil && r.Sequence > d.sequence && d.report(&r.Root) {
		d.sequence = r.Sequence
		m.publish(d, nil)
	}
}

func (m *Mirror) tellMissing(d *device, modules []string) {
	for _, module := range modules {
		if module = short(module); !m.missing[module] && len(m.missing) < maxMissing {
			m.missing[module] = true
			m.log.Warn("YANG-Push data has a list whose keys are unknown, so it travels whole; put its module on yang-path",
				"module", module, "device", d.Device)
		}
	}
}

// oldest returns the source that was updated longest ago, among all or among those with data.
func (d *device) oldest(withData bool) (sub *subscription, s *source) {
	for owner, other := range d.sources {
		if (!withData || len(other.held) > 0) && (s == nil || other.Received.Before(s.Received)) {
			sub, s = owner, other
		}
	}
	return sub, s
}

func (m *Mirror) limitSources(d *device) {
	count := 0
	for _, sub := range d.subscriptions {
		count += max(len(sub.Sources), 1)
	}
	if count <= maxSources {
		return
	}
	for _, sub := range d.subscriptions[:len(d.subscriptions)-1] {
		if len(sub.Sources) == 0 { // only announced
			d.remove(sub, nil)
			return
		}
	}
	sub, s := d.oldest(false)
	d.remove(sub, s)
	m.dropped.Add(1)
	m.peerLog.Warn("YANG-Push state was dropped: the device has too many subscriptions and publishers",
		"device", d.Device, "subscription", sub.Name, "limit", maxSources)
	if _, s = d.oldest(false); s != nil {
		s.Lack = "data was dropped: the device has more than " + strconv.Itoa(maxSources) + " subscriptions and publishers"
	}
}

// shrink drops data until the rest fits the limit. It takes from the largest device, so no device
// can push out one that is smaller than itself.
func (m *Mirror) shrink() {
	for m.bytes > m.limit && len(m.devices) > 0 {
		var d *device
		for _, other := range m.devices {
			if d == nil || other.weight > d.weight {
				d = other
			}
		}
		name := ""
		if sub, s := d.oldest(true); s != nil {
			name, s.held, s.round, s.lingers, s.Pieces = sub.Name, nil, nil, false, 0
			s.Lack = "the data of the subscription " + name + " was dropped: the gateway's limit on state is reached"
		} else {
			d.forget()
		}
		m.dropped.Add(1)
		m.peerLog.Warn("YANG-Push state was dropped; raise limits.state-size, or subscribe to less",
			"device", d.Device, "subscription", name, "limit", m.limit)
		m.publish(d, nil)
	}
}

// forget reduces a device that has no data to a mark that it is incomplete, or that mark to nothing.
func (d *device) forget() {
	isMark := d.overhead <= deviceWeight+2*sourceWeight
	for len(d.subscriptions) > 0 {
		d.remove(d.subscriptions[0], nil)
	}
	if d.keys = nil; !isMark {
		mark := &source{Lack: "data was dropped: the gateway's limit on state is reached", Received: time.Now(), Repeats: true}
		d.subscriptions = []*subscription{{Sources: []*source{mark}}}
	}
}

// lose marks the state that records which cannot be read might have changed.
func (m *Mirror) lose(log string, records uint64) {
	m.work.Lock()
	defer m.work.Unlock()
	told := false
	for _, d := range m.devices {
		if d.Log != log {
			continue
		}
		if !told {
			told = true
			m.peerLog.Warn("records left a log before they were applied to the YANG-Push state", "log", log, "records", records)
		}
		for _, s := range d.sources {
			s.Lack = "updates may have been missed: records of the log have aged out or are damaged"
		}
		m.publish(d, nil)
	}
}

// expire removes the data of periodic subscriptions that have fallen silent.
func (m *Mirror) expire(now time.Time) {
	m.work.Lock()
	defer m.work.Unlock()
	for _, d := range m.devices {
		for sub, s := range d.sources {
			if (s.Repeats || sub.Period > 0) && now.Sub(s.Received) > maxSilence+2*sub.Period {
				d.remove(sub, s)
				d.timestamp = max(d.timestamp+1, now.UnixNano())
				m.publish(d, nil)
				break // the device's others go at the next turns
			}
		}
	}
}
