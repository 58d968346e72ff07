package netconf

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"

	"github.com/yangbridge/yangbridge/encoders"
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
	// oversizeKept is how much of a message past the limit its undecodable-event holds.
	oversizeKept = 64 << 10
	maxExplained = 1024
)

var errCompleted = errors.New("the device has ended the subscription with notificationComplete")

// receiver turns the messages of one subscription into batches. It first gives them to the search for
// the source's position, and once that is over, decodes them.
type receiver struct {
	source  *Source
	ctx     context.Context // for the store
	session *client.Session
	sub     *subscription
	out     *outlet

	// mu lets the timer end the search while the session's goroutine waits for the device. It guards
	// what follows, and the source's state.
	mu      sync.Mutex
	search  *resume.Search // nil once it is over
	timer   *time.Timer
	gap     gap
	stamper resume.Stamper
	decoder encoders.Decoder
	// explained has a hash of each notification that has been logged as untyped.
	explained map[uint64]bool
	// completed is set after replayComplete.
	completed bool
	events    []snmodel.Event
	tally     tally
	failure   error
}

// receive publishes a subscription's events, and returns why it has ended.
func (s *Source) receive(ctx context.Context, session *client.Session, sub *subscription) error {
	r := &receiver{source: s, ctx: ctx, session: session, sub: sub, search: sub.search, out: s.newOutlet(ctx, session.Abort)}
	for _, m := range session.Hello.Modules() {
		r.decoder.Modules = append(r.decoder.Modules, snmodel.Module{Name: m.Name, Namespace: m.Namespace})
	}
	r.mu.Lock()
	r.refresh()
	r.timer = time.AfterFunc(s.config.RPCTimeout, r.timeOut)
	if r.search == nil {
		r.connected(s.state.Position.Live(sub.device), sub.noReplay)
	}
	session.BeforeRead = r.flush
	var err error
	for err == nil {
		limit := r.maxSize()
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

	if failure := cmp.Or(r.out.close(), r.failure); failure != nil {
		s.state = nil
		return failure
	}
	return err
}

// refresh takes up a change of the gateway's settings.
func (r *receiver) refresh() {
	engine := r.source.engine
	r.decoder.Schema, r.decoder.Limits = engine.Schema(r.source.config.Device), engine.Limits().Event
}

func (r *receiver) maxSize() int { return cmp.Or(r.decoder.Limits.MaxSize, encoders.DefaultMaxSize) }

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
			r.source.state.Position.Received(time.Now())
		}
		r.failure = r.out.send(r.ctx, r.source.batch(r.events), r.tally)
		r.events, r.tally = nil, tally{}
	}
}

func (r *receiver) handle(m framing.Message) error {
	if len(r.events) == 0 {
		r.refresh()
	}
	stamp := r.stamper.Stamp(m.Data)
	switch r.control(m, stamp) {
	case "replayComplete":
		r.replayComplete(stamp.Time)
		return nil
	case "notificationComplete":
		return errCompleted
	case "rpc-reply":
		return nil
	}
	switch {
	case r.search == nil:
		r.source.state.Position.Advance(stamp)
		r.decode(m)
	case r.search.Add(stamp, m):
		r.finishSearch()
	case !r.completed && r.source.state.Met:
		r.timer.Reset(r.source.config.RPCTimeout)
	}
	return nil
}

// control returns the name of a message that concerns the session and is no event, or "".
func (r *receiver) control(m framing.Message, stamp resume.Stamp) string {
	const maxControl = 4096
	switch {
	case len(m.Data) > maxControl:
		return ""
	case stamp.Time.IsZero() && message.Root(m.Data) == "rpc-reply":
		return "rpc-reply"
	case !bytes.Contains(m.Data, []byte("Complete")) && bytes.IndexByte(m.Data, 0) < 0:
		return ""
	}
	event, err := r.decoder.Decode(m.Data)
	if err != nil {
		return ""
	}
	switch event.Root.Module.Namespace {
	case message.StreamsNamespace, message.NotificationNamespace, message.BaseNamespace, "":
		return event.Root.Name
	}
	return ""
}

func (r *receiver) replayComplete(at time.Time) {
	if r.completed {
		return
	}
	r.completed = true
	position := &r.source.state.Position
	switch {
	case r.search != nil && r.search.Complete(at, time.Now()):
		r.finishSearch()
	case r.search != nil:
		r.timer.Reset(lateReplay)
	case r.sub.search == nil || !r.sub.device.Now.IsZero() || at.IsZero():
	// This is the first sight of the device's clock. If that has gone back, the replay began too late.
	case position.SetClock(at, time.Now()) && r.gap.outcome == gapFilled && !r.sub.search.Whole():
		r.gap.outcome, r.gap.reason, r.gap.end = gapUnfilled, resume.DoubtClock, at
		r.reportGap()
	}
}

