package mirror

import (
	"cmp"
	"maps"
	"slices"
)

// observers has the functions of [Mirror.Observe], by the device's name. Mirror.mu guards it.
type observers map[string]map[*func([]*State)]bool

// tell gives the observers of a device its states.
func (o observers) tell(device string, states map[origin]*State) {
	if len(o[device]) > 0 {
		sorted := oldestFirst(states)
		for observe := range o[device] {
			(*observe)(sorted)
		}
	}
}

func oldestFirst(states map[origin]*State) []*State {
	return slices.SortedFunc(maps.Values(states), func(a, b *State) int {
		return cmp.Or(cmp.Compare(a.Timestamp, b.Timestamp), cmp.Compare(a.Stream, b.Stream))
	})
}

// Device returns the states that all streams have brought of a device, the latest last.
func (m *Mirror) Device(name string) []*State {
	m.mu.Lock()
	defer m.mu.Unlock()
	return oldestFirst(m.states[name])
}

// Observe calls observe with the present [Mirror.Device], and then with each later version, until
// stop is called. The mirror waits for each call with its lock held, so observe must be quick, and
// must not call the mirror. Observe does not call the engine.
func (m *Mirror) Observe(device string, observe func([]*State)) (stop func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.observers == nil {
		m.observers = observers{}
	}
	if m.observers[device] == nil {
		m.observers[device] = map[*func([]*State)]bool{}
	}
	m.observers[device][&observe] = true
	observe(oldestFirst(m.states[device]))
	return func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		if delete(m.observers[device], &observe); len(m.observers[device]) == 0 {
			delete(m.observers, device)
		}
	}
}
