package restconf

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/yangbridge/yangbridge/internal/transport/ingest"
	"github.com/yangbridge/yangbridge/internal/transport/ingest/resume"
	"github.com/yangbridge/yangbridge/internal/transport/restconf/internal/sse"
	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	// lateReplay is how long a search that has found nothing goes on after the end of the replay, which
	// some devices announce too early.
	lateReplay = 300 * time.Millisecond
	// firstReplay bounds the search of a first subscription by RFC 8040, which need not announce the end.
	firstReplay = 2 * time.Second
)

// receiver turns the messages of one subscription into batches. It first gives them to the search for
// the follower's position, and once that is over, decodes them.
type receiver struct {
	*subscription
	ctx     context.Context // for the store
	out     *ingest.Outlet
	decoder *ingest.Decoder
	stamper resume.Stamper

	// deadline is when the search is given up.
	deadline time.Time
	// completed is set after the end of the replay.
	completed bool
	events    []snmodel.Event
	failure   error
}

// receive publishes a subscription's events, and returns why it has ended.
func receive(ctx context.Context, sub *subscription) error {
	s := sub.source
	r := &receiver{
		subscription: sub, ctx: ctx, decoder: ingest.NewDecoder(s.engine, s.inputLog),
		out: ingest.NewOutlet(ctx, s.engine, s.tracker, sub.stream.Abort),
	}
	for _, m := range sub.library {
		if m.Namespace != "" && isIdentifier(m.Name) {
			r.decoder.Plain.Modules = append(r.decoder.Plain.Modules, snmodel.Module{Name: m.Name, Namespace: m.Namespace})
		}
	}
	switch r.wait(s.config.RPCTimeout); {
	case r.search == nil:
		r.connected(r.state.Position.Live(r.device), r.noReplay)
	case r.dialect == DialectRFC8040 && !r.state.Met:
		r.wait(min(firstReplay, s.config.RPCTimeout))
	}
	stream := sse.NewReader(r)
	var err error
	for err == nil {
		var e sse.Event
		if e, err = stream.Next(ingest.MaxSize(s.engine)); err == nil {
			err = r.handle(e)
		}
	}
	r.retry = cmp.Or(stream.Retry(), r.retry)
	r.send()
	if failure := cmp.Or(r.out.Close(), r.failure); failure != nil {
		r.state = nil
		return failure
	}
	return err
}

func (r *receiver) wait(d time.Duration) { r.deadline = time.Now().Add(d) }

// Read first sends the batch, which so holds what arrived together. Only while it waits for the device
// can the deadline end the search, so the two never use the receiver at once.
func (r *receiver) Read(b []byte) (int, error) {
	if r.send(); r.failure != nil {
		return 0, r.failure
	}
	if r.search != nil {
		over := make(chan struct{})
		timer := time.AfterFunc(time.Until(r.deadline), func() { r.timeOut(); close(over) })
		defer func() {
			if !timer.Stop() {
				<-over
			}
		}()
	}
	return r.stream.Read(b)
}

func (r *receiver) send() {
	if len(r.events) > 0 && r.failure == nil {
		if r.completed { // a replayed event says nothing of the device's present clock
			r.state.Position.Received(time.Now())
		}
		r.failure = r.out.Send(r.ctx, r.batch(r.events...), r.decoder.Take())
		r.events = nil
	}
}

func (r *receiver) handle(m resume.Message) error {
	if isKeepalive(m) {
		return nil
	}
	stamp := r.stamper.Stamp(m.Data)
	if change := r.stateChange(m); change != nil {
		return r.act(change, stamp.Time)
	}
	switch {
	case r.search == nil:
		r.state.Position.Advance(stamp)
		r.decode(m)
	case r.search.Add(stamp, m):
		r.finishSearch()
	case !r.completed && r.state.Met:
		r.wait(r.source.config.RPCTimeout)
	}
	return nil
}

func (r *receiver) replayCompleted(at time.Time) {
	if r.completed {
		return
	}
	if r.completed = true; r.search != nil && r.search.Complete(at, time.Now()) {
		r.finishSearch()
	}
	r.wait(lateReplay)
}

// timeOut ends a search that the device does not end. A silent replay may yet go on with events that
// the log has, so it is given up only when a second one falls silent too.
func (r *receiver) timeOut() {
	if !r.completed && !r.stalled && r.state.Met {
		r.stalled = true
		r.stream.Abort(fmt.Errorf("the device's replay has been silent for %v (rpc-timeout)", r.source.config.RPCTimeout))
		return
	}
	r.finishSearch()
	if r.send(); r.failure != nil {
		r.stream.Abort(r.failure)
	}
}

// finishSearch puts the report and the new messages in one batch, since the position is after them all.
func (r *receiver) finishSearch() {
	result := r.search.Finish()
	r.search, r.stalled = nil, false
	if r.state.Met {
		r.source.tracker.Update(func(s *ingest.Status) { s.Duplicates += uint64(result.Old) })
	}
	r.connected(result.Position, result.Doubt)
	for _, m := range result.New {
		r.decode(m)
	}
}

// connected reports the subscription. doubt says why events may be missing before it.
func (r *receiver) connected(position resume.Position, doubt string) {
	report := ingest.Report{State: ingest.Connected, Gap: ingest.GapNone}
	if r.state.Met {
		report.Gap, report.Reason, report.Start, report.End = ingest.GapFilled, doubt, r.state.Position.Heard(), position.Clock(r.made)
		if d := r.device; !d.Now.IsZero() {
			report.End = d.Now.Add(r.made.Sub(d.Local) + time.Second).Truncate(time.Second) // rounded up
		}
	}
	if address := r.source.config.URL; report.Reason == "" {
		r.log.Info("subscribed to the device", "address", address, "dialect", r.dialect, "gap", report.Gap)
	} else {
		report.Gap = ingest.GapUnfilled
		r.log.Warn("subscribed to the device, but events may be lost", "address", address, "cause", ingest.Printable(doubt))
	}
	*r.state = resume.State{Up: true, Met: true, Position: position}
	r.events = append(r.events, r.report(report))
	r.noteUp(r.dialect)
}

// decode adds a message's event to the batch.
func (r *receiver) decode(m resume.Message) {
	var event snmodel.Event
	if m.Size > int64(len(m.Data)) {
		event = r.decoder.Oversize(m.Data, m.Size)
	} else {
		event, _ = r.decoder.Decode(r.ctx, r.source.config.Device, m.Data) // the event holds the error
	}
	if event.Time.IsZero() {
		event.Time = r.stamper.Stamp(m.Data).Time
	}
	if name := event.Root.Name; r.terms.IsPush() && (name == "push-update" || name == "push-change-update") {
		r.terms.Mark(&event.Root)
	}
	r.events = append(r.events, event)
}