// timeOut ends a search that the device does not end. A silent replay may yet go on with events that
// the log has, so it is given up only when a second one falls silent too.
func (r *receiver) timeOut() {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.source
	switch {
	case r.search == nil:
	case r.completed || s.stalled || !s.state.Met:
		r.finishSearch()
		if r.send(); r.failure != nil {
			r.session.Abort(r.failure)
		}
	default:
		s.stalled = true
		r.session.Abort(fmt.Errorf("the device's replay has been silent for %v (rpc-timeout)", s.config.RPCTimeout))
	}
}

// finishSearch puts the report and the new messages in one batch, since the position is after them all.
func (r *receiver) finishSearch() {
	result := r.search.Finish()
	r.search, r.source.stalled = nil, false
	r.timer.Stop()
	if r.source.state.Met {
		r.source.update(func(status *SourceStatus) { status.Duplicates += uint64(result.Old) })
	}
	r.connected(result.Position, result.Doubt)
	for _, m := range result.New {
		r.decode(m)
	}
}

// connected reports the subscription. doubt says why events may be missing before it.
func (r *receiver) connected(position resume.Position, doubt string) {
	s, state := r.source, r.source.state
	r.gap = gap{outcome: gapNone}
	if state.Met {
		r.gap = gap{outcome: gapFilled, reason: doubt, start: state.Position.Heard(), end: position.Clock(r.sub.made)}
		if d := r.sub.device; !d.Now.IsZero() {
			r.gap.end = d.Now.Add(r.sub.made.Sub(d.Local) + time.Second).Truncate(time.Second) // rounded up
		}
		if doubt != "" {
			r.gap.outcome = gapUnfilled
		}
	}
	*state = resume.State{Up: true, Met: true, Position: position}
	r.reportGap()
	s.update(func(status *SourceStatus) {
		status.Connected, status.Since, status.LastError = true, time.Now(), ""
		status.Connections++
	})
}

func (r *receiver) reportGap() {
	s := r.source
	r.events = append(r.events, s.stateEvent("connected", r.gap))
	if r.gap.outcome != gapUnfilled {
		s.log.Info("subscribed to the device", "address", s.config.Address, "gap", r.gap.outcome)
		return
	}
	s.update(func(status *SourceStatus) { status.UnfilledGaps++ })
	s.log.Warn("subscribed to the device, but events may be lost", "address", s.config.Address, "cause", printable(r.gap.reason))
}

// decode adds a message's event to the batch.
func (r *receiver) decode(m framing.Message) {
	var event snmodel.Event
	var err error
	if m.Truncated() {
		err = fmt.Errorf("the message has %d bytes; the limit is %d", m.Size, len(m.Data))
		m.Data = m.Data[:min(len(m.Data), oversizeKept)]
	} else {
		event, err = r.decoder.Decode(m.Data)
	}
	r.tally.events++
	switch {
	case err != nil:
		event = r.undecodable(m, err)
		r.tally.undecodable++
		r.source.inputLog.Warn("a message cannot be parsed, and is stored as undecodable-event", "cause", printable(err.Error()))
	case event.Untyped:
		r.tally.untyped++
		r.explainUntyped(event.Notification())
	}
	r.events = append(r.events, event)
}

// explainUntyped logs the cause once for each notification.
func (r *receiver) explainUntyped(n *snmodel.Node) {
	key := xxhash.Sum64String(n.Name) + 31*xxhash.Sum64String(n.Module.Namespace)
	if r.explained[key] {
		return
	}
	if r.explained == nil || len(r.explained) == maxExplained {
		r.explained = map[uint64]bool{}
	}
	r.explained[key] = true
	r.source.inputLog.Warn("an event does not fit the YANG modules, and is stored untyped", "cause", r.decoder.Mismatch().Error())
}

func (r *receiver) undecodable(m framing.Message, cause error) snmodel.Event {
	if m.Truncated() {
		m.Data = trimPartialRune(m.Data)
	}
	event := r.decoder.Limits.Undecodable(m.Data, cause)
	event.Time = r.stamper.Stamp(m.Data).Time
	if root := &event.Root; m.Truncated() {
		root.Child("size").Value = strconv.FormatInt(m.Size, 10)
		if root.Child("truncated") == nil {
			root.Children = append(root.Children, snmodel.Yangbridge.Leaf("truncated", snmodel.Empty, ""))
		}
	}
	return event
}

// trimPartialRune removes the start of a character from the end of a text that has been cut.
func trimPartialRune(text []byte) []byte {
	for i := len(text) - 1; i >= max(0, len(text)-utf8.UTFMax); i-- {
		if utf8.RuneStart(text[i]) && !utf8.FullRune(text[i:]) {
			return text[:i]
		}
	}
	return text
}
