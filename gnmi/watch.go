package gnmi

import (
	"time"

	gnmipb "github.com/openconfig/gnmi/proto/gnmi"

	"github.com/yangbridge/yangbridge/gnmi/internal/encode"
	"github.com/yangbridge/yangbridge/gnmi/internal/paths"
	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	// minInterval is the shortest sample and heartbeat interval, and how often ON_CHANGE compares.
	minInterval = time.Second
	// maxInterval keeps the sum of a time and an interval from overflowing.
	maxInterval = 100 * 365 * 24 * time.Hour
)

// watch streams one path of state.
type watch struct {
	state *encode.State
	top   top
	// At each look it sends what has changed, and at each repeat all leaves.
	look, repeat cadence
	last         encode.Snapshot
}

// cadence is something that is due at a fixed interval. The zero cadence never is.
type cadence struct {
	interval time.Duration
	next     time.Time
}

func newWatch(style encode.Style, path paths.Path, t top, sub *gnmipb.Subscription) (*watch, error) {
	w := &watch{state: encode.NewState(style, path), top: t, look: cadence{interval: minInterval}}
	var err error
	if w.repeat.interval, err = interval(&path, "heartbeat_interval", sub.GetHeartbeatInterval()); err != nil {
		return nil, err
	}
	if sub.GetMode() != gnmipb.SubscriptionMode_SAMPLE {
		return w, nil
	}
	sample, err := interval(&path, "sample_interval", sub.GetSampleInterval())
	if err != nil {
		return nil, err
	}
	if w.look.interval = max(sample, minInterval); !sub.GetSuppressRedundant() {
		w.look, w.repeat = cadence{}, w.look
	}
	return w, nil
}

func interval(path *paths.Path, field string, nanoseconds uint64) (time.Duration, error) {
	d := time.Duration(min(nanoseconds, uint64(maxInterval)))
	if d != 0 && d < minInterval {
		return 0, snmodel.InvalidValue.Errorf("%.200q: the %s is %v; give %v or more", path.String(), field, d, minInterval)
	}
	return d, nil
}

func (w *watch) start(now time.Time) {
	w.look.next, w.repeat.next = now.Add(w.look.interval), now.Add(w.repeat.interval)
}

// take reports whether the cadence is due, and if so moves it on. Missed turns are not made up for.
func (c *cadence) take(now time.Time) bool {
	if c.interval == 0 || c.next.After(now) {
		return false
	}
	c.next = now.Add(c.interval - now.Sub(c.next)%c.interval)
	return true
}

// untilDue returns how long it is until one of the watches has something to do.
func untilDue(watches []*watch) time.Duration {
	wait := maxInterval
	for _, w := range watches {
		for _, c := range []cadence{w.look, w.repeat} {
			if c.interval != 0 {
				wait = min(wait, time.Until(c.next))
			}
		}
	}
	return wait
}

// advance sends what takes the client to a snapshot.
func (w *watch) advance(to encode.Snapshot, all bool, send func([]byte) error) error {
	before := w.last.Trees
	w.last = to
	return w.state.Changes(before, to, all, send)
}
