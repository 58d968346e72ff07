package netconf

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/yangbridge/yangbridge/gateway"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// The most that is taken from one device.
const (
	maxModules     = 10_000
	maxModuleBytes = 512 << 20
)

// wantedModule is a module or submodule to get.
type wantedModule struct {
	moduleID
	importOnly bool
	// features is nil if the device has not named them, which enables all.
	features []string
}

// moduleSync is one pass over a device's modules.
type moduleSync struct {
	source *Source
	device *device
	// previous are the modules and submodules of the device's stored list.
	previous []wantedModule

	// queue starts with the modules that the device lists, of which there are `listed`.
	queue  []wantedModule
	listed int
	// queued has each module of the queue with and without its revision.
	queued map[moduleID]bool
	found  []gateway.DeviceModule
	size   int
	// changed is set once a module has had to be fetched, and incomplete once one has failed.
	changed, incomplete bool
	// worse is set if found lacks a module that the stored list has and the device still needs.
	worse bool
}

// syncModules makes the engine's schema for the device that of the device. It fails only if the session
// or the store does.
func (s *Source) syncModules(ctx context.Context, d *device) error {
	listed, listErr := d.schemas()
	if err := d.session.Err(); err != nil {
		return fmt.Errorf("listing the device's modules: %w", err)
	}
	listing := fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, d.session.Hello.Capabilities, listed)))
	if listing == s.listing {
		return nil
	}

	m := &moduleSync{source: s, device: d, previous: s.storedModules(), queued: map[moduleID]bool{}}
	m.plan(listed)
	if listErr != nil {
		m.source.inputLog.Warn("cannot list the device's YANG modules; events of modules that are not on yang-path may be untyped", "cause", printable(listErr.Error()))
		for _, w := range m.previous {
			if !m.queued[moduleID{name: w.name}] {
				m.want(w)
			}
		}
	}
	if err := m.getAll(ctx); err != nil {
		return err
	}
	if len(m.found) > 0 && !m.worse {
		if _, err := s.engine.SetDeviceModules(ctx, s.config.Device, m.found); err != nil {
			return fmt.Errorf("storing the device's list of modules: %w", err)
		}
	}
	if s.listing = ""; !m.incomplete || !d.hasMonitoring() {
		s.listing = listing
	}
	return nil
}

// storedModules returns the modules of the device's schema, but for those that every device has.
func (s *Source) storedModules() (modules []wantedModule) {
	shared := s.engine.Schema("")
	for _, m := range s.engine.Schema(s.config.Device).Modules() {
		if same := shared.Module(m.Name); same != nil && same.Revision == m.Revision {
			continue
		}
		modules = append(modules, wantedModule{moduleID{m.Name, m.Revision}, !m.Implemented, append([]string{}, m.Features...)})
		for _, sub := range m.Submodules {
			modules = append(modules, wantedModule{moduleID: moduleID{sub.Name, sub.Revision}})
		}
	}
	return modules
}

// plan queues what the device names. Modules of YANG 1.1 are only in its list, and only its hello has
// features and deviations.
func (m *moduleSync) plan(listed []moduleID) {
	announced := m.device.session.Hello.Modules()
	inHello := map[string]string{}
	for _, a := range announced {
		m.want(wantedModule{moduleID: moduleID{a.Name, a.Revision}, features: a.Features})
		inHello[a.Name] = a.Revision
	}
	for _, id := range listed {
		if revision, ok := inHello[id.name]; !ok || revision != "" {
			m.want(wantedModule{moduleID: id, importOnly: ok})
		}
	}
	m.listed = len(m.queue)
	for _, a := range announced {
		for _, name := range a.Deviations {
			m.want(wantedModule{moduleID: moduleID{name: name}})
		}
	}
}

func (m *moduleSync) want(w wantedModule) {
	if m.queued[w.moduleID] {
		return
	}
	if len(m.queue) == maxModules {
		m.source.inputLog.Warn("the device has too many YANG modules; the rest are left out", "limit", maxModules)
		return
	}
	m.queued[w.moduleID], m.queued[moduleID{name: w.name}] = true, true
	m.queue = append(m.queue, w)
}

// getAll works through the queue, which grows by the imports and includes that it lacks.
func (m *moduleSync) getAll(ctx context.Context) error {
	for i := 0; i < len(m.queue); i++ {
		w := m.queue[i]
		previous := slices.IndexFunc(m.previous, func(p wantedModule) bool { return p.name == w.name })
		// A dependency that names no revision is as before, as long as all else is.
		if i >= m.listed && w.revision == "" && previous >= 0 && !m.changed {
			w.revision = m.previous[previous].revision
		}
		ok, err := m.useKept(ctx, w)
		if err == nil && !ok {
			ok, err = m.fetch(ctx, w)
		}
		if err == nil && !ok && previous >= 0 { // the revision before is better than none
			w.revision = m.previous[previous].revision
			ok, err = m.useKept(ctx, w)
			m.worse = m.worse || !ok
		}
		if err != nil {
			return fmt.Errorf("getting the module %.100q: %w", w, err)
		}
	}
	return nil
}

func (m *moduleSync) useKept(ctx context.Context, w wantedModule) (ok bool, err error) {
	if w.revision == "" {
		return false, nil
	}
	digest, text, err := m.source.engine.KeptModule(ctx, w.name, w.revision)
	if err != nil || digest == "" {
		return false, err
	}
	header, err := schema.Inspect(text)
	if err != nil {
		return false, nil
	}
	m.add(w, header, digest, len(text))
	return true, nil
}

func (m *moduleSync) fetch(ctx context.Context, w wantedModule) (ok bool, err error) {
	text, header, err := m.download(w.moduleID)
	if err != nil {
		if err := m.device.session.Err(); err != nil {
			return false, err
		}
		if m.incomplete = true; !errors.Is(err, errNoGetSchema) {
			m.source.inputLog.Warn("cannot fetch a YANG module; its events may be untyped", "module", printable(w.String()), "cause", printable(err.Error()))
		}
		return false, nil
	}
	m.changed = m.changed || header.Revision != ""
	m.source.update(func(status *SourceStatus) { status.ModulesFetched++ })
	// Devices share kept modules, so each goes by what it says of itself.
	digest, err := m.source.engine.KeepModule(ctx, header.Name, header.Revision, text)
	if err != nil {
		return false, err
	}
	m.add(w, header, digest, len(text))
	return true, nil
}

func (m *moduleSync) download(id moduleID) (text string, header schema.Header, err error) {
	if m.size > maxModuleBytes {
		return "", header, fmt.Errorf("the device's modules have more than %d bytes", maxModuleBytes)
	}
	if text, err = m.device.schema(id); err != nil {
		return "", header, err
	}
	if header, err = schema.Inspect(text); err == nil && header.Name != id.name {
		err = fmt.Errorf("the device has sent the module %q", header.Name)
	}
	return text, header, err
}

func (m *moduleSync) add(w wantedModule, header schema.Header, digest string, size int) {
	if slices.ContainsFunc(m.found, func(f gateway.DeviceModule) bool { return f.Digest == digest }) {
		return
	}
	m.size += size
	m.queued[moduleID{header.Name, header.Revision}] = true
	m.found = append(m.found, gateway.DeviceModule{
		Name: header.Name, Revision: header.Revision, Digest: digest, ImportOnly: w.importOnly, Features: w.features,
	})
	for _, d := range header.Imports {
		m.want(wantedModule{moduleID: moduleID{d.Name, d.Revision}, importOnly: true})
	}
	for _, d := range header.Includes {
		m.want(wantedModule{moduleID: moduleID{d.Name, d.Revision}})
	}
}
