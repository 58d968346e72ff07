package netconf

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/yangbridge/yangbridge/internal/transport/ingest"
	"github.com/yangbridge/yangbridge/internal/transport/ingest/resume"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/message"
	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/filter"
)

// subscription is one that a device has accepted to an event stream.
type subscription struct {
	dialect Dialect
	// id is empty under RFC 5277, and while the reply has yet to come.
	id     string
	device resume.Device
	// made is our time of the request.
	made time.Time
	// search is nil if there is no replay.
	search *resume.Search
	// doubt is why no replay can fill a gap, or empty.
	doubt string
	// filter is set if the device has left the filtering to us.
	filter *filter.Filter
}

// subscribe goes on to the next dialect while the device supports none. If all fail, the error is
// that of the first that it supports, or else of the first.
func (f *feed) subscribe(d *device) (*subscription, error) {
	clock := resume.Device{Now: d.loginTime(), Local: d.session.Greeted}
	dialects := d.eventDialects(f.source.config.Dialect)
	var first error
	for i, dialect := range dialects {
		if i > 0 {
			f.fallBack(dialects[i-1], dialect, first)
		}
		sub := &subscription{dialect: dialect, device: clock}
		if err := f.subscribeIn(d, sub); err == nil {
			return sub, nil
		} else if !unsupported(err) {
			return nil, err
		} else if first == nil {
			first = err
		}
	}
	return nil, first
}

// subscribeIn asks in one dialect. If the device takes the subscription only without its filter, the
// gateway filters, unless a misspelt prefix may be the cause.
func (f *feed) subscribeIn(d *device, sub *subscription) error {
	streams := d.streams(sub.dialect) // last, so that the log has the least time to age
	if err := d.session.Err(); err != nil {
		return fmt.Errorf("reading the device's streams: %w", err)
	}
	var stream deviceStream
	var names []string
	for _, e := range streams {
		if names = append(names, e.Name); e.Name == f.Stream {
			stream = e
		}
	}
	err := f.request(d, sub, f.Subscription, stream)
	if spec := f.Filter(); err != nil && d.session.Err() == nil && !spec.IsZero() && !isPassing(err) && d.knowsPrefixes(f.Subscription) {
		if sub.filter, _ = filter.Compile(spec, filter.Limits{}); f.request(d, sub, Subscription{Stream: f.Stream}, stream) == nil {
			f.log.Warn("the device refuses the filter, so the gateway applies it", "cause", ingest.Printable(err.Error()))
			err = nil
		}
	}
	switch {
	case err == nil:
		if sub.doubt == "" && d.isSysrepo() && f.Stream == snmodel.DefaultStream {
			sub.doubt = partialLog(streams)
		}
		return nil
	case d.session.Err() != nil:
		err = d.session.Err()
	case len(streams) > 0 && stream.Name == "":
		err = fmt.Errorf("%w; name one of the device's streams: %s", err, strings.Join(names, ", "))
	case sub.dialect == DialectRFC5277 && !d.session.Hello.Has(message.Notifications):
		err = fmt.Errorf("%w; the device does not announce RFC 5277 notifications, so turn them on", err)
	}
	operation := "create-subscription"
	if sub.dialect == DialectRFC8639 {
		operation = "establish-subscription"
	}
	return fmt.Errorf("%s to the stream %q: %w", operation, f.Stream, err)
}

// request asks for a replay that reaches back before the feed's position. If the device refuses, it
// asks for the whole log, and then for no replay at all.
func (f *feed) request(d *device, sub *subscription, terms Subscription, stream deviceStream) error {
	sub.device.Created, sub.device.Aged = optionalTime(stream.Created), optionalTime(stream.Aged)
	sub.made, sub.doubt = time.Now(), "the device has no replay"
	if !stream.lacksReplay() {
		// RFC 8639 makes the reply say if the log is too short, so its age need not be listed.
		unlisted := sub.dialect == DialectRFC8639 && stream.Name != "" && sub.device.Created.IsZero()
		if unlisted {
			sub.device.Created = resume.Epoch
		}
		newSearch := func() *resume.Search { return resume.NewSearch(f.state.Position, sub.device, f.firstContact) }
		starts := []time.Time{newSearch().Start(), resume.Epoch, sub.device.Created}
		for i, start := range slices.CompactFunc(starts, time.Time.Equal) {
			if start.IsZero() {
				continue
			}
			if start.Unix() == 0 && d.isSysrepo() { // which takes that second to mean no replay
				start = resume.Epoch.Add(time.Second)
			}
			grant, err := d.session.Subscribe(d.eventRequest(sub.dialect, terms, snmodel.FormatTime(start)))
			if err == nil {
				// The log begins at the revised time (RFC 8639 section 2.4.2.1).
				if revised := optionalTime(grant.Revision); revised.After(sub.device.Created) && revised.After(sub.device.Aged) {
					sub.device.Aged = revised
				} else if unlisted && grant.ID != "" && sub.device.Aged.IsZero() {
					sub.device.Aged = start.Add(-time.Nanosecond)
				}
				if sub.id, sub.search, sub.doubt = grant.ID, newSearch(), ""; i > 0 {
					sub.search.Refused()
				}
				return nil
			}
			if d.session.Err() != nil {
				return err
			}
			sub.doubt = "the device refuses to replay: " + err.Error()
		}
	}
	grant, err := d.session.Subscribe(d.eventRequest(sub.dialect, terms, ""))
	sub.id = grant.ID
	return err
}
