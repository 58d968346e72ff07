package netconf

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/yangbridge/yangbridge/internal/transport/ingest"
	"github.com/yangbridge/yangbridge/internal/transport/ingest/resume"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/framing"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/internal/client"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/message"
	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	// lateReplay is how long a search that has found nothing goes on after replayComplete, which some
	// devices send too early.
	lateReplay = 300 * time.Millisecond
	// maxControl is the size of the largest message that can concern the session. A state change
	// can hold the filter.
	maxControl = 128 << 10
	maxBatch   = 1000
)

var errCompleted = errors.New("the device has ended the subscription with notificationComplete")

// receiver turns the messages of one event subscription into batches. It first gives them to the search
// for the feed's position, and once that is over, decodes them.
type receiver struct {
	feed    *feed
	source  *Source
	ctx     context.Context // for the store
	session *client.Session
	sub     *subscription
	out     *ingest.Outlet

	// mu lets the timer end the search while the session's goroutine waits for the device. It guards
	// what follows, and the feed's state.
	mu      sync.Mutex
	sorter  *sorter        // nil unless the replay waits to be put in order
	search  *resume.Search // nil once it is over
	timer   *time.Timer
	gap     ingest.Report
	stamper resume.Stamper
	decoder *ingest.Decoder
	// begun is set once the device has sent anything for the subscription, and completed after its replay.
	begun, completed bool
	events           []snmodel.Event
	tally            ingest.Tally
	failure          error
}

// receive publishes a subscription's events, and returns why it has ended.
func (f *feed) receive(ctx context.Context, d *device, sub *subscription) error {
	s, session := f.source, d.session
	r := &receiver{
		feed: f, source: s, ctx: ctx, session: session, sub: sub, search: sub.search,
		out: ingest.NewOutlet(ctx, s.engine, s.tracker, session.Abort), decoder: ingest.NewDecoder(s.engine, s.inputLog),
	}
	r.decoder.Plain.Modules = d.names()
	r.mu.Lock()
	r.timer = time.AfterFunc(s.config.RPCTimeout, r.timeOut)
	if r.search == nil {
		r.connected(f.state.Position.Live(sub.device), "")
	} else if d.isSysrepo() && f.Stream == snmodel.DefaultStream {
		r.sorter = &sorter{heard: f.state.Position.Heard(), limit: maxSorted}
	}
	session.BeforeRead = r.flush
	var err error
	for limit := 0; err == nil; {
		if len(r.events) == 0 || limit == 0 {
			limit = ingest.MaxSize(s.engine)
		}
		r.mu.Unlock()
		var m framing.Message
		m, err = session.Next(limit)
		r.mu.Lock()
		if err == nil {
			err = r.handle(m)
		}
	}
	r.search = nil
	r.timer.Stop()
	r.send()
	r.mu.Unlock()

	if failure := cmp.Or(r.out.Close(), r.failure); failure != nil {
		f.state = nil
		return failure
	}
	return err
}

// flush is called before each wait for the device, so a batch holds what arrived together.
func (r *receiver) flush() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.send()
	return r.failure
}

func (r *receiver) send() {
	if len(r.events) > 0 && r.failure == nil {
		if r.completed { // a replayed event says nothing of the device's present clock
			r.feed.state.Position.Received(time.Now())
		}
		r.failure = r.out.Send(r.ctx, r.feed.batch(r.events...), r.tally)
		r.events, r.tally = nil, ingest.Tally{}
	}
}

func (r *receiver) handle(m framing.Message) error {
	stamp := r.stamper.Stamp(m.Data)
	if isControl, err := r.control(m, stamp); isControl {
		return err
	}
	if r.begun = true; r.sorter != nil {
		r.sorter.add(stamp, m)
	} else {
		r.take(stamp, m)
	}
	if r.search != nil && !r.completed && r.feed.state.Met {
		r.timer.Reset(r.source.config.RPCTimeout)
	}
	return nil
}

func (r *receiver) take(stamp resume.Stamp, m framing.Message) {
	if r.search == nil {
		r.feed.state.Position.Advance(stamp)
		r.decode(m)
	} else if r.search.Add(stamp, m) {
		r.finishSearch()
	}
}

