package store

import (
	"cmp"
	"slices"
)

const (
	keptRuns = 32
	// maxLate bounds how far a timestamp among forgotten ones is moved: under a millisecond.
	maxLate = 1_000_000
)

// stamps gives each event of one device a timestamp of its own, as close after its event time as
// it can. It remembers the highest timestamps in use, as runs of consecutive nanoseconds.
type stamps struct {
	Runs []run `json:"runs"` // in order, and disjoint
	// Forgotten spans the runs that were dropped to bound memory. An event whose time falls there
	// is moved by Late, which counts up from the length of the longest such run.
	Forgotten *run  `json:"forgotten,omitempty"`
	Late      int64 `json:"late,omitempty"`
	// Used is the sequence of the device's last record.
	Used uint64 `json:"used"`
}

// run is a range of timestamps, both ends included.
type run struct {
	From int64 `json:"from"`
	To   int64 `json:"to"`
}

// clone returns a copy, or for nil, the stamps of a new device.
func (s *stamps) clone() *stamps {
	if s == nil {
		return new(stamps)
	}
	c := *s
	if c.Runs = slices.Clone(s.Runs); s.Forgotten != nil {
		c.Forgotten = new(*s.Forgotten)
	}
	return &c
}

// next returns the timestamp for an event at time t. It depends only on the calls before, so
// reading a log's event times again rebuilds the state.
func (s *stamps) next(t int64) int64 {
	if f := s.Forgotten; f != nil && f.From <= t && t <= f.To {
		s.Late = s.Late%maxLate + 1
		if t += s.Late; t <= f.To {
			return t
		}
	}
	i := len(s.Runs)
	if i > 0 && t <= s.Runs[i-1].To {
		i, _ = slices.BinarySearchFunc(s.Runs, t, func(r run, t int64) int { return cmp.Compare(r.To, t) })
	}
	if i == len(s.Runs) || t < s.Runs[i].From {
		s.Runs = slices.Insert(s.Runs, i, run{t, t})
		s.forget()
		return t
	}
	for i+1 < len(s.Runs) && s.Runs[i+1].From == s.Runs[i].To+1 {
		s.Runs[i].To = s.Runs[i+1].To
		s.Runs = slices.Delete(s.Runs, i+1, i+2)
	}
	s.Runs[i].To++
	return s.Runs[i].To
}

func (s *stamps) forget() {
	if len(s.Runs) < 2*keptRuns {
		return
	}
	if s.Forgotten == nil {
		s.Forgotten = new(s.Runs[0])
	}
	for _, r := range s.Runs[:keptRuns] {
		*s.Forgotten = run{min(s.Forgotten.From, r.From), max(s.Forgotten.To, r.To)}
		s.Late = max(s.Late, min(r.To-r.From, maxLate-1))
	}
	s.Runs = slices.Delete(s.Runs, 0, keptRuns)
}
