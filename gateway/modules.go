package gateway

import (
	"cmp"
	"context"
	"path/filepath"
	"slices"
	"strings"

	"github.com/yangbridge/yangbridge/snmodel"
	"github.com/yangbridge/yangbridge/snmodel/schema"
)

// ModuleText names a module or submodule whose text the gateway has.
type ModuleText struct {
	// Revision is empty if the module has none. The Namespace of a submodule is that of its module.
	Name, Revision, Namespace string
}

// ModuleTexts returns the modules and submodules of the schemas of these devices, by name and
// revision. The device "" is as for [Engine.Schema].
func (e *Engine) ModuleTexts(devices ...string) []ModuleText {
	var list []ModuleText
	seen := map[*schema.Set]bool{}
	for _, device := range devices {
		if set := e.Schema(device); !seen[set] {
			seen[set], list = true, appendModuleTexts(list, set)
		}
	}
	order := func(a, b ModuleText) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Revision, b.Revision))
	}
	slices.SortStableFunc(list, order)
	return slices.CompactFunc(list, func(a, b ModuleText) bool { return order(a, b) == 0 })
}

func appendModuleTexts(list []ModuleText, set *schema.Set) []ModuleText {
	for _, m := range set.Modules() {
		list = append(list, ModuleText{m.Name, m.Revision, m.Namespace})
		for _, s := range m.Submodules {
			list = append(list, ModuleText{s.Name, s.Revision, m.Namespace})
		}
	}
	return list
}

// ReadModule returns the text, in UTF-8, of one of [Engine.ModuleTexts]. It looks among [Settings.Modules], then
// among what the devices have supplied, and last among the built-in modules.
func (e *Engine) ReadModule(ctx context.Context, name, revision string, devices ...string) (string, error) {
	c := e.schemas
	var digests []string
	c.mu.RLock()
	shared := c.shared
	for _, device := range devices {
		if s := c.devices[device]; s != nil {
			for _, m := range s.modules {
				if m.Name == name && !slices.Contains(digests, m.Digest) {
					digests = append(digests, m.Digest)
				}
			}
		}
	}
	c.mu.RUnlock()

	// Parsing is slow, so files that are named for another module come last.
	find := func(sources []schema.Source, named bool) string {
		for _, s := range sources {
			if strings.HasPrefix(filepath.Base(s.Name), name) != named {
				continue
			}
			if text := s.UTF8(); strings.Contains(text, name) {
				if header, err := schema.Inspect(text); err == nil && header.Name == name && header.Revision == revision {
					return text
				}
			}
		}
		return ""
	}
	// Another gateway's copy does not describe this one.
	if own := schema.Own().Module(snmodel.Yangbridge.Name); name == own.Name && revision == own.Revision {
		return find(schema.Builtin(), true), nil
	}
	if text := find(shared, true); text != "" {
		return text, nil
	}
	for _, digest := range digests {
		kept, err := c.texts.Get(ctx, digest)
		if err != nil {
			return "", snmodel.OperationFailed.Errorf("reading the module %s: %v", name, err)
		}
		if text := find([]schema.Source{{Name: name, Text: string(kept)}}, true); text != "" {
			return text, nil
		}
	}
	if text := cmp.Or(find(shared, false), find(schema.Builtin(), true)); text != "" {
		return text, nil
	}
	return "", snmodel.InvalidValue.Errorf("the gateway has no module %.64q of the revision %.64q", name, revision)
}
