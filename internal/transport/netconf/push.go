package netconf

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/internal/transport/ingest"
	"github.com/yangbridge/yangbridge/internal/transport/ingest/resume"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/framing"
	"github.com/yangbridge/yangbridge/internal/transport/netconf/message"
	"github.com/yangbridge/yangbridge/snmodel"
)

// maxEarly bounds the bytes of the messages that wait for the reply that they have overtaken.
const maxEarly = 32 << 20

var (
	errIncomplete = errors.New("the device has left changes out of an update (incomplete-update)")
	errNoID       = errors.New("the reply gives no subscription id")
)

// push is a YANG-Push feed within one session.
type push struct {
	*feed
	// dialects are those left to try, and refusal is the answer to the first.
	dialects []Dialect
	refusal  error
	// id is the device's for the last subscription made, in the dialect spoken. It still names stray updates once
	// that has ended.
	id     string
	spoken Dialect
	// up is set while the subscription holds, and doomed while it has yet to be deleted.
	up, doomed bool
	// begun is set once the device has sent anything for the subscription.
	begun bool
	// due is when to ask next.
	due   time.Time
	pause ingest.Backoff
}

// pusher keeps the YANG-Push subscriptions of one session. It has one request open at a time, while the
// updates of the other subscriptions go on.
type pusher struct {
	source  *Source
	ctx     context.Context // for the store
	device  *device
	pushes  []*push
	out     *ingest.Outlet
	decoder *ingest.Decoder
	stamper resume.Stamper
	failure error

	// asking is the subscription that awaits a reply, or nil.
	asking   *push
	answered func() bool
	// early are messages with an id that may be in that reply, as IOS XE sends them.
	early     []framing.Message
	earlySize int
}

// push publishes the updates of the lane's feeds, and returns why the session has ended.
func (l *lane) push(ctx context.Context, d *device) error {
	s := l.source
	p := &pusher{
		source: s, ctx: ctx, device: d,
		out: ingest.NewOutlet(ctx, s.engine, s.tracker, d.session.Abort), decoder: ingest.NewDecoder(s.engine, s.inputLog),
	}
	p.decoder.Plain.Modules = d.names()
	for _, f := range l.feeds {
		p.pushes = append(p.pushes, &push{feed: f, dialects: d.pushDialects(s.config.Dialect), pause: ingest.Backoff{Limit: s.config.MaxBackoff}})
	}

	messages := make(chan framing.Message)
	var reading sync.WaitGroup
	reading.Go(func() {
		defer close(messages)
		for {
			m, err := d.session.Next(ingest.MaxSize(s.engine))
			if err != nil {
				return
			}
			m.Data = bytes.Clone(m.Data)
			messages <- m
		}
	})
	p.serve(messages)
	reading.Wait()
	if failure := cmp.Or(p.out.Close(), p.failure); failure != nil {
		for _, f := range l.feeds {
			f.state = nil
		}
		return failure
	}
	return d.session.Err()
}

// serve works until messages is closed, which follows the end of the session.
func (p *pusher) serve(messages <-chan framing.Message) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		var next *push
		for _, f := range p.pushes {
			if !f.up && (next == nil || f.due.Before(next.due)) {
				next = f
			}
		}
		if timer.Stop(); next != nil && p.asking == nil && p.device.session.Err() == nil {
			timer.Reset(time.Until(next.due))
		}
		select {
		case <-timer.C:
			p.ask(next)
		case m, open := <-messages:
			if !open {
				p.settle()
				return
			}
			p.handle(m)
		}
	}
}

func (p *pusher) ask(f *push) {
	var err error
	operation := deleteRequest(f.spoken, f.id)
	if !f.doomed {
		if operation, err = p.device.pushRequest(f.dialects[0], f.Subscription); err != nil {
			p.refused(f, err)
			return
		}
	}
	if p.answered, err = p.device.session.Send(operation); err == nil {
		p.asking = f
	}
}

func (p *pusher) handle(m framing.Message) {
	if !message.IsReply(m.Data) {
		p.notification(m)
		return
	}
	switch f := p.asking; {
	case f == nil:
	case f.doomed: // a refusal means that the subscription has gone already
		f.doomed, f.due = false, time.Now().Add(f.pause.Next(0, false))
	default:
		if grant, err := message.ParseGrant(m.Data); err != nil {
			p.refused(f, err)
		} else if grant.ID == "" {
			p.refused(f, errNoID)
		} else {
			p.granted(f, grant.ID)
		}
	}
	p.settle()
}

