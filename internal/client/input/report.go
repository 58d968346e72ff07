package input

import (
	"fmt"
	"io"
	"sync"

	"github.com/yangbridge/yangbridge/encoders"
	"github.com/yangbridge/yangbridge/internal/client/display"
)

// maxWarnings is how many warnings a Report shows.
const maxWarnings = 20

// Report tells the user about bad input. It is safe for concurrent use.
type Report struct {
	mu       sync.Mutex
	w        io.Writer
	faults   uint64
	warnings int
	warned   map[string]bool
}

// NewReport returns a Report that writes to w.
func NewReport(w io.Writer) *Report { return &Report{w: w, warned: map[string]bool{}} }

// Place names a line of a file or, where the line is 0 as in CBOR, a byte.
func Place(file string, line int, offset int64) string {
	if line == 0 {
		return fmt.Sprintf("%s: byte %d", file, offset)
	}
	return fmt.Sprintf("%s:%d", file, line)
}

// Fault reports a bad message as FILE:LINE:COLUMN: CAUSE or, in CBOR, FILE: byte OFFSET: CAUSE. The
// outcome, if any, says what became of it.
func (r *Report) Fault(file string, e *encoders.SyntaxError, outcome string) {
	text := Place(file, e.Line, e.Offset)
	if e.Column > 0 {
		text += fmt.Sprintf(":%d", e.Column)
	}
	text += ": " + e.Message
	if outcome != "" {
		text += " (" + outcome + ")"
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.faults++
	fmt.Fprintln(r.w, display.Safe(text))
}

// Faults returns how many bad messages were reported.
func (r *Report) Faults() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.faults
}

// Warn reports what does not make the command fail. The place may be empty. A text that was shown
// for another place is not shown again.
func (r *Report) Warn(place, text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.warned[text] || r.warnings > maxWarnings {
		return
	}
	r.warned[text] = true
	if r.warnings++; r.warnings > maxWarnings {
		place, text = "", "further warnings are not shown"
	}
	if place != "" {
		place += ": "
	}
	fmt.Fprintln(r.w, display.Safe(place+"warning: "+text))
}
