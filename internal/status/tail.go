package status

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/snmodel"
)

const (
	maxTails       = 64
	maxTailRequest = 1 << 20
	// tailBacklog is the most records of the log that a tail starts with.
	tailBacklog = 100
	// In each tailInterval, a tail shows at most tailEvents, from about tailBytes of JSON. It counts the rest.
	tailInterval = time.Second
	tailEvents   = 200
	tailBytes    = 1 << 20
)

type tailRequest struct {
	Stream string `json:"stream"`
	Device string `json:"device"`
	// Filter is XPath, or a subtree filter in XML or JSON.
	Filter string `json:"filter"`
	// After is where a tail that goes on has left off.
	After *uint64 `json:"after"`
}

// tailMessage is a line of the response.
type tailMessage struct {
	// ID is the subscription's, in the first line.
	ID uint32 `json:"id,omitempty"`
	// Position is the last record that has been shown, skipped or filtered out.
	Position *uint64    `json:"position,omitempty"`
	Event    *tailEvent `json:"event,omitempty"`
	Notice   string     `json:"notice,omitempty"`
	Skipped  uint64     `json:"skipped,omitempty"`
	// End marks the last line, and Retry says that the same terms may be granted again later.
	End   bool `json:"end,omitempty"`
	Retry bool `json:"retry,omitempty"`
}

// blankForm spares the engine the encoding of records, most of which a busy tail skips.
type blankForm struct{}

func (blankForm) Key() string                                 { return "status/blank" }
func (blankForm) Append(dst []byte, _ *snmodel.Record) []byte { return append(dst, 0) }

// tail is a subscription that is sent as JSON Lines.
type tail struct {
	session *gateway.Session
	id      uint32
	lines   []tailMessage
	// events and bytes are what this interval has shown, and skipped what it has not.
	events, bytes int
	skipped       uint64
}

func (c *call) tail() error {
	select {
	case c.tails <- struct{}{}:
		defer func() { <-c.tails }()
	default:
		return refusal{http.StatusTooManyRequests, fmt.Errorf("%d live tails are open, which is the limit; close one", maxTails)}
	}
	var request tailRequest
	body, err := io.ReadAll(http.MaxBytesReader(c.w, c.r.Body, maxTailRequest))
	if err == nil {
		err = json.Unmarshal(body, &request)
	}
	if err != nil {
		return snmodel.InvalidValue.Errorf("cannot read the tail's terms: %v", err)
	}
	terms, passed := request.terms(c.engine)
	t := &tail{session: c.engine.NewSession(gateway.Peer{User: c.user, Address: c.r.RemoteAddr})}
	defer t.session.Close()
	reply, err := t.session.Establish(c.r.Context(), gateway.Request{Terms: terms, Form: blankForm{}})
	if err != nil {
		return err
	}
	t.id, t.lines = reply.ID, []tailMessage{{ID: reply.ID, Position: terms.AfterSequence}}
	if passed != (snmodel.Span{}) {
		t.lines = append(t.lines, tailMessage{Notice: passedOver(passed) + " while the tail was away. They can be replayed with yangbridge subscribe --after-sequence."})
	}
	c.w.Header().Set("Content-Type", "application/jsonl")
	c.w.Header().Set("X-Accel-Buffering", "no") // for nginx
	t.run(c.w, c.r)
	return nil
}

// terms returns those of a subscription that starts near the end of the log, and the records since
// After that it passes over.
func (r *tailRequest) terms(engine *gateway.Engine) (terms snmodel.Terms, passed snmodel.Span) {
	terms = snmodel.Terms{Stream: cmp.Or(r.Stream, snmodel.DefaultStream), Device: r.Device}
	if text := strings.TrimSpace(r.Filter); strings.HasPrefix(text, "<") || strings.HasPrefix(text, "{") {
		terms.Filter.Subtree = r.Filter
	} else if text != "" {
		terms.Filter.XPath = r.Filter
	}
	for _, s := range engine.Streams() {
		if s.Name != terms.Stream {
			continue
		}
		start := max(s.FirstSequence-1, s.LastSequence-min(s.LastSequence, tailBacklog))
		switch {
		case r.After == nil || *r.After > s.LastSequence: // the latter is from another log
		case *r.After < start:
			passed = snmodel.Span{First: *r.After + 1, Last: start}
		default:
			start = *r.After
		}
		terms.AfterSequence = &start
	}
	return terms, passed
}

func passedOver(s snmodel.Span) string {
	return fmt.Sprintf("Skipped the log's records %d to %d", s.First, s.Last)
}

// run returns when the subscription has ended or the client has gone.
func (t *tail) run(w http.ResponseWriter, r *http.Request) {
	ticker := time.NewTicker(tailInterval)
	defer ticker.Stop()
	for ended := false; t.flush(w) == nil && !ended; {
		select {
		case <-r.Context().Done():
			return
		case <-ticker.C:
			t.endInterval()
		case <-t.session.Ready():
			d, err := t.session.Poll(r.Context())
			if err != nil {
				t.end("The tail has failed: "+err.Error()+".", true)
			} else if d != nil {
				t.take(d)
			}
			ended = err != nil || d != nil && d.End
		}
	}
}

func (t *tail) flush(w http.ResponseWriter) error {
	if len(t.lines) == 0 {
		return nil
	}
	controller, encoder := http.NewResponseController(w), json.NewEncoder(w)
	if err := controller.SetWriteDeadline(time.Now().Add(writeTimeout)); err != nil {
		return err
	}
	for _, line := range t.lines {
		if err := encoder.Encode(line); err != nil {
			return err
		}
	}
	t.lines = nil
	return controller.Flush()
}

func (t *tail) endInterval() {
	t.tellSkipped()
	if position, ok := t.session.Position(t.id); ok {
		t.lines = append(t.lines, tailMessage{Position: &position})
	}
	t.events, t.bytes = 0, 0
}

func (t *tail) tellSkipped() {
	if t.skipped > 0 {
		notice := fmt.Sprintf("Skipped %d more in this second, to stay live. Choose a device or narrow the filter.", t.skipped)
		t.lines, t.skipped = append(t.lines, tailMessage{Notice: notice, Skipped: t.skipped}), 0
	}
}

func (t *tail) end(notice string, retry bool) {
	t.tellSkipped()
	t.lines = append(t.lines, tailMessage{Notice: notice, End: true, Retry: retry})
}

func (t *tail) take(d *gateway.Delivery) {
	for _, record := range d.Records {
		if t.events >= tailEvents || t.bytes >= tailBytes {
			t.skipped++
			continue
		}
		event, size := describe(record)
		t.lines, t.events, t.bytes = append(t.lines, tailMessage{Event: event}), t.events+1, t.bytes+size
	}
	clear(d.Records)
	switch change := d.Change; {
	case d.End && change != nil:
		t.end("The subscription has ended: "+cmp.Or(change.Detail, string(change.Reason))+".", change.Reason == snmodel.StreamUnavailable)
	case d.End:
		t.end("The subscription has been deleted.", false)
	case change == nil:
	case change.Kind == snmodel.SubscriptionSuspended:
		t.lines = append(t.lines, tailMessage{Notice: "The subscription is suspended: " + change.Detail + "."})
	case change.Missed != snmodel.Span{}:
		t.lines = append(t.lines, tailMessage{Notice: passedOver(change.Missed) + " during the suspension."})
	}
}