// control acts on a message that concerns the session and is no event. An error ends the session, and
// the next one replays what a change of state has cost.
func (r *receiver) control(m framing.Message, stamp resume.Stamp) (isControl bool, err error) {
	modern := r.sub.dialect == DialectRFC8639
	has := func(word string) bool { return bytes.Contains(m.Data, []byte(word)) }
	switch {
	case len(m.Data) > maxControl:
		return false, nil
	case stamp.Time.IsZero() && message.IsReply(m.Data):
		if grant, err := message.ParseGrant(m.Data); err == nil {
			r.sub.id = cmp.Or(r.sub.id, grant.ID)
		}
		return true, nil
	case !has("Complete") && !has("\x00") && (!modern || !has("subscription-") && !has("replay-completed")):
		return false, nil
	}
	r.decoder.Refresh(r.source.config.Device)
	event, undecodable := r.decoder.Plain.Decode(m.Data)
	if undecodable != nil {
		return false, nil
	}
	if c, ok := parseChange(&event.Root); ok && modern && (c.id == r.sub.id || c.id == "" || r.sub.id == "") {
		opens := c.announces() && !r.begun
		if r.begun = true; c.what == "replay-completed" {
			return true, r.replayComplete(stamp.Time)
		} else if opens {
			return true, nil
		}
		return true, c
	}
	switch event.Root.Module.Namespace {
	case message.StreamsNamespace, message.NotificationNamespace, message.BaseNamespace, "":
		switch event.Root.Name {
		case "replayComplete":
			return true, r.replayComplete(stamp.Time)
		case "notificationComplete":
			return true, errCompleted
		}
	}
	return false, nil
}

// drain takes the replay that the sorter has held, and reports whether that is all of it.
func (r *receiver) drain() (whole bool) {
	sorter := r.sorter
	if r.sorter = nil; sorter == nil {
		return true
	}
	for _, m := range sorter.sorted() {
		if r.take(m.stamp, m.Message); len(r.events) >= maxBatch {
			r.send()
		}
	}
	if !sorter.cutoff.IsZero() && r.search != nil {
		r.finishSearch()
	}
	return sorter.cutoff.IsZero()
}

func (r *receiver) replayComplete(at time.Time) error {
	if r.completed {
		return nil
	} else if !r.drain() {
		return errLongReplay
	}
	r.completed = true
	position := &r.feed.state.Position
	switch {
	case r.search != nil && r.search.Complete(at, time.Now()):
		r.finishSearch()
	case r.search != nil:
		r.timer.Reset(lateReplay)
	case r.sub.search == nil || !r.sub.device.Now.IsZero() || at.IsZero():
	// This is the first sight of the device's clock. If that has gone back, the replay began too late.
	case position.SetClock(at, time.Now()) && r.gap.Gap == ingest.GapFilled && !r.sub.search.Whole():
		r.gap.Gap, r.gap.Reason, r.gap.End = ingest.GapUnfilled, resume.DoubtClock, at
		r.events = append(r.events, r.feed.reportGap(r.gap, r.sub.dialect))
	}
	return nil
}

// timeOut ends a search that the device does not end. A silent replay may yet go on with events that
// the log has, so it is given up only when a second one falls silent too.
func (r *receiver) timeOut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	f := r.feed
	switch {
	case r.search == nil:
	case r.completed || f.stalled || !f.state.Met:
		if r.sorter != nil { // the modules that it has not come to are missing
			r.sub.doubt = "the device has not finished its replay"
		}
		if r.drain(); r.search != nil {
			r.finishSearch()
		}
		if r.send(); r.failure != nil {
			r.session.Abort(r.failure)
		}
	default:
		f.stalled = true
		r.session.Abort(fmt.Errorf("the device's replay has been silent for %v (rpc-timeout)", r.source.config.RPCTimeout))
	}
}

// finishSearch puts the report and the new messages in one batch, since the position is after them all.
func (r *receiver) finishSearch() {
	result := r.search.Finish()
	r.search, r.feed.stalled = nil, false
	r.timer.Stop()
	if r.feed.state.Met {
		r.source.tracker.Update(func(status *ingest.Status) { status.Duplicates += uint64(result.Old) })
	}
	r.connected(result.Position, result.Doubt)
	for _, m := range result.New {
		r.decode(m)
	}
}

// connected reports the subscription. doubt says why events may be missing before it.
func (r *receiver) connected(position resume.Position, doubt string) {
	state := r.feed.state
	r.gap = ingest.Report{Gap: ingest.GapNone}
	if doubt = cmp.Or(r.sub.doubt, doubt); state.Met {
		r.gap = ingest.Report{Gap: ingest.GapFilled, Reason: doubt, Start: state.Position.Heard(), End: position.Clock(r.sub.made)}
		if d := r.sub.device; !d.Now.IsZero() {
			r.gap.End = d.Now.Add(r.sub.made.Sub(d.Local) + time.Second).Truncate(time.Second) // rounded up
		}
		if doubt != "" {
			r.gap.Gap = ingest.GapUnfilled
		}
	}
	*state = resume.State{Up: true, Met: true, Position: position}
	r.events = append(r.events, r.feed.reportGap(r.gap, r.sub.dialect))
	r.feed.tracker.Up()
}

// decode adds a message's event to the batch, unless the filter is sure not to want it.
func (r *receiver) decode(m framing.Message) {
	event := decode(r.ctx, r.decoder, r.source.config.Device, &r.stamper, m)
	tally := r.decoder.Take()
	if r.sub.filter != nil && tally.Undecodable == 0 {
		if wanted, err := r.sub.filter.Match(&event.Root, r.decoder.Plain.Schema); !wanted && err == nil {
			return
		}
	}
	r.tally.Add(tally)
	r.events = append(r.events, event)
}
