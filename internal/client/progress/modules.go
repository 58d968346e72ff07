package progress

import (
	"fmt"
	"sync"

	"github.com/yangbridge/yangbridge/internal/client/display"
)

// Modules adds up the downloads of YANG modules from any number of devices. The zero value is
// ready, and safe for concurrent use.
type Modules struct {
	mu      sync.Mutex
	devices map[string]State
}

// Note records that a device is through done of its total modules. With all done, it is forgotten.
func (m *Modules) Note(device string, done, total int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.devices == nil {
		m.devices = map[string]State{}
	}
	if delete(m.devices, device); done < total {
		m.devices[device] = State{Done: uint64(done), Total: uint64(total)}
	}
}

// State is for [Start].
func (m *Modules) State() (sum State) {
	m.mu.Lock()
	defer m.mu.Unlock()
	var from string
	for device, s := range m.devices {
		from, sum.Done, sum.Total = device, sum.Done+s.Done, sum.Total+s.Total
	}
	if n := len(m.devices); n == 0 {
		return State{}
	} else if n > 1 {
		from = display.Count(uint64(n), "device")
	}
	sum.Text = fmt.Sprintf("YANG modules from %s: %d of %d", from, sum.Done, sum.Total)
	return sum
}
