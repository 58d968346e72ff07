package mirror

import (
	"cmp"
	"time"

	"github.com/yangbridge/yangbridge/gateway/internal/push"
)

const (
	// burstGap is the most time between two push-updates that were sent in one go. Some devices give
	// only whole seconds.
	burstGap = 2 * time.Second
	// maxRound stands in for a period that the device has not announced.
	maxRound = 10 * time.Minute
)

// subscription is one of a device's subscriptions. The exported fields, also those of its sources,
// are a stored format.
type subscription struct {
	// Name is the one that it was configured with, if Named is set, or else its id.
	Name  string `json:"name"`
	Named bool   `json:"named,omitempty"`
	// Period and OnChange are what the device has announced.
	Period   time.Duration `json:"period,omitempty"`
	OnChange bool          `json:"on-change,omitempty"`
	Sources  []*source     `json:"sources"`
}

// source is the data that one publisher of a device, such as a line card, has sent for a subscription.
//
// RFC 8641 has one push-update hold all of a period's data, but some devices send several and mark
// none as the last. So updates are gathered into rounds, and a source that is seen to do this loses
// data only when a whole round has gone by without it.
type source struct {
	Publisher string `json:"publisher,omitempty"`
	// ID is the subscription's id in the last update.
	ID string `json:"id"`
	// Timestamp is that of the last update, and Received when it arrived.
	Timestamp int64     `json:"timestamp"`
	Received  time.Time `json:"received"`
	// Began is the timestamp of the round's first update, and Pieces how many it has had.
	Began  int64 `json:"began"`
	Pieces int   `json:"pieces"`
	// Patched says that the round has had a patch, and Restarted that the device has ended it.
	Patched   bool `json:"patched,omitempty"`
	Restarted bool `json:"restarted,omitempty"`
	// Modified says that only a change of the terms has ended it, which loses no patch.
	Modified bool `json:"modified,omitempty"`
	// Repeats says that the round followed on another by itself, as those of periodic updates do.
	Repeats bool `json:"repeats,omitempty"`
	// Lack says why held is incomplete.
	Lack string `json:"lack,omitempty"`

	// held is all its data. If lingers is set, some of that is from before the round, and round is the rest.
	held, round push.Trees
	lingers     bool
	// weighed is held and round as they were last accounted for.
	weighed [2]push.Trees
}

func (s *source) thisRound() push.Trees {
	if s.lingers {
		return s.round
	}
	return s.held
}

// change applies a function to the source's data.
func (s *source) change(f func(push.Trees) push.Trees) {
	if s.held = f(s.held); s.lingers {
		s.round = f(s.round)
	}
}

// continues reports whether a push-update is a further piece of the round.
func (s *source) continues(sub *subscription, id string, at int64, trees push.Trees) bool {
	round, age, gap := s.thisRound(), time.Duration(at-s.Began).Abs(), time.Duration(at-s.Timestamp).Abs()
	switch split := s.Pieces > 1 || s.lingers; {
	case s.Pieces == 0, s.Restarted, s.ID != id, age >= maxRound, sub.Period > 0 && age >= sub.Period-sub.Period/10:
		return false
	case push.IsEmpty(trees) || push.IsEmpty(round):
		return split && gap <= burstGap
	case push.Overlap(round, trees):
		return false
	case gap <= burstGap:
		return true
	case s.Patched || sub.OnChange:
		return false
	default: // devices that dial out spread the parts of a filter over the period
		return !sub.Named && (split || !push.Alike(round, trees))
	}
}

// update applies a push-update.
func (s *source) update(sub *subscription, id string, at int64, trees push.Trees, incomplete bool) {
	continues := s.continues(sub, id, at, trees)
	if continues || incomplete {
		s.change(func(held push.Trees) push.Trees { return push.Join(held, trees, push.Over) })
		if continues {
			s.Pieces++
		}
		return
	}
	periodic := s.Pieces > 0 && s.ID == id && !s.Patched && !sub.OnChange
	if periodic && s.Pieces > 1 {
		s.held, s.round, s.lingers = push.Join(s.thisRound(), trees, push.Over), trees, true
	} else {
		s.held, s.round, s.lingers = trees, nil, false
	}
	s.Repeats = periodic && !s.Restarted
	s.Began, s.Pieces, s.Patched, s.Restarted, s.Modified, s.Lack = at, 1, false, false, false, ""
}

// patch applies edits.
func (s *source) patch(edits []push.Edit) (err error) {
	s.change(func(held push.Trees) push.Trees {
		patched, fault := push.Patch(held, edits)
		err = cmp.Or(err, fault)
		return patched
	})
	return err
}
