package resume

import (
	"bytes"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/yangbridge/yangbridge/snmodel"
)

// maxStamped is how much of a message tells it from others.
const maxStamped = 64 << 10

// Stamp identifies a message, up to equal events at equal times. It depends on no schema.
type Stamp struct {
	// Time is the eventTime, or zero if none can be found.
	Time time.Time
	sum  uint64
}

// Stamper stamps messages. The zero Stamper is ready.
type Stamper struct {
	lastText []byte
	lastTime time.Time
}

// Stamp returns the stamp of a message, which need not be whole or well-formed. What comes before the
// eventTime does not count, nor do NUL bytes or the spelling of the time.
func (s *Stamper) Stamp(data []byte) Stamp {
	data = data[:min(len(data), maxStamped)]
	if bytes.IndexByte(data, 0) >= 0 {
		data = bytes.ReplaceAll(data, []byte{0}, nil)
	}
	var at time.Time
	for rest, found := data, true; found; {
		if _, rest, found = bytes.Cut(rest, []byte("eventTime")); found {
			_, content, _ := bytes.Cut(rest, []byte(">"))
			text, after, _ := bytes.Cut(content, []byte("<"))
			if at = s.parse(text); !at.IsZero() {
				// A time before the payload has the payload after it. One that follows has not.
				if bytes.Count(after, []byte("<")) > 1 {
					data = after
				}
				break
			}
			rest = after
		}
	}
	sum := xxhash.Sum64(bytes.TrimSpace(data))
	return Stamp{Time: at, sum: mix(mix(sum, uint64(at.Unix())), uint64(at.Nanosecond()))}
}

func (s *Stamper) parse(text []byte) time.Time {
	if text = bytes.TrimSpace(text); len(text) > 64 {
		return time.Time{}
	}
	if !bytes.Equal(text, s.lastText) {
		s.lastText = append(s.lastText[:0], text...)
		s.lastTime, _ = snmodel.ParseTime(string(text)) // zero after an error
	}
	return s.lastTime
}

// mix adds a value to a hash. It is part of the stored format.
func mix(hash, value uint64) uint64 {
	hash = (hash + value + 1) * 0x9e3779b97f4a7c15
	return hash ^ hash>>32
}