// settle ends the wait for a reply.
func (p *pusher) settle() {
	if p.asking != nil {
		p.answered()
	}
	early := p.early
	p.asking, p.early, p.earlySize = nil, nil, 0
	for _, m := range early {
		p.notification(m)
	}
}

func (p *pusher) refused(f *push, err error) {
	if unsupported(err) {
		if f.refusal = cmp.Or(f.refusal, err); len(f.dialects) > 1 {
			f.fallBack(f.dialects[0], f.dialects[1], err)
			f.dialects = f.dialects[1:]
			return
		}
		err = fmt.Errorf("%w; the device may have no YANG-Push", f.refusal)
	}
	p.ended(f, fmt.Errorf("establish-subscription: %w", err))
}

func (p *pusher) granted(f *push, id string) {
	for _, other := range p.pushes {
		if other.id == id && !other.up {
			other.id, other.doomed = "", false
		}
	}
	f.id, f.spoken, f.up, f.begun = id, f.dialects[0], true, false
	gap := ingest.Report{Gap: ingest.GapNone}
	if f.state.Met {
		gap = ingest.Report{Gap: ingest.GapUnfilled, Start: f.state.Position.Heard(), Reason: "YANG-Push has no replay; a full update follows"}
		if f.NoSyncOnStart {
			gap.Reason = "YANG-Push has no replay, and sync-on-start is off"
		}
	}
	*f.state = resume.State{Up: true, Met: true, Position: f.state.Position}
	p.send(f.batch(f.reportGap(gap, f.spoken)), ingest.Tally{})
	f.tracker.Up()
}

// ended reports a subscription or an attempt as over, and sets the time of the next.
func (p *pusher) ended(f *push, cause error) {
	lasted := f.noteDown(cause)
	f.up, f.dialects, f.refusal = false, p.device.pushDialects(p.source.config.Dialect), nil
	if lasted >= f.pause.Limit {
		f.pause = ingest.Backoff{Limit: f.pause.Limit}
	}
	if f.due = time.Now(); !f.doomed {
		f.due = f.due.Add(f.pause.Next(0, false))
	}
	if !f.state.Down {
		p.send(f.down(cause), ingest.Tally{})
	}
}

func (p *pusher) notification(m framing.Message) {
	event := decode(p.ctx, p.decoder, p.source.config.Device, &p.stamper, m)
	tally, root := p.decoder.Take(), &event.Root
	c, isChange := parseChange(root)
	var f *push
	if id := subscriptionID(root); id != "" && (isChange || root.Module.Namespace == message.PushNamespace) {
		if i := slices.IndexFunc(p.pushes, func(f *push) bool { return f.id == id }); i >= 0 {
			f = p.pushes[i]
		}
		if (f == nil || !f.up) && p.asking != nil && !p.asking.doomed {
			p.hold(m)
			return
		}
	}
	switch {
	case f == nil: // it is nobody's, and is not lost for that
		p.send(p.pushes[0].batch(event), tally)
	case isChange:
		p.changed(f, c)
	default:
		f.begun = true
		f.Mark(root)
		f.state.Position.Advance(resume.Stamp{Time: event.Time})
		incomplete := root.Name == "push-change-update" && root.Child("incomplete-update") != nil
		if p.send(f.batch(event), tally); incomplete && f.up {
			f.doomed = true
			p.ended(f, errIncomplete)
		}
	}
}

func (p *pusher) hold(m framing.Message) {
	p.early = append(p.early, m)
	if p.earlySize += len(m.Data); p.earlySize > maxEarly {
		p.device.session.Abort(fmt.Errorf("the device has sent over %d bytes of updates before its reply", maxEarly))
	}
}

// changed makes the subscription anew after any change of its state. That brings back the configured
// terms and a full update, in every dialect.
func (p *pusher) changed(f *push, c change) {
	opens := c.announces() && !f.begun
	if f.begun = true; f.up && !opens && c.what != "replay-completed" {
		f.doomed = c.what != "terminated" && c.what != "completed"
		p.ended(f, c)
	}
}

func (p *pusher) send(b gateway.Batch, tally ingest.Tally) {
	if p.failure == nil {
		if p.failure = p.out.Send(p.ctx, b, tally); p.failure != nil {
			p.device.session.Abort(p.failure)
		}
	}
}

// decode returns a message's event. That of an undecodable one has the time that can be found in it.
func decode(ctx context.Context, d *ingest.Decoder, device string, stamper *resume.Stamper, m framing.Message) (event snmodel.Event) {
	var err error
	if m.Truncated() {
		event = d.Oversize(m.Data, m.Size)
	} else if event, err = d.Decode(ctx, device, m.Data); err == nil {
		return event
	}
	event.Time = stamper.Stamp(m.Data).Time
	return event
}
