package netconf

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/yangbridge/yangbridge/internal/transport/ingest/resume"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/message"
	"github.com/yangbridge/yangbridge/snmodel"
)

// subscription is what create-subscription has started.
type subscription struct {
	device resume.Device
	// made is our time of the request.
	made time.Time
	// search is nil if there is no replay, and noReplay then says why.
	search   *resume.Search
	noReplay string
}

// subscribe asks for a replay that reaches back before the source's position. If the device refuses, it
// asks for the whole log, and then for no replay at all.
func (s *Source) subscribe(d *device) (*subscription, error) {
	sub := &subscription{device: resume.Device{Now: d.loginTime(), Local: d.session.Greeted}}
	streams := d.streams() // last, so that the log has the least time to age
	if err := d.session.Err(); err != nil {
		return nil, fmt.Errorf("reading the device's streams: %w", err)
	}
	var stream deviceStream
	if i := slices.IndexFunc(streams, func(e deviceStream) bool { return e.Name == s.config.DeviceStream }); i >= 0 {
		stream = streams[i]
	}
	sub.device.Created, sub.device.Aged = optionalTime(stream.Created), optionalTime(stream.Aged)
	sub.made, sub.noReplay = time.Now(), "the device has no replay"

	if stream.Replay != "false" && stream.Replay != "0" {
		search := resume.NewSearch(s.state.Position, sub.device, s.firstContact)
		starts := []time.Time{search.Start(), resume.Epoch, sub.device.Created}
		for i, start := range slices.CompactFunc(starts, time.Time.Equal) {
			if start.IsZero() {
				continue
			}
			err := d.session.Subscribe(s.createSubscription(snmodel.FormatTime(start)))
			if err == nil {
				if sub.search = search; i > 0 {
					search.Refused()
				}
				return sub, nil
			}
			if d.session.Err() != nil {
				return nil, fmt.Errorf("create-subscription: %w", err)
			}
			sub.noReplay = "the device refuses to replay: " + err.Error()
		}
	}

	err := d.session.Subscribe(s.createSubscription(""))
	switch {
	case err == nil:
		return sub, nil
	case d.session.Err() != nil:
	case len(streams) > 0 && stream.Name == "":
		var names []string
		for _, e := range streams {
			names = append(names, e.Name)
		}
		err = fmt.Errorf("%w; name one of the device's streams: %s", err, strings.Join(names, ", "))
	case !d.session.Hello.Has(message.Notifications):
		err = fmt.Errorf("%w; the device does not announce RFC 5277 notifications, so turn them on", err)
	}
	return nil, fmt.Errorf("create-subscription to the stream %q: %w", s.config.DeviceStream, err)
}

func (s *Source) createSubscription(start string) string {
	return `<create-subscription xmlns="` + message.NotificationNamespace + `">` +
		message.Leaf("stream", s.config.DeviceStream) + message.Leaf("startTime", start) + "</create-subscription>"
}
