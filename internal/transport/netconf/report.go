package netconf

import (
	"context"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/snmodel"
)

// The values of source-state's leaf gap.
const (
	gapNone     = "none"
	gapFilled   = "filled"
	gapUnfilled = "unfilled"
)

// maxReason is in characters. It has room for a line of known_hosts.
const maxReason = 2000

// gap is what became of the events of an outage.
type gap struct {
	outcome, reason string
	// start and end are by the device's clock, or zero.
	start, end time.Time
}

// stateEvent returns a yangbridge:source-state. It has no time, so the gateway's clock gives it one.
func (s *Source) stateEvent(state string, g gap) snmodel.Event {
	m := snmodel.Yangbridge
	leaves := []snmodel.Node{m.Leaf("source", snmodel.String, s.config.Device), m.Leaf("state", snmodel.Enumeration, state)}
	if g.reason != "" {
		leaves = append(leaves, m.Leaf("reason", snmodel.String, printable(g.reason)))
	}
	if g.outcome != "" {
		leaves = append(leaves, m.Leaf("gap", snmodel.Enumeration, g.outcome))
	}
	if !g.start.IsZero() {
		leaves = append(leaves, m.Leaf("gap-start", snmodel.String, snmodel.FormatTime(g.start)))
	}
	if !g.end.IsZero() {
		leaves = append(leaves, m.Leaf("gap-end", snmodel.String, snmodel.FormatTime(g.end)))
	}
	return snmodel.Event{Root: m.Notification("source-state", leaves...)}
}

// batch returns events with the source's present state.
func (s *Source) batch(events []snmodel.Event) gateway.Batch {
	return gateway.Batch{
		Stream: s.config.Stream, Device: s.config.Device, Events: events,
		Producer: s.producer(), State: s.state.Encode(),
	}
}

func (s *Source) reportDown(ctx context.Context, cause error) error {
	s.state.Up, s.state.Down = false, true
	event := s.stateEvent("disconnected", gap{reason: cause.Error()})
	if _, err := s.engine.Publish(ctx, s.batch([]snmodel.Event{event})); err != nil {
		s.state = nil
		return storeError(err)
	}
	return nil
}

func storeError(err error) error { return fmt.Errorf("storing the device's events: %w", err) }

// printable makes one short line of a text that may hold a peer's words.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, fmt.Sprintf("%.*s", maxReason, text))
}
